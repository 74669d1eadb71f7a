"""The default: multigrid, with the direct solver behind it where that is affordable."""

from __future__ import annotations

import math

from pdectl.linear.direct import Direct
from pdectl.linear.multigrid import Multigrid
from pdectl.linear.system import KKT, Layout, LinearSolver, Solution, Triple
from pdectl.runtime.parallel import summed

CHEAP = {1: 1000, 2: 600, 3: 400}
"""Up to this many states, by dimension, a factorisation beats setting up multigrid."""
MOST_STATES, WIDEST = 1_100_000, 2000
"""Up to this size and cross-section, it takes a minute or so and a few gigabytes."""
MOST_IN_TIME = {1: 100_000, 2: 20_000, 3: 6_000}
"""Up to this many states in all steps, by dimension, it takes about a second."""
ENTRY = 48
"""Bytes for a pair of nodes in the factors: a 2×2 block, and half as much to work in."""


class Auto:
    """The direct solver takes over for good once multigrid has stalled."""

    def __init__(self, layout: Layout) -> None:
        self._layout, self._size = layout, summed(layout.comm, len(layout.program.fixed))
        cheap = layout.steps is None and self._size <= CHEAP[layout.dim]
        self._solver: LinearSolver = Direct(layout) if cheap else Multigrid(layout)
        self.name = self._solver.name

    def update(self, system: KKT) -> None:
        self._system = system
        self._solver.update(system)

    def solve(self, right: Triple, tolerance: float) -> Solution:
        found = self._solver.solve(right, tolerance)
        if found.converged or self.name == Direct.name or not self._affordable():
            return found
        direct = Direct(self._layout)
        size = f"{self._bytes() / 1e9:.2g} GB"
        self._layout.note(f"Multigrid stalled; trying the direct solver, which needs about {size}.")
        direct.update(self._system)
        retried = direct.solve(right, tolerance)
        if not retried.converged:
            return found
        self._solver, self.name = direct, direct.name
        return retried._replace(iterations=found.iterations)

    def _affordable(self) -> bool:
        layout = self._layout
        if layout.steps is not None:
            return bool(self._size <= MOST_IN_TIME[layout.dim])
        return self._size <= MOST_STATES and layout.components * layout.cross_section() <= WIDEST

    def _bytes(self) -> float:
        """Of nested dissection: the dense separators, and all the smaller ones."""
        layout = self._layout
        width = layout.components * layout.cross_section() * (layout.steps or 1)
        return float(ENTRY * (8 * width**2 + 4 * self._size * math.log2(2 + width)))
