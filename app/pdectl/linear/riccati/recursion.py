"""The Riccati recursion: a quadratic objective under linear dynamics, in time linear in the steps.

    sₙ = Tₙ (uₙ, the carried part of sₙ₋₁) + offsetₙ

The first ``held`` slots of a stage s never change, and their values are unknowns as the inputs uₙ
are. See Rao, Wright and Rawlings, Application of interior-point methods to model predictive
control.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from pdectl.runtime.kernels import helper, kernel, reduction, subtract_product
from pdectl.runtime.parallel import Array


class Dynamics(NamedTuple):
    transitions: Array
    """(steps, slots, slots). Only the first ``inputs + len(carried)`` columns count."""
    carried: Array
    """The slots that the next stage reads. The held ones come first."""
    inputs: int
    held: int


class StageRows(NamedTuple):
    """Dense rows that each read one stage. They are sorted by it."""

    values: Array
    starts: Array
    """Of each stage's rows, and their end."""

    def __matmul__(self, stages: Array) -> Array:
        _read(self.values, self.starts, stages, product := np.empty(len(self.values)))
        return product

    def transposed_times(self, forces: Array) -> Array:
        product = np.zeros((len(self.starts) - 1, self.values.shape[1]))
        _spread(self.values, self.starts, forces, product)
        return product


class Riccati:
    """Minimises Σ ½ sₙᵀWₙsₙ + gₙᵀsₙ. Until it is factorised, it has no feedback."""

    def __init__(self, dynamics: Dynamics) -> None:
        self._dynamics, (steps, size, _) = dynamics, dynamics.transitions.shape
        self._open_loop = np.tile(np.eye(dynamics.inputs, size), (steps, 1, 1))
        self._factors, self._scratch = self._open_loop.copy(), np.empty((3, size, size))

    def factorize(self, curvature: Array, diagonal: Array, rows: StageRows, weights: Array) -> bool:
        """For Wₙ = curvatureₙ + diag(diagonalₙ) + rowsᵀ diag(weights) rows. False unless convex."""
        if (cost := self._cost_to_go(curvature, diagonal, rows, weights)) is None:
            return False
        self._first, failed = lapack.dpotrf(cost[: self._dynamics.held, : self._dynamics.held])
        return not failed

    def _cost_to_go(
        self, curvature: Array, diagonal: Array, rows: StageRows, weights: Array
    ) -> Array | None:
        """Its Hessian before the first stage, by the carried slots. None unless it is convex."""
        (T, carried, m, _), scratch = self._dynamics, self._scratch
        weighted = np.empty((max(np.diff(rows.starts).max(), 1), T.shape[1]))
        terms = curvature, diagonal, rows.values, rows.starts, weights
        if not _factorize(T, carried, terms, self._factors, scratch, weighted):
            return None
        return np.asarray(scratch[2, m : m + len(carried), m : m + len(carried)])

    def solve(self, gradient: Array) -> Array:
        """The stages at the minimum, without offsets."""
        pulls, on_held = self._back(self._factors, gradient.copy())
        held = -lapack.dpotrs(self._first, on_held[: self._dynamics.held])[0]
        return self._march(self._factors, pulls, held, np.zeros_like(gradient))

    def response(self, offsets: Array, held: Array) -> Array:
        """The stages without inputs."""
        nothing = np.zeros(self._open_loop.shape[:2])
        return self._march(self._open_loop, nothing, held, offsets.copy())

    def pulled_back(self, gradient: Array) -> tuple[Array, Array, Array]:
        """The derivatives of Σ gₙᵀsₙ: by the offsets, by the inputs, and by the held slots."""
        costates = gradient.copy()
        pulls, slope = self._back(self._open_loop, costates)
        return costates, pulls, slope[: self._dynamics.held]

    def _back(self, factors: Array, costates: Array) -> tuple[Array, Array]:
        T, carried, m, _ = self._dynamics
        pulls, last = np.empty((len(T), m)), np.zeros(m + len(carried))
        _back(T, carried, factors, costates, pulls, last)
        return pulls, last[m:]

    def _march(self, factors: Array, pulls: Array, held: Array, stages: Array) -> Array:
        T, carried, m, _ = self._dynamics
        _march(T, carried, factors, pulls, np.pad(held, (m, len(carried) - len(held))), stages)
        return stages


