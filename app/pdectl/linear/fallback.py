"""A solver with a direct one behind it, which takes over for good once the first has stalled."""

from __future__ import annotations

from collections.abc import Callable

from pdectl.linear.system import KKT, Layout, LinearSolver, Solution, Triple


class Fallback:
    def __init__(
        self, layout: Layout, first: LinearSolver, direct: Callable[[], LinearSolver | None]
    ) -> None:
        """``direct`` gives None where a factorisation is out of reach."""
        self._note, self._solver, self._direct = layout.note, first, direct
        self.name = first.name

    def update(self, system: KKT) -> None:
        self._system = system
        self._solver.update(system)

    def solve(self, right: Triple, tolerance: float) -> Solution:
        found = self._solver.solve(right, tolerance)
        if found.converged or self.name == "direct" or (direct := self._direct()) is None:
            return found
        direct.update(self._system)
        retried = direct.solve(right, tolerance)
        if not retried.converged:
            return found
        self._note("Multigrid stalled; going on with the direct solver.")
        self._solver, self.name = direct, direct.name
        return retried._replace(iterations=found.iterations)
