"""Matrices that act along each line in time, and whose inverses are tridiagonal.

    C = G⁻¹ diag(q) G⁻ᵀ,      (G v)ₙ = vₙ − ρₙ vₙ₋₁

It is the covariance of a Gauss–Markov chain. Its diagonal and subdiagonal determine it, also where
it is singular. So a sum of such matrices has a nearest one, that with the sums of those two.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas

from pdectl.algebra.matrix import Matrix
from pdectl.runtime.parallel import Array


class Chain(NamedTuple):
    """A chain for each line. Both arrays have the shape (lines, steps)."""

    rho: Array
    q: Array

    @classmethod
    def inverting(cls, own: Array, links: Array, free: Array) -> Chain:
        """diag(own) + Dᵀ diag(links) D on the ``free`` unknowns, for the difference D.

        Nothing is subtracted, so the links may be stiff.
        """
        own, links, free = (np.ascontiguousarray(x.T) for x in (own, links, free))
        q, later = np.zeros(own.shape), np.zeros(own.shape[1])
        for n in reversed(range(len(own))):
            ground = own[n] + later
            np.divide(1, ground + links[n], out=q[n], where=free[n] & (ground + links[n] > 0))
            later = links[n] * np.where(free[n], q[n] * ground, 1)
        rho = links * q
        rho[0] = 0
        return cls(np.ascontiguousarray(rho.T), np.ascontiguousarray(q.T))

    @classmethod
    def with_bands(cls, diagonal: Array, below: Array) -> Chain:
        rho = np.zeros(diagonal.shape)
        np.divide(below[:, 1:], diagonal[:, :-1], out=rho[:, 1:], where=diagonal[:, :-1] > 0)
        return cls(rho, np.maximum(diagonal - rho * below, 0))

    def bands(self) -> tuple[Array, Array]:
        """The diagonal, and the entries (n, n − 1)."""
        diagonal = _summed(self.rho**2, self.q).reshape(self.q.shape)
        return diagonal, self.rho * np.roll(diagonal, 1, axis=1)

    def __matmul__(self, values: Array) -> Array:
        return _summed(self.rho, self.q.ravel() * _summed(self.rho, values, backward=True))


def _summed(rho: Array, values: Array, *, backward: bool = False) -> Array:
    """G⁻¹ or G⁻ᵀ times the values, flat."""
    if not rho.size:
        return values.ravel()
    band = np.zeros((2, rho.size), order="F")
    band[0] = -rho.ravel()
    return np.asarray(blas.dtbsv(1, band, values.ravel(), trans=not backward, diag=1))


def links_of(ties: Matrix, ramps: Array) -> Array:
    """The stiffness between each step and the one before, lumped in space.

    Args:
        ties: A Hessian by the control.
        ramps: The control's unknowns that have a rate, as (lines, steps).
    """
    links = np.zeros(ramps.shape)
    for first in range(3):  # Every third step, so that none has two such neighbours.
        probe, next_steps = np.zeros(ties.rows), np.s_[:, first + 1 :: 3]
        probe[ramps[:, first::3]] = 1
        links[next_steps] = np.maximum(-(ties @ probe)[ramps[next_steps]], 0)
    return links
