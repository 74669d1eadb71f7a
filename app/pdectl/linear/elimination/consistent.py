"""The control's elimination by a solve with its whole Hessian."""

from __future__ import annotations

from pdectl.linear.elimination.condensed import Condensed
from pdectl.linear.inverses import ControlInverse
from pdectl.linear.system import KKT
from pdectl.runtime.parallel import Array


class Consistent(Condensed):
    """For masses that are far from their row sums, as at degree 2."""

    def __init__(self, system: KKT, tolerance: float) -> None:
        super().__init__(system)
        self._inverse, self.exact = ControlInverse(system.R, system.free, tolerance), False

    def comply(self, force: Array) -> Array:
        return self._inverse(force)
