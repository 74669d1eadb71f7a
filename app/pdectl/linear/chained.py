"""The two-field form where a rate ties each node's control to that of the step before.

R is then tridiagonal along the lines in time, and  C = B R⁻¹ Bᵀ  is a ``Chain`` at each node.
"""

from __future__ import annotations

import numpy as np

from pdectl.algebra.chain import Chain
from pdectl.algebra.spacetime import DIFFERENCE, SpaceTime, in_time
from pdectl.linear.condensed import Condensed, TwoFields
from pdectl.linear.system import KKT
from pdectl.parallel import Array, anywhere


def is_chained(system: KKT) -> bool:
    R, B = system.R.matrix, system.B
    if not (isinstance(R, SpaceTime) and isinstance(B, SpaceTime)) or system.N:
        return False
    return B.pointwise and all(
        term.inner is DIFFERENCE and term.left is term.right is None and not term.blocks.distinct
        for term in R.terms
    )


class Chained(Condensed):
    """Its c is C's row sums. They bound C, which is all that weights and damping need."""

    def __init__(self, system: KKT) -> None:
        self.system, B, R = system, system.B, in_time(system.R.matrix)
        shape, h = (R.shape[0], R.steps), system.H.size()
        links = sum(term.outer.weight(0) * term.blocks.diagonal for term in R.terms)
        own, free = system.R.diagonal.reshape(shape), system.free.reshape(shape)
        self._inverse = Chain.inverting(np.abs(own), np.broadcast_to(links, shape), free)
        diagonal, below = self._inverse.bands()
        self.compliance = diagonal.ravel()

        b = B.transposed_times(np.ones(B.rows))
        bands = B @ (self.compliance * b), B @ (below.ravel() * np.roll(b, 1))
        c = B.absolute @ (self._inverse @ np.abs(b))
        # A step in which the control does not act would cut its chain in two.
        acting = b.reshape(shape) != 0
        whole = np.all(acting == acting[:, :1]) and np.all(own >= 0)
        self.exact = system.H.matrix is None and not anywhere(B.comm, not whole)
        self.convex = not anywhere(B.comm, h < 0)
        self.lumped = TwoFields(
            h, system.A, c, np.reshape(bands, (2, in_time(B).shape[0], R.steps))
        )

    def comply(self, force: Array) -> Array:
        return self._inverse @ force
