"""R⁻¹ for preconditioners that eliminate the control.

Where rates or budgets tie controls, R's diagonal would not do: those that a stiff bound locks to
each other still move together at little cost.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse import diags_array
from scipy.sparse.linalg import splu

from pdectl.algebra import Block, per_weight
from pdectl.algebra.chain import Chain, links_of
from pdectl.linear.system import Layout
from pdectl.runtime.parallel import Array, anywhere, offset

ROUNDING = 1e-13
"""This share of R's diagonal may be left in its row sums, where they should cancel."""


class Compliance:
    """R⁻¹ on the ``free`` controls. It is exact along rates, and among amplitudes that are tied.

    ``diagonal`` and ``below`` are its entries (n, n) and (n, n − 1), were there only the rates.
    """

    def __init__(self, R: Block, free: Array, layout: Layout) -> None:
        self._ramps = ramps = layout.ramps()
        self.diagonal, self.below = per_weight(1.0 * free, R.size()), np.zeros(len(free))
        own, links = np.abs(R.diagonal)[ramps], np.zeros(ramps.shape)
        if R.matrix is not None and anywhere(layout.comm, ramps.size > 0):
            own += np.maximum(R.matrix @ np.ones(len(free)), 0)[ramps]
            links = links_of(R.matrix, ramps)
        self._chain = Chain.inverting(own, links, free[ramps])
        self.diagonal[ramps], self.below[ramps] = self._chain.bands()

        numbers, self._factors = layout.numbers(), None
        self._shared = at = numbers[(layout.crosswise & free)[numbers]]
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
