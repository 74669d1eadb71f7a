"""Collective Gauss–Seidel for [[H, Aᵀ], [A, −c]], with each node's line in time solved exactly.

After Borzì, "Multigrid methods for parabolic distributed optimal control problems". An iterate has
the shape (2, nodes and ghosts, steps), and a right side (2, nodes, steps).
"""

from __future__ import annotations

from typing import NamedTuple

from pdectl.runtime.kernels import helper, index, kernel
from pdectl.runtime.parallel import Array


class Couplings(NamedTuple):
    """A's terms between nodes: value · weight[lag, t] · x[t − lag], summed over the lags."""

    terms: Array
    """For each term: the number of its matrix, that of the transpose, and its largest lag."""
    weights: Array
    start: Array
    """For each matrix, where its rows start in ``column``."""
    column: Array
    layout: Array
    """For each matrix: where its values start, and how many an entry has (1, or one a step)."""
    value: Array


class Lines(NamedTuple):
    """What couples a node to itself. A band has a column for each step, or one for all.

    H has the diagonal h and the subdiagonal g; A has the diagonal a and the subdiagonals b and d.
    The sweeps damp the adjoint's change by adding e to c. If ``chained``, the ``Chain`` of rho and
    q stands in c's place.
    """

    h: Array
    g: Array
    a: Array
    b: Array
    d: Array
    c: Array
    e: Array
    rho: Array
    q: Array
    two_step: bool
    chained: bool


@kernel
def sweep(A: Couplings, lines: Lines, right: Array, x: Array, work: Array, backward: bool) -> None:
    """Relax each node once. ``work`` has room for six lines."""
    n = len(lines.h)
    for k in range(n):
        i = n - 1 - k if backward else k
        _gather(A, i, right, x, work[0], work[1], work[2])
        _eliminate(lines, i, work, x[0, i], x[1, i])
        _substitute(lines, i, work, x[0, i], x[1, i])


@kernel
def residual(A: Couplings, lines: Lines, right: Array, x: Array, work: Array, r: Array) -> None:
    """r = right − Kx."""
    for i in range(len(lines.h)):
        y, p, first, second, v = x[0, i], x[1, i], r[0, i], r[1, i], work[0]
        h, g, a, b, d = lines.h[i], lines.g[i], lines.a[i], lines.b[i], lines.d[i]
        _gather(A, i, right, x, first, second, v)
        _compliance(lines, i, p, v)
        for t in range(len(y)):
            first[t] -= _at(h, t) * y[t] + _at(a, t) * p[t]
            second[t] -= _at(a, t) * y[t] - v[t]
        for t in range(1, len(y)):
            first[t - 1] -= _at(g, t) * y[t] + _at(b, t) * p[t]
            first[t] -= _at(g, t) * y[t - 1]
            second[t] -= _at(b, t) * y[t - 1]
        for t in range(2, len(y) if lines.two_step else 0):
            first[t - 2] -= _at(d, t) * p[t]
            second[t] -= _at(d, t) * y[t - 2]


@helper
def _at(band: Array, t: int) -> float:
    return float(band[index(t if len(band) > 1 else 0)])


@helper
def _gather(
    A: Couplings, i: int, right: Array, x: Array, first: Array, second: Array, total: Array
) -> None:
    """Node i's right side, less what its neighbours contribute. ``total`` is work space."""
    steps = len(total)
    for t in range(steps):
        first[t], second[t] = right[0, i, t], right[1, i, t]
    for term in range(len(A.terms)):
        matrix, transpose, reach = A.terms[term, 0], A.terms[term, 1], A.terms[term, 2]
        _row(A, transpose, i, x[1], 0, total)
        for lag in range(reach + 1):
            _subtract(first, A.weights[term, lag, lag:], total[lag:])
        for lag in range(reach + 1):
            # A matrix that varies acts with its values of the later step.
            if lag == 0 or A.layout[matrix, 1] > 1:
                _row(A, matrix, i, x[0], lag, total)
            _subtract(second[lag:], A.weights[term, lag, lag:], total)


