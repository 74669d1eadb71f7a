"""Point sweeps: each node's fields are relaxed together, with all their time steps."""

from __future__ import annotations

from typing import Protocol

from pdectl.linear.multigrid.systems import Diagonals
from pdectl.runtime.parallel import Array


class PointLevel(Protocol):
    """The sweeps of a stationary level. What they return is valid until the next call."""

    x: Array

    def update(self, system: Diagonals, damping: Array | None) -> None: ...

    def smooth(self, right: Array, *, from_zero: bool) -> None: ...

    def residual(self, right: Array) -> Array: ...

    def left_over(self, right: Array) -> Array:
        """The residual, once and straight after ``smooth``, which has done some of its work."""
