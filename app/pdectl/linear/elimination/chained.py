"""The two-field form where a rate ties a control to its value in the step before.

R is then tridiagonal along the lines in time, and  C = B R⁻¹ Bᵀ  is a ``Chain`` at each node, or is
lumped into one.
"""

from __future__ import annotations

import numpy as np

from pdectl.linear.elimination.compliance import Compliance
from pdectl.linear.elimination.condensed import Condensed, TwoFields
from pdectl.linear.system import KKT, Layout
from pdectl.runtime.parallel import Array, anywhere


class Chained(Condensed):
    """Eliminates the control along time. Its c is C's row sums, which bound C."""

    def __init__(self, system: KKT, layout: Layout) -> None:
        self.system, B, h, ramps = system, system.B, system.H.size(), layout.ramps()
        self._inverse = inverse = Compliance(system.R, system.free, layout)
        b, pointwise = B.column_sums.copy(), B.pointwise
        if not pointwise:  # Lumped, an amplitude would count as a field. GMRES finds its few modes.
            b[layout.numbers()] = 0
        bands = B.absolute @ (inverse.diagonal * b), B.absolute @ (inverse.below * np.roll(b, 1))
        c, chain = B.absolute @ (inverse @ b), np.reshape(bands, (2, -1, ramps.shape[1]))
        # A step in which the control does not act would cut its chain in two.
        signs = np.sign(B.transposed_times(np.ones(B.rows)))[ramps]
        whole = np.all(signs == signs[:, :1]) and np.all(system.R.diagonal >= 0)
        plain = pointwise and system.H.matrix is None and system.N is None
        self.exact = plain and not anywhere(B.comm, layout.crosswise | (not whole))
        self.convex = not anywhere(B.comm, h < 0)
        self.lumped = TwoFields(h, system.A, abs(c), chain, system.H)

    def comply(self, force: Array) -> Array:
        return self._inverse @ force
