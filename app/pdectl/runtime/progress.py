"""What a running solve tells whoever watches it."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Step:
    """One outer step, after it was taken."""

    level: int
    """The mesh's index, which is 0 for the coarsest."""
    nodes: int
    method: str
    step: int
    residual: float
    """The relative KKT residual."""
    violation: float
    """The largest excess over the state bounds."""
    active: float
    """The share of the bounded unknowns that are at a bound."""
    linear_iterations: int
    gamma: float | None = None
    """The Moreau-Yosida penalty, where the method has one."""
    barrier: float | None = None


class Observer:
    """Watches a solve, on every rank. This one ignores everything."""

    def note(self, message: str) -> None:
        """Hear of something that the user should know, such as a change of method."""

    def level(self, index: int, count: int, nodes: int) -> None:
        """Work starts on mesh ``index`` of ``count``."""

    def step(self, step: Step) -> None:
        """An outer step is done."""
