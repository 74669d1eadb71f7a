"""A problem's meshes from coarse to fine, each with its start, its solvers and its run."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from pdectl import config
from pdectl.discrete.ensemble import Ensemble
from pdectl.driver import resuming, starts
from pdectl.driver.carrying import Lift
from pdectl.driver.choices import chosen
from pdectl.driver.family import Family
from pdectl.driver.incumbent import no_worse
from pdectl.driver.watching import Log
from pdectl.linear import SOLVERS, SOLVERS_IN_TIME
from pdectl.linear.equation.state_solver import StateSolver
from pdectl.linear.low_rank.borders import Bordered
from pdectl.methods import METHODS
from pdectl.methods.certificates.optimality import Point
from pdectl.methods.enveloped import enveloped
from pdectl.methods.escape import past_saddles
from pdectl.methods.nested import NestedGrid
from pdectl.methods.newton_cg.descent import lays_out
from pdectl.methods.run import Run, Start
from pdectl.program import Iterate, Layout, Program
from pdectl.results import signals
from pdectl.results.checkpoint import Checkpoints
from pdectl.results.result import Result
from pdectl.results.summary import Record
from pdectl.runtime import doubts
from pdectl.runtime.errors import InputError
from pdectl.runtime.plan import GIVEN

STEPS, LAYOUT_STEPS = 200, 1000
"""The most on a level, by default. The fine branches of a layout settle one after the other."""
FAR = 1e-2
"""A first guess with a larger error is taken through the coarser meshes."""


class Grids:
    def __init__(
        self,
        family: Family[Any],
        settings: config.SolverSettings,
        log: Log,
        record: Record,
        checkpoints: Checkpoints | None,
    ) -> None:
        self._family, self._hierarchy, self._settings = family, family.first, settings
        self._log, self._record, self._checkpoints = log, record, checkpoints
        self.given: object = settings.start
        """The user's start."""
        self.observe: Callable[[int, Ensemble, Iterate], None] = lambda *_: None
        """Hears of each coarser level's optimum."""
        self.method = chosen(METHODS, settings.method, "method")
        solvers = SOLVERS_IN_TIME if self._hierarchy.finest.problem.time else SOLVERS
        if (name := settings.linear.name) in SOLVERS and name not in solvers:
            message = f"`{name}` does not work with `time`; these do: {', '.join(solvers)}"
            raise InputError(message, ("solver", "linear"))
        self.linear = chosen(solvers, settings.linear, "linear")

    @property
    def last(self) -> int:
        return len(self._hierarchy.levels) - 1

    def __iter__(self) -> Iterator[NestedGrid]:
        coarser: Ensemble | None = None
        begun = False
        for index in range(self._first(), self.last + 1):
            try:
                with doubts.collecting():  # What a coarser mesh misses is no doubt on the result.
                    ensemble = self._family.discretize(index)
            except InputError:  # such as a region that this coarse mesh does not resolve
                coarser = None
                continue
            lift = None
            if coarser is not None and self._hierarchy.levels[index].prolongation is not None:
                lift = partial(self.lift, index, coarser, ensemble)
            yield self.grid(index, ensemble, lift, None if begun else self._start(ensemble))
            coarser, begun = ensemble, True

    def grid(
        self,
        index: int,
        ensemble: Ensemble,
        lift: Callable[[Iterate], Iterate] | None,
        start: Start | None,
    ) -> NestedGrid:
        if self._checkpoints is not None:
            signals.defer()  # The set-up is over: a signal now waits for a checkpoint.
        self._log.level(index, self.last + 1, ensemble.first.domain.grid.node_count)
        method, new_run = self.method, partial(self.run, index, ensemble)
        method = enveloped(method, partial(self.run, index, ensemble))
        if finest := index == self.last:
            given = partial(self._own_start, ensemble)
            method = no_worse(past_saddles(method, new_run), ensemble, given)
        return NestedGrid(ensemble.program, method, new_run(), lift, finest, start)

    def lift(self, index: int, coarser: Ensemble, finer: Ensemble, optimum: Iterate) -> Iterate:
        self.observe(index - 1, coarser, optimum)
        prolongation = self._hierarchy.levels[index].prolongation
        assert prolongation is not None
        each = zip(coarser.members, finer.members, coarser.split(optimum), strict=True)
        return finer.join([Lift(old, new, prolongation)(own) for old, new, own in each], tight=True)

    def layout(self, index: int, ensemble: Ensemble, one_case: Program | None = None) -> Layout:
        """The linear solvers' view of a mesh, with a plan that has the user's choices."""
        layout = (ensemble.first if one_case else ensemble).layout(
            self._hierarchy.prolongations(index)
        )
        layout = replace(layout, program=one_case or layout.program)
        for part in ("method", "linear"):
            if (name := getattr(self._settings, part).name) != "auto":
                layout.plan.decide(part, name, GIVEN)
        return replace(layout, note=self._log.note)

    def run(self, index: int, ensemble: Ensemble, one_case: Program | None = None) -> Run:
        """With the solvers for all cases, or for ``one_case`` that stands for them."""
        settings, level = self._settings, self._hierarchy.levels[index]
        layout = self.layout(index, ensemble, one_case)
        run = Run(
            Bordered(self.linear(layout)),
            settings.tolerance,
            settings.feasibility,
            settings.max_steps or (LAYOUT_STEPS if lays_out(ensemble.program) else STEPS),
            index,
            level.grid.node_count,
            self._log,
            exact=ensemble.program.exact,
            states=StateSolver(layout, direct=settings.linear.name == "direct"),
            plan=layout.plan,
        )
        if (checkpoints := self._checkpoints) is not None:
            past = partial(self._record.so_far, run, time.perf_counter())
            run.save = lambda start: checkpoints.offer(
                lambda: resuming.saved(ensemble, index, level.rounds, start, past())
            )
        return run

    def _first(self) -> int:
        if self._checkpoints is not None and self._checkpoints.resumed_level is not None:
            return self._checkpoints.resumed_level
        if not self._settings.nested:
            return self.last
        layout = lays_out(self._family.finest.program)
        if not isinstance(self.given, Result | Path):
            return self._hierarchy.fine_enough() if layout else 0
        first = starts.level_for(self._hierarchy, self.given)
        return 0 if 0 < first == self.last and not layout and self._is_far() else first

    def _is_far(self) -> bool:
        """On the finest mesh, the border of an active state bound would move by one cell a step."""
        program = self._family.finest.program
        start = self._start(self._family.finest) if program.holds_states else None
        if start is None or start.basis:  # A reduced model finds any active set at once.
            return False
        point = Point(program, start.iterate)
        residual = point.residual(program, self._settings.feasibility)
        return max(residual, point.relative_violation) > FAR

    def _start(self, ensemble: Ensemble) -> Start | None:
        if self._checkpoints is not None and self._record.resumed:
            return resuming.resumed(ensemble, self._checkpoints)
        return starts.from_earlier(self._family.members, ensemble, self.given)

    def _own_start(self, ensemble: Ensemble) -> Iterate | None:
        if self.given is None:
            return None
        start = starts.from_earlier(self._family.members, ensemble, self.given)
        return start.iterate if start else ensemble.program.guess
