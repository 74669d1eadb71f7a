"""Point sweeps: each node's state and adjoint are relaxed together, with all their time steps."""

from __future__ import annotations

from typing import Protocol

from pdectl.runtime.parallel import Array


class PointLevel(Protocol):
    """A stationary one. What it returns is valid until its next call."""

    x: Array

    def update(self, diagonals: tuple[Array, ...], damping: Array | None) -> None: ...
    def smooth(self, right: Array, *, from_zero: bool) -> None: ...
    def residual(self, right: Array) -> Array: ...
    def left_over(self, right: Array) -> Array:
        """The residual, once and straight after ``smooth``, which has done some of its work."""

    def multiply(self, x: Array) -> Array: ...
