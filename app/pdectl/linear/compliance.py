"""R⁻¹ for preconditioners that eliminate the control.

Where rates or budgets tie controls, R's diagonal would not do: those that a stiff bound locks to
each other still move together at little cost.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse import diags_array
from scipy.sparse.linalg import splu

from pdectl.algebra import Block, Matrix, per_weight
from pdectl.algebra.chain import Chain
from pdectl.algebra.spacetime import DIFFERENCE
from pdectl.linear.system import Layout
from pdectl.runtime.parallel import Array, anywhere, offset

ROUNDING = 1e-13
"""Of R's diagonal, in its row sums."""


def crosswise(layout: Layout) -> Array:
    """Whether more than its rate ties an unknown of the control to others."""
    program, ramps = layout.program, layout.ramps()
    guess, bounds = program.guess, program.bounds
    limits = bounds.at(guess.state, guess.control).curvature(1.0 * (bounds.weights > 0))
    prices = program.model.hessian(guess, convex=True).R, program.control.curvature
    probe = np.random.default_rng(layout.comm.rank).random(len(guess.control))
    found = np.zeros(len(probe), bool)
    for ties in filter(None, [limits.R_matrix, *(price.matrix for price in prices)]):
        gap = ties @ probe - probe * (ties @ np.ones(len(probe)))
        gap[ramps] -= DIFFERENCE.transposed(_links(ties, ramps) * DIFFERENCE(probe[ramps]))
        found |= np.abs(gap) > ROUNDING * np.abs(ties.diagonal)
    return found


class Compliance:
    """On the ``free`` controls. It is exact along rates, and among the ``crosswise`` amplitudes.

    ``diagonal`` and ``below`` are its entries (n, n) and (n, n − 1), were there only the rates.
    """

    def __init__(self, R: Block, free: Array, layout: Layout, crosswise: Array) -> None:
        self._ramps = ramps = layout.ramps()
        self.diagonal, self.below = per_weight(1.0 * free, R.size()), np.zeros(len(free))
        own, links = np.abs(R.diagonal)[ramps], np.zeros(ramps.shape)
        if R.matrix is not None and anywhere(layout.comm, ramps.size > 0):
            own += np.maximum(R.matrix @ np.ones(len(free)), 0)[ramps]
            links = _links(R.matrix, ramps)
        self._chain = Chain.inverting(own, links, free[ramps])
        self.diagonal[ramps], self.below[ramps] = self._chain.bands()

        numbers, self._factors = layout.numbers(), None
        self._shared = at = numbers[(crosswise & free)[numbers]]
        if R.matrix is not None and anywhere(layout.comm, len(at) > 0):
            first, rows = offset(layout.comm, len(free)), R.matrix.assembled.csr()[at]
            own = R.diagonal[at] + ROUNDING * R.matrix.diagonal[at]
            if len(at):
                self._factors = splu((rows[:, first + at] + diags_array(own)).tocsc())

    def __matmul__(self, force: Array) -> Array:
        moved = self.diagonal * force
        moved[self._ramps.ravel()] = self._chain @ force[self._ramps]
        if self._factors:
            moved[self._shared] = self._factors.solve(force[self._shared])
        return moved


def _links(ties: Matrix, ramps: Array) -> Array:
    """The stiffness between each step and the one before, lumped in space."""
    links = np.zeros(ramps.shape)
    for first in range(3):  # Every third step, so that none has two such neighbours.
        probe, next_steps = np.zeros(ties.rows), np.s_[:, first + 1 :: 3]
        probe[ramps[:, first::3]] = 1
        links[next_steps] = np.maximum(-(ties @ probe)[ramps[next_steps]], 0)
    return links
