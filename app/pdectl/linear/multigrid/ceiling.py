"""Find by trial the ceiling under which a multigrid cycle converges.

It is needed where held states and free controls are some cells apart, as on the two faces of a
plate. How far the one yields to the other is then no local matter.
"""

from __future__ import annotations

import numpy as np

from pdectl.linear.iterative import Iterative
from pdectl.linear.multigrid.smoothers.damping import Ceiling
from pdectl.linear.petsc.krylov import MOST_ITERATIONS
from pdectl.linear.system import Layout, Solution, Triple
from pdectl.parallel import dot, largest

PATIENCE = 8.0
"""More iterations than this for each digit make a solve slow."""
HARMLESS = 2.0
"""GMRES copes well with a cycle that multiplies the residual by less than this."""


class WithCeiling(Iterative):
    """A subclass's ``prepare`` damps its sweeps to ``_ceiling``."""

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        self._ceiling, self._patience = Ceiling(), PATIENCE

    def solve(self, right: Triple, tolerance: float) -> Solution:
        """A slow solve may mean that the cycle diverges: it gets a ceiling, and another try."""
        if self._few is not None:
            return super().solve(right, tolerance)
        digits = max(-np.log10(tolerance), 2)
        first = self._solve(right, tolerance, min(round(digits * self._patience), MOST_ITERATIONS))
        if first.converged:
            return first
        self._ceiling = self._highest_ceiling()
        self.prepare(self._condensed.definite)
        second = super().solve(right, tolerance)
        self._patience = max(PATIENCE, 2 * second.iterations / digits * second.converged)
        if not second.converged:  # the method will go back to a milder system
            self._ceiling = Ceiling()
        return second._replace(iterations=first.iterations + second.iterations)

    def _highest_ceiling(self) -> Ceiling:
        """That of the stiffer of h and c falls first, each for as long as it helps."""
        fields, balance = self._condensed.definite, self._condensed.system.balance
        peaks = {name: largest(self._layout.comm, getattr(fields, name)) for name in "hc"}
        best, growth = Ceiling(), self._growth(Ceiling())
        for name in "hc" if peaks["h"] / balance > peaks["c"] * balance else "ch":
            height, misses = peaks[name], 0
            while growth > HARMLESS and height and misses < 2:
                height /= float(np.clip(growth**0.3, 3, 100))
                found = self._growth(trial := best._replace(**{name: height}))
                misses = 0 if found < growth / 2 else misses + 1
                if not misses:
                    best, growth = trial, found
        return best

    def _growth(self, ceiling: Ceiling) -> float:
        """Of the residual in one cycle, by the power method."""
        comm, fields = self._layout.comm, self._condensed.definite
        self._ceiling, weights = ceiling, self._condensed.residual_weights()
        self.prepare(fields)
        residual, sizes = np.random.default_rng(comm.rank).random(weights.shape) / weights, []
        with np.errstate(all="ignore"):
            for _ in range(3):
                residual = residual - fields @ self.invert(residual)
                sizes.append(np.sqrt(dot(comm, weights * residual, weights * residual)))
            return float(np.nan_to_num(sizes[2] / sizes[1], nan=np.inf)) if sizes[1] else 0.0
