"""What a linear solver is. ``algebra/newton_system.py`` states the system that it solves."""

from __future__ import annotations

from typing import NamedTuple, Protocol

from pdectl.algebra.newton_system import KKT, Triple
from pdectl.program import Layout

__all__ = ["KKT", "Layout", "LinearSolver", "Solution", "Triple"]


class Solution(NamedTuple):
    step: Triple
    iterations: int
    converged: bool


class LinearSolver(Protocol):
    """Made once for a mesh, updated for each Newton step, and then used for any right sides."""

    @property
    def name(self) -> str: ...

    def update(self, system: KKT) -> None: ...

    def solve(self, right: Triple, tolerance: float) -> Solution:
        """Reduce the residual by ``tolerance``. A failure is reported, never raised."""
