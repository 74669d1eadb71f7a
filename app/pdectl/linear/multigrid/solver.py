"""Multigrid on the two-field system. Both fields share the transfers; h and c stay diagonal."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial
from typing import Literal

import numpy as np

from pdectl.algebra import Matrix
from pdectl.linear.chained import Chained
from pdectl.linear.compliance import crosswise
from pdectl.linear.condensed import Condensed, TwoFields
from pdectl.linear.iterative import Iterative, Whole
from pdectl.linear.multigrid.bottom import Bottom, shortened
from pdectl.linear.multigrid.coarsening import coarsen, upwinded
from pdectl.linear.multigrid.cycle import Cycle
from pdectl.linear.multigrid.galerkin import Galerkin, chains_suffice, lumping_misleads
from pdectl.linear.multigrid.gathering import clean_up, gathered
from pdectl.linear.multigrid.lumping import lumped_action, with_lumped_action
from pdectl.linear.multigrid.patches.level import PatchedInTime, PatchedLevel
from pdectl.linear.multigrid.patches.survey import DISTANT, surveys
from pdectl.linear.multigrid.smooth_control import SmoothControl, sweeps_suffice
from pdectl.linear.multigrid.smoothers import PointLevel, block_sor, point, time_lines
from pdectl.linear.system import KKT, Layout, Solution, Triple
from pdectl.runtime.parallel import Array, anywhere, largest, summed

SMOOTHERS: dict[str, Callable[[Matrix], PointLevel]] = {
    "compiled": point.CompiledLevel,
    "petsc": block_sor.BlockedLevel,
}
SLOW = 5
"""Iterations for each digit, from which on the next width in ``DISTANT`` is considered."""
ITERATION = 3e4
"""A solve repays a factorisation by one iteration for so many flops a node."""
BOTTOM = 4e4
"""The flops that the bottom may take for each fine node: about five cycles' work."""


