"""Saad's flexible GMRES, for solves of a few iterations on large vectors.

PETSc's makes 28 vectors for the third iteration, where this one has 7. And a multigrid cycle
knows the product with its result nearly for free, which PETSc has no way to take from it.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.blas import daxpy

from pdectl.linear.petsc import krylov
from pdectl.runtime.parallel import Array, Comm, dot, summed

type Search = Callable[[Array], tuple[Array, Array]]
"""For a residual, the preconditioner's result and the operator's product with it. Both are valid
until the next call."""


def flexible_gmres(
    comm: Comm,
    operator: krylov.Operator,
    search: Search,
    right: Array,
    weights: Array,
    tolerance: float,
    most: int = krylov.MOST_ITERATIONS,
) -> tuple[Array, int, bool]:
    """As ``krylov.gmres``, which takes over if the user has options for it.

    All vectors get the order in memory that ``weights`` has.
    """
    if krylov.has_options():
        return krylov.gmres(comm, operator, lambda r: search(r)[0], right, weights, tolerance, most)

    def weighted(residual: Array) -> Array:
        return np.asarray(np.multiply(weights, residual, out=np.empty_like(weights)).ravel("K"))

    def extend(basis: Array) -> tuple[Array, Array]:
        scaled = np.empty_like(weights)
        np.divide(basis, weights.ravel("K"), out=scaled.ravel("K"))
        direction, product = search(scaled)
        product = weighted(product)
        scaled[:] = direction
        return scaled.ravel("K"), product

    x, residual, count = np.zeros_like(weights), weighted(right), 0
    goal = tolerance * (norm := dot(comm, residual, residual) ** 0.5)
    while goal < norm < np.inf and count < most:
        length = min(krylov.RESTART, most - count)
        done, norm = _cycle(comm, extend, residual, norm, x.ravel("K"), goal, length)
        count += done
        if norm > goal and count < most:
            residual = weighted(right - operator(x))
            norm = dot(comm, residual, residual) ** 0.5
    return x, count, bool(norm <= goal < np.inf)


def _cycle(
    comm: Comm, extend: Search, residual: Array, norm: float, x: Array, goal: float, length: int
) -> tuple[int, float]:
    """Adds to x. Returns the iterations and the norm that is left."""
    basis, directions = [residual], list[Array]()
    triangle, rotations = np.zeros((length, length)), np.eye(length + 1)
    size = left = norm
    while left > goal and (k := len(directions)) < length:
        basis[k] /= size
        direction, product = extend(basis[k])
        column = summed(comm, np.array([vector @ product for vector in basis]))
        for vector, share in zip(basis, column, strict=True):
            _add(product, -share, vector)
        size, column = dot(comm, product, product) ** 0.5, rotations[: k + 1, : k + 1] @ column
        if not 0 < (pivot := np.hypot(column[k], size)) < np.inf:
            return k + 1, np.nan
        givens = np.array([[column[k], size], [-size, column[k]]]) / pivot
        rotations[k : k + 2] = givens @ rotations[k : k + 2]
        triangle[:k, k], triangle[k, k] = column[:k], pivot
        left = norm * abs(rotations[k + 1, 0])
        basis.append(product)
        directions.append(direction)
    k = len(directions)
    shares = solve_triangular(triangle[:k, :k], norm * rotations[:k, 0], check_finite=False)
    for direction, share in zip(directions, shares, strict=True):
        _add(x, share, direction)
    return k, left


def _add(total: Array, factor: float, vector: Array) -> None:
    if len(total):
        daxpy(vector, total, a=factor)