@kernel
def _factorize(
    T: Array,
    carried: Array,
    terms: tuple[Array, ...],
    factors: Array,
    scratch: Array,
    weighted: Array,
) -> bool:
    """Back in time. Each step leaves the inputs' rows of a Cholesky factor of TᵀWT."""
    curvature, diagonal, rows, starts, weights = terms
    W, X, M = scratch[0], scratch[1], scratch[2]
    d, m = T.shape[1], factors.shape[1]
    e = m + len(carried)
    M[:] = 0.0
    for n in range(len(T) - 1, -1, -1):
        for i in range(d):
            for j in range(d):
                W[i, j] = curvature[n, i, j]
            W[i, i] += diagonal[n, i]
        for i in range(len(carried)):
            for j in range(len(carried)):  # The mean keeps rounding from growing.
                W[carried[i], carried[j]] += (M[m + i, m + j] + M[m + j, m + i]) / 2
        first, count = starts[n], starts[n + 1] - starts[n]
        for k in range(count):
            for j in range(d):
                weighted[k, j] = -weights[first + k] * rows[first + k, j]
        subtract_product(d, d, count, weighted, rows[first:], d, W, d)
        scratch[1:] = 0.0
        subtract_product(e, d, d, T[n], W, d, X, d)
        subtract_product(e, e, d, T[n], X, d, M, d)
        U = factors[n]
        for a in range(m):
            for b in range(a):
                _add(M[a, a:e], -U[b, a], U[b, a:e])
            if not M[a, a] > 0:
                return False
            scale = 1 / np.sqrt(M[a, a])
            for j in range(a, e):
                U[a, j] = scale * M[a, j]
        if m:
            subtract_product(e - m, e - m, m, U[0, m:], U[0, m:], d, M[m, m:], d)
    return True


@kernel
def _back(
    T: Array, carried: Array, factors: Array, costates: Array, pulls: Array, w: Array
) -> None:
    """The linear part of the cost to go. ``costates`` holds the gradient at first."""
    m = factors.shape[1]
    for n in range(len(T) - 1, -1, -1):
        for i in range(len(carried)):
            costates[n, carried[i]] += w[m + i]
        w[:] = 0.0
        for i in range(T.shape[1]):
            _add(w, costates[n, i], T[n, i])
        for a in range(m):
            pulls[n, a] = w[a] / factors[n, a, a]
            _add(w[a + 1 :], -pulls[n, a], factors[n, a, a + 1 :])


@kernel
def _march(T: Array, carried: Array, factors: Array, pulls: Array, w: Array, stages: Array) -> None:
    """Forward in time, with feedback. ``stages`` holds the offsets at first."""
    m = factors.shape[1]
    for n in range(len(T)):
        for a in range(m - 1, -1, -1):
            w[a] = -(pulls[n, a] + _dot(w[a + 1 :], factors[n, a, a + 1 :])) / factors[n, a, a]
        for i in range(T.shape[1]):
            stages[n, i] += _dot(w, T[n, i])
        for i in range(len(carried)):
            w[m + i] = stages[n, carried[i]]


@kernel
def _read(rows: Array, starts: Array, stages: Array, product: Array) -> None:
    for n in range(len(stages)):
        for k in range(starts[n], starts[n + 1]):
            product[k] = _dot(rows[k], stages[n])


@kernel
def _spread(rows: Array, starts: Array, forces: Array, product: Array) -> None:
    for n in range(len(product)):
        for k in range(starts[n], starts[n + 1]):
            _add(product[n], forces[k], rows[k])


@helper
def _add(y: Array, factor: float, x: Array) -> None:
    for j in range(len(y)):
        y[j] += factor * x[j]


@reduction
def _dot(x: Array, y: Array) -> float:
    total = 0.0
    for j in range(len(x)):
        total += x[j] * y[j]
    return total
