"""Collective Gauss–Seidel: each node's state, adjoint and, where it is kept, control in one block.

It reads A once for the first two fields of ``condensed.py`` or ``third_field.py``.
A node's state and adjoint are one complex number, so that they share a register. So are its two
rows of a right side or residual: the adjoint equation's, then the state equation's. Unless A is
symmetric, an entry is complex too: A + iAᵀ.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from pdectl.algebra import Matrix
from pdectl.algebra.halo import Halo
from pdectl.linear.multigrid.systems import Diagonals
from pdectl.runtime.kernels import Rows, helper, index, kernel, rows
from pdectl.runtime.parallel import Array


class _Level(NamedTuple):
    lower: Rows
    """The entries that a forward sweep has already relaxed, ghosts included."""
    upper: Rows
    """The others, from the last to the first, as the backward sweep reads them."""
    h: Array
    a: Array
    c: Array
    damping: Array
    """Added to c in the sweeps, see ``damping.py``. Empty if there is none."""


class _Control(NamedTuple):
    """The third field, with its right side and its iterate."""

    K: Rows
    """Without its diagonal."""
    b: Array
    pivots: Array
    right: Array
    u: Array


class CompiledLevel:
    """A level that the kernels below smooth."""

    def __init__(self, A: Matrix) -> None:
        self._A = A
        self._connect(None)

    def update(self, system: Diagonals, damping: Array | None) -> None:
        h, shift, c, self._control = system
        if self._control and self._control.K is not self._K:
            self._connect(self._control.K)
        own = h, self._A.diagonal + shift, c, np.empty(0) if damping is None else damping
        self._level = _Level(*self._halves, *(np.ascontiguousarray(x, float) for x in own))

    def smooth(self, right: Array, *, from_zero: bool) -> None:
        if from_zero:
            self._padded[0 if self._control else self._A.rows :] = 0
        else:
            self._exchange()
        _sweep(self._level, self._third(right), _as_pairs(right[:2].T), *self._pairs, from_zero)

    def left_over(self, right: Array) -> Array:
        if self._control:
            return self.residual(right)
        self._exchange()
        _complete(self._level.lower, *self._pairs)
        return self._work.T

    def residual(self, right: Array) -> Array:
        self._exchange()
        b, control = _as_pairs(right[:2].T), self._third(right)
        _residual(self._level, control, b, *self._pairs, self._work[:, len(right) - 1])
        return self._work.T[: len(right)]

    def _third(self, right: Array) -> _Control | None:
        if self._control is None:
            return None
        own = map(np.ascontiguousarray, (self._control.b, self._control.pivots, right[2]))
        return _Control._make((self._between, *own, self._padded[:, 2]))

    def _connect(self, K: Matrix | None) -> None:
        """Number the ghosts of A, and of the control's K if there is one."""
        A, n, self._K, width = self._A, self._A.rows, K, 4 if K else 2
        csr = A.csr() if A.symmetric else A.csr() + 1j * A.transpose.csr()
        csr.sort_indices()
        ties = csr[:0] if K is None else K.csr() - Matrix.from_diagonal(K.comm, K.diagonal).csr()
        self._halo = halo = Halo(A.comm, n, np.concatenate([csr.indices, ties.indices]))
        self._halves = _halves(rows(csr.indptr, halo.local(csr.indices), csr.data))
        self._between = rows(ties.indptr, halo.local(ties.indices), ties.data)
        self._padded, self._work = np.zeros((n + len(halo.ghosts), width)), np.empty((n, width))
        self._pairs = self._padded.view(complex)[:, 0], self._work.view(complex)[:, 0]
        self.x = self._padded[:n, :3].T

    def _exchange(self) -> None:
        self._halo.fetch(self._padded[: self._A.rows], self._padded[self._A.rows :])


def _as_pairs(lines: Array) -> Array:
    return np.ascontiguousarray(lines, float).reshape(-1).view(complex)


def _halves(A: Rows) -> tuple[Rows, Rows]:
    lower, upper = (
        Rows(np.zeros_like(A.start), np.empty_like(A.column), np.empty_like(A.value))
        for _ in range(2)
    )
    _split(A, lower, upper)
    lower, upper = (
        Rows(start, column[: start[-1]].copy(), value[: start[-1]].copy())
        for start, column, value in (lower, upper)
    )
    return lower, upper


