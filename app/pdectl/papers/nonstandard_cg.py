"""Conjugate gradients for K̂⁻¹K, which is symmetric and positive in an inner product D.

D holds the blocks of K̂, of which only the inverses can be applied. So D r is known only where
r = K̂⁻¹ s is, and the iteration carries all three.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from pdectl.papers.saddle_point import SaddlePoint
from pdectl.runtime.parallel import Array, dot

type Preconditioner = Callable[[Array], tuple[Array, Array]]
"""From s to r = K̂⁻¹ s and D r."""
type Norm = Literal["preconditioned", "euclidean"]
"""Of the residual: the method's own, or the plain one, which depends on the units."""

REFRESH, DRIFT = 50, 1e-12
"""Rounding errors drive the three vectors apart. So they are computed anew after so many
iterations, and whenever rᵀD r has fallen by this factor."""


class Attempt(NamedTuple):
    x: Array
    iterations: int
    end: Literal["converged", "indefinite", "exhausted"]


def nonstandard_cg(
    K: SaddlePoint,
    precondition: Preconditioner,
    right: Array,
    tolerance: float,
    max_iterations: int,
    norm: Norm = "preconditioned",
    trusted: Callable[[Array], bool] = lambda residual: True,
) -> Attempt:
    """``trusted`` is a second, dearer test, asked only where the first one passes."""
    comm, x, s = K.a.comm, np.zeros(len(right)), right
    r, Dr = precondition(s)
    direction = r
    delta = fresh = dot(comm, r, Dr)

    def size() -> float:
        return dot(comm, s, s) if norm == "euclidean" else abs(delta)

    goal, iterations = tolerance**2 * size(), 0
    while True:
        if size() <= goal:
            if trusted(s):
                return Attempt(x, iterations, "converged")
            goal = size() / 10
        if iterations >= max_iterations or not np.isfinite(delta):
            return Attempt(x, iterations, "exhausted")
        if delta <= 0:
            return Attempt(x, iterations, "indefinite")
        iterations += 1
        e = K @ direction
        q, Dq = precondition(e)
        if (curvature := dot(comm, direction, Dq)) <= 0:
            return Attempt(x, iterations, "indefinite")
        alpha = delta / curvature
        x += alpha * direction
        s, r, Dr = s - alpha * e, r - alpha * q, Dr - alpha * Dq
        earlier, delta = delta, dot(comm, r, Dr)
        if iterations % REFRESH == 0 or delta < DRIFT * fresh:
            s = right - K @ x
            r, Dr = precondition(s)
            delta = fresh = dot(comm, r, Dr)
        direction = r + delta / earlier * direction