class Multigrid(Iterative):
    name, may_factorize = "multigrid", True

    def __init__(
        self,
        layout: Layout,
        *,
        cycle: Literal["V", "W"] = "W",
        smoother: Literal["compiled", "petsc"] = "compiled",
        transfers: Literal["geometric", "gamg"] = "geometric",
    ) -> None:
        super().__init__(layout)
        self._kind, self._smoother = cycle, SMOOTHERS[smoother]
        self._geometric = layout.prolongations if transfers == "geometric" else ()
        if transfers != "geometric" and layout.fields:
            fields = [
                replace(x, prolongations=x.prolongations[: x.degree - 1]) for x in layout.fields
            ]
            self._layout = replace(layout, fields=fields)
        self._parts: list[Matrix | None] = []
        self._width = -1
        """Of the patches for distant controls, in ``DISTANT``. At first there are none."""
        self._price = 0
        """Of the next width, in iterations, once that is known."""
        self._lumped_action = lru_cache(1)(lumped_action)
        self._chained: Callable[[KKT], Chained] | None = None

    def whole(self, system: KKT) -> Whole | None:
        found = super().whole(system)
        if not (found or self._layout.plain):
            return Galerkin(self._layout, self._geometric, self._kind)
        ramped = not found and anywhere(system.comm, self._layout.ramps().size > 0)
        if ramped and chains_suffice(system, self._layout, tied := crosswise(self._layout)):
            self._chained = partial(Chained, layout=self._layout, crosswise=tied)
        if found or self._chained or not lumping_misleads(system, self._layout):
            return found
        kind = SmoothControl if sweeps_suffice(system, self._layout) else Galerkin
        return kind(self._layout, self._geometric, self._kind)

    def condense(self, system: KKT) -> Condensed:
        if self._chained and system.R.matrix is not None:
            return self._chained(system)
        return super().condense(system)

    def approximate(self, system: KKT) -> KKT:
        if system.R.matrix is None or self._layout.components > 1:
            return system
        return with_lumped_action(system, self._lumped_action)

    def solve(self, right: Triple, tolerance: float) -> Solution:
        """Once a solve costs more than they would, patches come or widen. That is for good, as the
        next systems are stiffer."""
        spent, digits = 0, max(-np.log10(tolerance), 2)
        while self._whole is None and self._width + 1 < len(DISTANT) and self._transfers:
            found = self.iterate(right, tolerance, most := max(round(SLOW * digits), self._price))
            if found.converged:
                return found._replace(iterations=spent + found.iterations)
            spent += found.iterations
            self._widen(most)
        found = super().solve(right, tolerance)
        return found._replace(iterations=spent + found.iterations)

    def _widen(self, iterations: int) -> None:
        """Unless that would cost far more than these."""
        self._width += 1
        if self._width == 0:
            self._arrange()
        self.prepare(self._fields)
        comm, flops = self._layout.comm, sum(level.flops for level in self._levels)
        nodes = summed(comm, len(self._fields.h)) / comm.size
        self._price = round(largest(comm, flops) / (ITERATION * nodes))
        if self._price > 2 * iterations:
            self._width -= 1
            self.prepare(self._fields)
        else:
            self._price = 0

    def prepare(self, fields: TwoFields) -> None:
        self._fields = fields
        if fields.matrix.parts != self._parts:
            self._build(fields.matrix)
        diagonals: tuple[Array, ...] = fields.h, fields.A.diagonal, fields.c
        if self._layout.steps:
            observed = anywhere(self._layout.comm, fields.h)
            diagonals = time_lines.bands(fields, self._system.H.matrix if observed else None)
        for level, transfer in zip(self._levels, self._transfers, strict=True):
            level.update(diagonals, DISTANT[self._width] if self._width >= 0 else None)
            diagonals = tuple(map(transfer.lump, diagonals))
        self._coarsest.update(diagonals, self._balance)
        clean_up(self._transfers)

    def invert(self, right: Array) -> Array:
        return self._cycle(right)

    def search(self, right: Array) -> tuple[Array, Array]:
        if not (self._levels and self._faithful):
            return super().search(right)
        x, level = self._cycle(right), self._levels[0]
        residual = level.residual(right.reshape(level.x.shape)).reshape(right.shape)
        return x, np.subtract(right, residual, out=residual)

    def multiply(self, x: Array) -> Array:
        if not (self._levels and self._faithful):
            return self._fields @ x
        level = self._levels[0]
        return level.multiply(x.reshape(level.x.shape)).reshape(x.shape)

    def _build(self, A: Matrix) -> None:
        self._parts, layout = A.parts, self._layout
        self._hierarchy = coarsen(A, layout, self._geometric)
        operators, self._transfers = gathered(*self._hierarchy)
        if self._transfers:
            operators[0] = upwinded(finest := operators[0])
            self._faithful = operators[0] is finest
        self._surveys = surveys(operators, self._transfers, layout.places())
        self._levels: list[PatchedLevel | PatchedInTime] = [
            PatchedInTime(time_lines.LineLevel(A), A, survey)
            if layout.steps
            else PatchedLevel(self._smoother(A), A, survey)
            for A, survey in zip(operators, self._surveys, strict=False)
        ]
        smoother = time_lines if layout.steps else block_sor
        self._coarsest: Bottom | time_lines.CoarsestLevel | block_sor.CoarsestLevel
        self._coarsest = smoother.CoarsestLevel(operators[-1])
        self._arrange()

    def _arrange(self) -> None:
        """With distant controls a level amplifies a few errors, and a second visit squares them."""
        if self._width >= 0 and not self._layout.steps:
            places = [survey.places for survey in self._surveys]
            if found := shortened(*self._hierarchy, places, BOTTOM):
                self._transfers, self._coarsest = found
                del self._levels[len(self._transfers) :]
        kind = self._kind if self._width < 0 else "V"
        self._cycle = Cycle(self._levels, self._coarsest, self._transfers, kind)