@helper
def _row(A: Couplings, matrix: int, i: int, x: Array, lag: int, total: Array) -> None:
    """total[t] is the product of row i, as it is at step t + lag, with x[t]."""
    steps, width, start = len(total) - lag, A.layout[matrix, 1], A.start[matrix, i]
    for t in range(steps):
        total[t] = 0.0
    at = A.layout[matrix, 0] + width * (start - A.start[matrix, 0])
    for k in range(start, A.start[matrix, i + 1]):
        line, value = x[A.column[index(k)]], A.value[index(at)]
        if width > 1:
            for t in range(steps):
                total[t] += A.value[index(at + lag + t)] * line[t]
        else:
            for t in range(steps):
                total[t] += value * line[t]
        at += width


@helper
def _subtract(line: Array, weights: Array, values: Array) -> None:
    for t in range(len(weights)):
        line[t] -= weights[t] * values[t]


@helper
def _eliminate(lines: Lines, i: int, work: Array, y: Array, p: Array) -> None:
    """Block elimination forward in time. The factors replace the right side in ``work``.

    The last two states and v = C p are (m1, m2, mv), less the matrix w times the forces that later
    steps put on them.
    """
    fy, fp, qy, qp, vy, vp = work[0], work[1], work[2], work[3], work[4], work[5]
    m1 = m2 = mv = w11 = w12 = w22 = w1v = w2v = wvv = 0.0
    for t in range(len(y)):
        g, b, c = _at(lines.g[i], t), _at(lines.b[i], t), _at(lines.e[i], t)
        ky, kp, s = w11 * g, w11 * b, fp[t] - c * p[t] - b * m1
        d = ly = lp = 0.0
        if lines.two_step and t > 1:
            d = _at(lines.d[i], t)
            kp, c, s = kp + w12 * d, c + d * (w12 * b + w22 * d), s - d * m2
        if lines.chained:
            rho = _at(lines.rho[i], t)
            mv, w1v, w2v, wvv = rho * mv, rho * w1v, rho * w2v, rho * rho * wvv + _at(lines.q[i], t)
            ly, lp = w1v * g, w1v * b - wvv + w2v * d
            kp, c, s = kp - w1v, c - w2v * d - lp, s + mv
        else:
            c += _at(lines.c[i], t)
        h, a, c = _at(lines.h[i], t) - g * ky, _at(lines.a[i], t) - g * kp, c + b * kp
        scale, r = 1 / (h * c + a * a), fy[t] - g * m1
        h, a, c = scale * h, scale * a, scale * c
        state, adjoint = c * r + a * s, a * r - h * s
        fy[t], fp[t], y[t], p[t] = c, a, state, adjoint
        if lines.chained:
            vy[t], vp[t] = c * ly + a * lp, a * ly - h * lp
            mv -= ly * state + lp * adjoint
            wvv += ly * vy[t] + lp * vp[t]
            w1v, w2v = -vy[t], w1v + ky * vy[t] + kp * vp[t]
        if lines.two_step:
            qy[t], qp[t] = c * ky + a * kp, a * ky - h * kp
            m2 = m1 - ky * state - kp * adjoint
            w12, w22 = -qy[t], w11 + ky * qy[t] + kp * qp[t]
        m1, w11 = state, c


@helper
def _substitute(lines: Lines, i: int, work: Array, y: Array, p: Array) -> None:
    """Substitution backward in time."""
    fy, fp, qy, qp, vy, vp = work[0], work[1], work[2], work[3], work[4], work[5]
    state, adjoint, pending, pull = y[-1], p[-1], 0.0, 0.0
    for t in range(len(y) - 1, 0, -1):
        before, later = index(t - 1), adjoint
        force = _at(lines.g[i], t) * state + (_at(lines.b[i], t) * later + pending)
        state, adjoint = y[before] - fy[before] * force, p[before] - fp[before] * force
        if lines.two_step:
            pending = _at(lines.d[i], t) * later
            state, adjoint = state + qy[before] * pending, adjoint + qp[before] * pending
        if lines.chained:
            pull = _at(lines.rho[i], t) * (later + pull)
            state, adjoint = state - vy[before] * pull, adjoint - vp[before] * pull
        y[before], p[before] = state, adjoint


@helper
def _compliance(lines: Lines, i: int, p: Array, v: Array) -> None:
    """v = C p."""
    if not lines.chained:
        for t in range(len(p)):
            v[t] = _at(lines.c[i], t) * p[t]
        return
    pull = last = 0.0
    for t in range(len(p) - 1, -1, -1):
        v[t] = p[t] + pull
        pull = _at(lines.rho[i], t) * v[t]
    for t in range(len(p)):
        v[t] = last = _at(lines.rho[i], t) * last + _at(lines.q[i], t) * v[t]
