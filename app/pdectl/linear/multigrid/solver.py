"""One multigrid cycle for the Newton system, put together from the plan's parts."""

from __future__ import annotations

from dataclasses import replace
from itertools import starmap

from pdectl.linear.elimination.assembled import AssembledFields
from pdectl.linear.elimination.condensed import TwoFields
from pdectl.linear.iterative import Iterative
from pdectl.linear.multigrid.coarsening import spatial, upwinded
from pdectl.linear.multigrid.cycle import Cycle, Level
from pdectl.linear.multigrid.gathering import clean_up
from pdectl.linear.multigrid.hierarchy import Hierarchy
from pdectl.linear.multigrid.patches.assembled import assembled_levels
from pdectl.linear.multigrid.patches.constrained import VankaLevel, covers
from pdectl.linear.multigrid.patches.level import PatchedLevel
from pdectl.linear.multigrid.smoothers.block_sor import BlockedLevel
from pdectl.linear.multigrid.smoothers.point import CompiledLevel
from pdectl.linear.multigrid.smoothers.time_lines import LineLevel
from pdectl.linear.multigrid.step_sweep import StepSweep
from pdectl.linear.multigrid.systems import finest
from pdectl.linear.plan import choose_multigrid
from pdectl.linear.system import Layout
from pdectl.runtime.parallel import Array

DISSECTION, FOR_PATCHES = 4e4, 2e5
"""The flops that a dissected last level may take for each fine node: about five cycles' work,
where point sweeps smooth and where patches do."""


class Multigrid(Iterative):
    """A's levels are kept for as long as its matrices stay the same."""

    name = "multigrid"

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        self._hierarchy: Hierarchy | None = None
        self._coarse = ""

    def prepare(self, fields: TwoFields) -> None:
        self._fields, layout, plan = fields, self._layout, self._layout.plan
        if not plan["cycle"] or not plan["coarse"]:
            choose_multigrid(fields.A, layout)
        self._sweep = StepSweep(fields) if plan["time"] == "steps" else None
        if self._sweep:
            fields, layout = self._sweep.stationary, layout.one_step
        if self._hierarchy is None or fields.matrix.parts != self._hierarchy.parts:
            self._hierarchy, self._coarse = self._build(fields, layout), ""
        hierarchy = self._hierarchy
        if self._coarse != plan["coarse"]:
            self._coarse, flops = (
                plan["coarse"],
                FOR_PATCHES if plan["smoother"] == "patches" else DISSECTION,
            )
            by_petsc = self._coarse == "lu" or layout.steps or layout.hats
            self._coarsest = hierarchy.coarsest() if by_petsc else hierarchy.dissected(flops)
            del self._levels[len(hierarchy.transfers) :]
        system, transfers = finest(fields, layout.steps), []
        for level, transfer in zip(self._levels, hierarchy.transfers, strict=True):
            level.update(system)
            system, transfer = system.coarser(transfer)
            transfers.append(transfer)
        self._coarsest.update(system)
        self._cycle = Cycle(self._levels, self._coarsest, transfers, plan["cycle"])
        clean_up(transfers)
        smoothers = [level.described() for level in self._levels] + [
            (self._coarse, "the last level")
        ]
        plan.levels = [
            {
                "size": graph.petsc.getSize()[0],
                "ranks": graph.comm.size,
                "smoother": name,
                "reason": why,
            }
            for graph, (name, why) in zip(map(spatial, hierarchy.operators), smoothers, strict=True)
        ]

    def replanned(self) -> float:
        """Follow a changed plan. Returns this rank's flops for the patches of distant controls."""
        self.prepare(self._fields)
        return sum(level.flops for level in self._levels if isinstance(level, PatchedLevel))

    def invert(self, right: Array) -> Array:
        if self._sweep:
            return self._sweep(right, self._step)
        if self._layout.plan["time"] == "lines" and self._layout.steps:
            return self._cycle(right.reshape(2, -1, self._layout.steps)).reshape(right.shape)
        return self._cycle(right)

    def _step(self, number: int, right: Array) -> Array:
        self._coarsest.select(number)
        for level in self._levels:
            assert isinstance(level, PatchedLevel)
            level.select(number)
        return self._cycle(right)

    def _build(self, fields: TwoFields, layout: Layout) -> Hierarchy:
        """Coarsen A, and give each level its smoother."""
        plan, self._hierarchy = layout.plan, None  # Its memory is needed for the next.
        self._levels: list[Level] = []
        if plan["transfers"] == "gamg" and plan.given("transfers"):
            own = [replace(x, prolongations=x.prolongations[: x.degree - 1]) for x in layout.fields]
            layout = replace(layout, prolongations=(), fields=own)
        hierarchy = Hierarchy(fields.matrix, layout)
        operators = hierarchy.operators
        if isinstance(fields, AssembledFields):
            self._levels += assembled_levels(hierarchy, layout, derivative=fields.derivative)
            return hierarchy
        if layout.hats:
            self._levels += starmap(VankaLevel, covers(hierarchy, layout))
            return hierarchy
        if hierarchy.transfers:
            operators[0] = upwinded(operators[0])
        if layout.steps:
            self._levels += map(LineLevel, operators[:-1])
            return hierarchy
        by_petsc = plan["smoother"] == "petsc" and plan["elimination"] != "third-field"
        for A, survey in zip(operators, hierarchy.surveys, strict=False):
            self._levels.append(
                PatchedLevel((BlockedLevel if by_petsc else CompiledLevel)(A), A, survey, plan)
            )
        return hierarchy
