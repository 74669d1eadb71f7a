"""From a hierarchy of discretizations to a checked result."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from petsc4py import PETSc

from pdectl import config
from pdectl.adaptation import Goal, merged
from pdectl.assess.accuracy import Estimator
from pdectl.assess.real_part.cases import responses
from pdectl.assess.real_part.response import Response
from pdectl.discrete.discretize import Discretization
from pdectl.driver import adapted, garbage
from pdectl.driver.checking.assessment import Assessment, concluded
from pdectl.driver.checking.checks import require_room
from pdectl.driver.checking.fresh import on_fresh_samples
from pdectl.driver.checking.tightening import Tightening
from pdectl.driver.choices import GENERAL, require_general
from pdectl.driver.family import Family
from pdectl.driver.free_of_cost import examined
from pdectl.driver.grids import STEPS, Grids
from pdectl.driver.threads import one_thread
from pdectl.driver.watching import Log
from pdectl.geometry.level import Level
from pdectl.linear.auto import Auto
from pdectl.linear.equation.state_solver import StateSolver
from pdectl.linear.petsc.options import users_options
from pdectl.linear.plan import choose
from pdectl.methods.auto import choose_method
from pdectl.methods.certificates.optimality import Point
from pdectl.methods.nested import NestedGrid, nested_iteration
from pdectl.methods.newton import newton_system
from pdectl.methods.run import Run, Start
from pdectl.methods.simulation import simulation
from pdectl.program import Iterate, Program
from pdectl.results.cases import CasesResult
from pdectl.results.caveats import with_caveats
from pdectl.results.checkpoint import Checkpoints
from pdectl.results.result import Result
from pdectl.results.summary import Record
from pdectl.results.verdict import (
    Verdict,
    judge,
    judge_balance,
    judge_dirichlet_data,
    judge_simulation,
)
from pdectl.runtime import doubts
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import Array, anywhere, dot, total

FLOATING = (
    "Neither the equation nor the objective fixes the state's level."
    " Its mean is that of the first guess, which is 0 unless given."
)
LEVELLED = (
    "The equation fixes `{}` only up to a constant."
    " Its mean is that of the first guess, which is 0 unless given."
)
NEWTON_STEPS = 50
"""A check's simulation may take so many, whatever the optimiser may."""


