"""The cycle, stationary and in time. Both fields share the scalar transfers."""

from __future__ import annotations

from functools import lru_cache
from typing import Literal

import numpy as np

from pdectl.algebra import Matrix
from pdectl.linear.condensed import TwoFields
from pdectl.linear.multigrid.ceiling import WithCeiling
from pdectl.linear.multigrid.coarsening import coarsen
from pdectl.linear.multigrid.lumping import lumped_action, with_lumped_action
from pdectl.linear.multigrid.smoothers import SMOOTHERS
from pdectl.linear.system import KKT, Layout
from pdectl.parallel import Array


class Multigrid(WithCeiling):
    name = "multigrid"

    def __init__(
        self,
        layout: Layout,
        *,
        cycle: Literal["V", "W"] = "W",
        smoother: Literal["compiled", "petsc"] = "compiled",
        transfers: Literal["geometric", "gamg"] = "geometric",
    ) -> None:
        super().__init__(layout)
        self._twice, self._smoother = cycle == "W", SMOOTHERS["time" if layout.steps else smoother]
        self._geometric = layout.prolongations if transfers == "geometric" else ()
        self._parts: list[Matrix | None] = []
        self._lumped_action = lru_cache(1)(lumped_action)

    def approximate(self, system: KKT) -> KKT:
        if system.R.matrix is None or self._layout.components > 1:
            return system
        return with_lumped_action(system, self._lumped_action)

    def prepare(self, fields: TwoFields) -> None:
        self._fields, smoother = fields, self._smoother
        if fields.matrix.parts != self._parts:
            self._parts = fields.matrix.parts
            operators, self._transfers = coarsen(fields.matrix, self._layout, self._geometric)
            self._smoothed = [*map(smoother.level, operators[:-1])]
            self._levels = [*self._smoothed, smoother.coarsest(operators[-1])]
        diagonals, balance = smoother.diagonals(fields, self._system), self._system.balance
        for level, transfer in zip(self._levels, self._transfers, strict=False):
            level.update(diagonals, self._ceiling, balance)
            diagonals = tuple(map(transfer.lump, diagonals))
        self._levels[-1].update(diagonals, self._ceiling, balance)

    def invert(self, right: Array) -> Array:
        x = self._levels[0].x
        self._cycle(0, right.reshape(x.shape), from_zero=True)
        return x.reshape(right.shape)

    def multiply(self, x: Array) -> Array:
        if not self._transfers:
            return self._fields @ x
        level = self._smoothed[0]
        return level.multiply(x.reshape(level.x.shape)).reshape(x.shape)

    def _cycle(self, depth: int, right: Array, *, from_zero: bool) -> None:
        self._levels[depth].smooth(right, from_zero=from_zero)
        if depth == len(self._transfers):
            return
        level, P = self._smoothed[depth], self._transfers[depth].prolongation
        coarse = np.stack([P.transposed_times(field) for field in level.residual(right)])
        self._cycle(depth + 1, coarse, from_zero=True)
        if self._revisits(depth + 1):
            self._cycle(depth + 1, coarse, from_zero=False)
        for field, correction in zip(level.x, self._levels[depth + 1].x, strict=True):
            field += P @ correction
        level.smooth(right, from_zero=False)

    def _revisits(self, depth: int) -> bool:
        """Not the exact solve, nor a level so large that the cycle's work would not stay linear."""
        fine, coarse = self._transfers[depth - 1].prolongation.petsc.getSize()
        return self._twice and 3 * coarse < fine and depth < len(self._transfers)
