"""The two-field form where a rate ties a control to its value in the step before.

R is then tridiagonal along the lines in time, and  C = B R⁻¹ Bᵀ  is a ``Chain`` at each node, or is
lumped into one.
"""

from __future__ import annotations

import numpy as np

from pdectl.linear.compliance import Compliance
from pdectl.linear.condensed import Condensed, TwoFields
from pdectl.linear.system import KKT, Layout, Triple
from pdectl.runtime.parallel import Array, anywhere


class Chained(Condensed):
    """Its c is C's row sums. They bound C, which is all that weights and damping need."""

    def __init__(self, system: KKT, layout: Layout, crosswise: Array) -> None:
        self.system, B, h, ramps = system, system.B, system.H.size(), layout.ramps()
        self._inverse = inverse = Compliance(system.R, system.free, layout, crosswise)
        self.compliance = inverse.diagonal

        b, pointwise = B.column_sums.copy(), B.pointwise
        if not pointwise:  # Lumped, an amplitude would count as a field. GMRES finds its few modes.
            b[layout.numbers()] = 0
        bands = B.absolute @ (inverse.diagonal * b), B.absolute @ (inverse.below * np.roll(b, 1))
        c = B.absolute @ (inverse @ b)
        # A step in which the control does not act would cut its chain in two.
        signs = np.sign(B.transposed_times(np.ones(B.rows)))[ramps]
        whole = np.all(signs == signs[:, :1]) and np.all(system.R.diagonal >= 0)
        plain = pointwise and system.H.matrix is None and system.N is None
        self.exact = plain and not anywhere(B.comm, crosswise | (not whole))
        self.convex = not anywhere(B.comm, h < 0)
        self.lumped = TwoFields(h, system.A, abs(c), np.reshape(bands, (2, -1, ramps.shape[1])))

    def comply(self, force: Array) -> Array:
        return self._inverse @ force

    def three_field_weights(self) -> Triple:
        """By R⁻¹'s diagonal, the forces of the rates' bounds would hide all else."""
        size = np.abs(self.system.R.size())
        return super().three_field_weights()._replace(control=np.where(size > 0, size, 1) ** -0.5)