class Driver:
    def __init__(
        self,
        family: Family[Any],
        settings: config.SolverSettings,
        log: Log,
        checkpoints: Checkpoints | None = None,
        verify: config.Verification = "none",
    ) -> None:
        self._verify = None if verify == "none" else verify
        self._family, self._settings, self._log = family, settings, log
        self._hierarchy = hierarchy = family.first
        names = settings.method.name, settings.linear.name
        self._record = Record(*names, log.began, log.notes, settings.feasibility)
        self._grids = Grids(family, settings, log, self._record, checkpoints)
        self._record.resumed = checkpoints is not None and checkpoints.resumed_level is not None
        if checkpoints is not None and checkpoints.past is not None:
            self._record.resume(checkpoints.past)
        self._goal = hierarchy.adapt and Goal(hierarchy.adapt, hierarchy.levels[-1], log.note)
        if checkpoints is not None and self._record.resumed:
            adapted.take_from_checkpoint(hierarchy, checkpoints)
        elif hierarchy.adapt and isinstance(settings.start, Path):
            adapted.take_from_result(hierarchy, settings.start, hierarchy.adapt.max_nodes)
        self._set_up()

    def _set_up(self) -> None:
        # Every fault in the input shows on the finest mesh, so before any solving.
        hierarchy, members = self._hierarchy, self._family.members
        _, self._requested = self._family.finest, [member.requested() for member in members]
        where = "finest" if self._goal else self._settings.accuracy
        if self._program.control.variation:
            if self._goal:
                raise InputError("cannot estimate the error of a `variation`", ("mesh", "adapt"))
            where = "none"
        self._estimator = estimator = Estimator(hierarchy.levels, where, self._log.note)
        if hierarchy.name is None:
            self._grids.observe = lambda level, own, x: estimator.observe(level, own.first, x)
        require_general(hierarchy.finest, self._settings)
        if self._verify is not None:
            require_room(self._verify, hierarchy.finest)

    @property
    def _program(self) -> Program:
        return self._family.finest.program

    @one_thread()
    def optimize(self, start: Result | Path | None = None) -> Result:
        """Solve and assess; then go on from that optimum, on a finer mesh or in tighter bounds."""
        self._grids.given = start or self._settings.start
        family, grids, tightening = self._family, iter(self._grids), Tightening()
        while True:
            verdict, warm = self._solve(grids)
            cases = responses(family.finest, verdict.iterate)
            if warm is None or verdict.status != "converged":
                return self._result(cases, tightening.explained(verdict))
            with self._quietly():
                found = self._assessed(cases, verdict.iterate)
                objective = float(np.dot(family.finest.shares, [x.objective for x in cases]))
                if not tightening.margins and (lifted := self._adapted(found)):
                    warm = replace(warm, iterate=lifted)
                elif self._tightens and tightening.moves(found.values(), objective):
                    for member in family.finest.members:
                        member.composition.tighten(tightening.of(member.problem.case))
                    family.finest.renew()
                    warm = replace(warm, basis=self._record.basis)
                else:
                    result = self._result(cases, verdict, found)
                    if self._tightens:
                        result.summary["tightened"] = tightening.figures(result.objective)
                    return result
            grids = iter([self._grids.grid(self._grids.last, family.finest, None, warm)])
            del verdict, cases, found
            PETSc.garbage_cleanup(self._hierarchy.comm)

    @property
    def _tightens(self) -> bool:
        return self._verify is not None and self._verify.tighten

    @contextmanager
    def _quietly(self) -> Iterator[None]:
        """With the user's options. A step that overflows is rejected, and needs no warning."""
        with users_options(self._settings.petsc, self._hierarchy.comm), np.errstate(all="ignore"):
            yield

    def _assessed(self, cases: list[Response], optimum: Iterate) -> dict[int, Assessment]:
        """By the number of the case. Of samples, those that come nearest to each limit."""
        family, chosen = self._family, set(range(len(cases)))
        if family.samples:
            nearest = (np.argmax([x.excesses[n].max() for x in cases]) for n in cases[0].excesses)
            chosen = set(map(int, nearest)) or {0}
        own = cases
        if family.first.name is not None:
            own = list(map(Response, family.finest.members, family.finest.split(optimum)))
        tools = self._estimator, self._verify, self._aside, self._log.note
        return {k: Assessment(family.members[k], own[k], *tools) for k in sorted(chosen)}

    def _adapted(self, assessed: dict[int, Assessment]) -> Iterate | None:
        """Add a finer mesh if the goal needs one, and give the optimum on that."""
        if not self._goal:
            return None
        hierarchy, solved, [found] = self._hierarchy, self._family.finest, assessed.values()
        if not (finer := self._goal.next_level(hierarchy.levels[-1], found.estimate, found.aims)):
            return None
        hierarchy.extend([finer])
        self._set_up()
        return self._grids.lift(
            self._grids.last, solved, self._family.finest, found.optimum.iterate
        )

    def _solve(self, grids: Iterator[NestedGrid]) -> tuple[Verdict, Start | None]:
        """The verdict, and what a finer mesh would go on from."""
        finest, warm = self._family.finest, None
        early = (judge_dirichlet_data(x) or judge_balance(x.program) for x in finest.members)
        if verdict := next(filter(None, early), None):
            verdict = replace(verdict, iterate=finest.program.guess)
        else:
            with self._quietly():
                outcome, run = nested_iteration(grids, self._record.add)
                warm = Start(outcome.point.iterate, True, outcome.gamma, interior=outcome.interior)
                claim = outcome.status
                del outcome  # The judge needs the memory of its derivatives.
                verdict = judge(finest, self._levelled(warm.iterate), claim, run)
                warm = replace(warm, iterate=verdict.iterate)
                verdict = examined(
                    finest, verdict, partial(self._grids.run, self._grids.last, finest)
                )
        return with_caveats(finest, verdict, optimized=True), warm

    def _levelled(self, iterate: Iterate) -> Iterate:
        program = self._program
        if (gauge := program.gauge) is not None:
            for name in gauge.names:
                self._log.note(LEVELLED.format(name))
            return replace(iterate, state=gauge.levelled(iterate.state))
        if not program.floating:
            return iterate
        self._log.note(FLOATING)
        rise = dot(program.comm, program.weights, iterate.state - program.guess.state)
        state = iterate.state - rise / total(program.comm, program.weights)
        return replace(iterate, state=state)

    def rehearse(self) -> None:
        """Meet the refusals of the start, the method and the linear solver, on the first mesh."""
        settings = self._settings
        named = (settings.method, settings.linear) != (config.Choice(), config.Choice())
        if named or isinstance(settings.start, Path):
            with doubts.collecting(), self._quietly():
                grid = next(iter(self._grids))
                grid.run.max_steps = int(named)
                self._grids.method(grid.program, grid.start or Start(grid.program.guess), grid.run)

    def planned(self) -> dict[str, Any]:
        """The finest mesh's plan, as far as it is known at the first guess."""
        program, settings = self._program, self._settings
        layout = self._grids.layout(self._grids.last, self._family.finest)
        if settings.method.name == "auto":
            choose_method(program, Start(program.cold), layout.plan, layout)
        self._grids.linear(layout)  # which enters its options
        with np.errstate(all="ignore"):
            point = Point(program, program.cold)
            free = program.control.lower < program.control.upper
            # An unknown coefficient's action shows only once the state is solved for.
            whole = layout.plan["method"] not in ("reduced-space", "newton-cg")
            general = whole and settings.linear.name in GENERAL["linear"]
            if general and anywhere(layout.comm, point.linear.B.row_sums):
                system = newton_system(program, point, free, program.bounds.weights, convex=True)
                choose(system, layout, settings.linear.name)
        return layout.plan.stored()

    @one_thread()
    def simulate(self, *lines: Array) -> Result:
        """For these controls in each case."""
        finest, program = self._family.finest, self._program
        guesses = [
            replace(x.program.guess, control=x.packed(x.program.guess.state, own))
            for x, own in zip(finest.members, lines, strict=True)
        ]
        run, began = self._grids.run(self._grids.last, finest), time.perf_counter()
        with users_options(self._settings.petsc, self._hierarchy.comm):
            outcome = simulation(program, finest.join(guesses).control, run)
        self._record.add(run, time.perf_counter() - began)
        assert run.states is not None
        self._record.method, self._record.linear = "simulate", run.states.name
        self._record.plan = run.states.plan.stored()
        verdict = judge_simulation(outcome)
        control = finest.tight(verdict.iterate.state, verdict.iterate.control)
        iterate = replace(verdict.iterate, control=control, multiplier=program.guess.multiplier)
        verdict = with_caveats(finest, replace(verdict, iterate=iterate), optimized=False)
        return self._result(responses(finest, verdict.iterate), verdict)

    def _result(
        self, cases: list[Response], verdict: Verdict, assessed: dict[int, Assessment] | None = None
    ) -> Result:
        family, hierarchy = self._family, self._hierarchy
        found = concluded(assessed or {}, family.finest)
        fresh = None
        if family.fresh and verdict.status == "converged":
            with self._quietly():
                fresh = on_fresh_samples(family.fresh(), cases[0], self._aside)
        parts = [
            Result(case, hierarchy.levels, verdict, self._record, asked, *found.get(k, ()))
            for k, (case, asked) in enumerate(zip(cases, self._requested, strict=True))
        ]
        result = parts[0]
        if hierarchy.name is not None:
            result = CasesResult(parts, family.finest, verdict, family.samples, fresh)
        PETSc.garbage_cleanup(hierarchy.comm)
        garbage.expect(len(parts) * result.summary["nodes"] * len(result.times or [0]))
        return result

    def _aside(self, levels: list[Level], discretization: Discretization) -> Run:
        """For a simulation that leaves no record."""
        settings, layout = self._settings, discretization.layout(list(merged(levels[::-1])))
        states = StateSolver(layout, direct=settings.linear.name == "direct")
        limits = (
            settings.tolerance,
            settings.feasibility,
            max(settings.max_steps or STEPS, NEWTON_STEPS),
        )
        return Run(Auto(layout), *limits, states=states)
