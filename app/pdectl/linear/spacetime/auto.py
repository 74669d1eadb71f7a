"""The default: multigrid, with MUMPS behind it for tiny problems."""

from __future__ import annotations

from pdectl.linear.spacetime.direct import AssembledDirect
from pdectl.linear.spacetime.multigrid import Multigrid
from pdectl.linear.system import KKT, Layout, LinearSolver, Solution, Triple

TINY = {1: 100_000, 2: 20_000, 3: 6_000}
"""Up to this many states in all steps, by dimension, a factorisation takes about a second."""


class Auto:
    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._tiny = layout.comm.allreduce(len(layout.program.fixed)) <= TINY[layout.dim]
        self._solver: LinearSolver = Multigrid(layout)
        self.name = self._solver.name

    def update(self, system: KKT) -> None:
        self._system = system
        self._solver.update(system)

    def solve(self, right: Triple, tolerance: float) -> Solution:
        found = self._solver.solve(right, tolerance)
        if found.converged or self.name == "direct" or not self._tiny:
            return found
        direct = AssembledDirect(self._layout)
        direct.update(self._system)
        retried = direct.solve(right, tolerance)
        if not retried.converged:
            return found
        self._layout.note("Multigrid stalled; going on with the direct solver.")
        self._solver, self.name = direct, direct.name
        return retried._replace(iterations=found.iterations)