@kernel
def _split(A: Rows, lower: Rows, upper: Rows) -> None:
    """Fill the halves from rows whose own columns are sorted. Zeros are left out."""
    n, below, above = len(A.start) - 1, 0, 0
    for i in range(n):
        for k in range(A.start[i], A.start[i + 1]):
            if A.column[k] >= n:
                below = _append(lower, below, A.column[k], A.value[k])
        for k in range(A.start[i], A.start[i + 1]):
            if A.column[k] < i:
                below = _append(lower, below, A.column[k], A.value[k])
        j = n - 1 - i
        for k in range(A.start[j + 1] - 1, A.start[j] - 1, -1):
            if j < A.column[k] < n:
                above = _append(upper, above, A.column[k], A.value[k])
        lower.start[i + 1], upper.start[i + 1] = below, above


@helper
def _append(half: Rows, count: int, column: int, value: complex) -> int:
    if value == 0:
        return count
    half.column[count], half.value[count] = column, value
    return count + 1


@kernel
def _sweep(
    level: _Level, control: _Control | None, b: Array, x: Array, work: Array, from_zero: bool
) -> None:
    """One sweep forward and one back. Leaves b − Kx in ``work``, but for the lower half's share."""
    n = len(work)
    for i in range(n):
        right, lower = _swapped(b[i]), _row(level.lower, x, index(i))
        work[i] = right - lower
        if not from_zero:
            right -= _row(level.upper, x, index(n - 1 - i))
        _relax(level, control, x, index(i), right, lower, from_zero)
    for k in range(n):
        j, upper = index(n - 1 - k), _row(level.upper, x, index(k))
        _relax(level, control, x, j, work[j], upper, False)
        work[j] = b[j] - _swapped(upper + _own(level, x[j], j))


@kernel
def _complete(lower: Rows, x: Array, work: Array) -> None:
    """Make b − Kx of what the sweep left."""
    for i in range(len(work)):
        work[i] -= _swapped(_row(lower, x, index(i)))


@kernel
def _residual(
    level: _Level, control: _Control | None, b: Array, x: Array, r: Array, third: Array
) -> None:
    """r = b − Kx. The control's row goes to ``third``."""
    n = len(r)
    for i in range(n):
        others = _row(level.lower, x, index(i)) + _row(level.upper, x, index(n - 1 - i))
        r[i] = b[i] - _swapped(others + _own(level, x[i], index(i)))
        if control is not None:
            u, pivot = control.u[i], control.pivots[i]
            r[i] += complex(0.0, control.b[i] * u)
            force = _force(control, index(i)) + control.b[i] * x[i].imag
            third[i] = force - pivot * u if pivot else 0.0


@helper
def _relax(
    level: _Level,
    control: _Control | None,
    x: Array,
    i: index,
    r: complex,
    latest: complex,
    from_zero: bool,
) -> None:
    """Solve at node i. ``r − latest`` is the state equation's right side, then the adjoint's."""
    h, a, c = level.h[i], level.a[i], level.c[i]
    if len(level.damping):
        c += level.damping[i]
        if not from_zero:
            r -= level.damping[i] * x[i].imag
    if control is not None:
        compliance = 1 / control.pivots[i] if control.pivots[i] else 0.0
        alone, pulled = compliance * _force(control, i), compliance * control.b[i]
        c, r = c + control.b[i] * pulled, r + control.b[i] * alone
    scale = 1 / (h * c + a * a)
    straight, crossed = scale * a, complex(scale * c, -scale * h)
    # Only ``latest`` waits for the node before, so its share comes last.
    known = _times(straight, r) + _times(crossed, _swapped(r))
    x[i] = known - _times(straight, latest) - _times(crossed, _swapped(latest))
    if control is not None:
        control.u[i] = alone + pulled * x[i].imag


@helper
def _force(control: _Control, i: index) -> float:
    """The control's right side, less what its neighbours contribute."""
    return float(control.right[i] - _row(control.K, control.u, i).real)


@helper
def _row(half: Rows, x: Array, i: index) -> complex:
    """(A state, Aᵀ adjoint) over half a row."""
    total = 0j
    for k in range(index(half.start[i]), index(half.start[i + index(1)])):
        total += _times(half.value[k], x[half.column[k]])
    return total


@helper
def _own(level: _Level, x: complex, i: index) -> complex:
    return _times(level.a[i], x) + _times(complex(-level.c[i], level.h[i]), _swapped(x))


@helper
def _times(factor: Any, pair: complex) -> complex:
    """Part by part. A real factor acts on both."""
    second = factor.imag if isinstance(factor, complex) else factor.real
    return complex(factor.real * pair.real, second * pair.imag)


@helper
def _swapped(pair: complex) -> complex:
    return complex(pair.imag, pair.real)
