"""From a hierarchy of discretizations to a checked result."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from petsc4py import PETSc

from pdectl import config
from pdectl.adaptation import Goal, merged
from pdectl.assess.accuracy import Estimate, Estimator
from pdectl.assess.real_part.check import Check
from pdectl.assess.real_part.response import Response
from pdectl.discrete.discretize import Discretization
from pdectl.driver import adapted, garbage, resuming, starts
from pdectl.driver.carrying import Lift
from pdectl.driver.checking.assessment import Assessment
from pdectl.driver.checking.checks import require_room
from pdectl.driver.checking.tightening import Tightening
from pdectl.driver.choices import GENERAL, chosen, require_general
from pdectl.driver.free_of_cost import examined
from pdectl.driver.incumbent import no_worse
from pdectl.driver.levels import Hierarchy
from pdectl.driver.threads import one_thread
from pdectl.driver.watching import Log
from pdectl.geometry.level import Level
from pdectl.linear import SOLVERS, SOLVERS_IN_TIME
from pdectl.linear.auto import Auto
from pdectl.linear.equation.state_solver import StateSolver
from pdectl.linear.low_rank.borders import Bordered
from pdectl.linear.petsc.options import users_options
from pdectl.linear.plan import choose
from pdectl.methods import METHODS
from pdectl.methods.auto import choose_method
from pdectl.methods.certificates.optimality import Point
from pdectl.methods.escape import past_saddles
from pdectl.methods.nested import NestedGrid, nested_iteration
from pdectl.methods.newton import newton_system
from pdectl.methods.run import Run, Start
from pdectl.methods.simulation import simulation
from pdectl.program import Iterate, Layout, Program
from pdectl.results import signals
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
from pdectl.runtime.plan import GIVEN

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
FAR = 1e-2
"""A first guess with a larger error is taken through the coarser meshes."""


class Driver:
    def __init__(
        self,
        hierarchy: Hierarchy,
        settings: config.SolverSettings,
        log: Log,
        checkpoints: Checkpoints | None = None,
        verify: config.Verification = "none",
    ) -> None:
        self._verify = None if verify == "none" else verify
        self._hierarchy, self._settings = hierarchy, settings
        self._log, self._checkpoints = log, checkpoints
        self._given: object = settings.start
        self._method = chosen(METHODS, settings.method, "method")
        solvers = SOLVERS_IN_TIME if hierarchy.finest.problem.time else SOLVERS
        name = settings.linear.name
        if name in SOLVERS and name not in solvers:
            message = f"`{name}` does not work with `time`; these do: {', '.join(solvers)}"
            raise InputError(message, ("solver", "linear"))
        self._linear = chosen(solvers, settings.linear, "linear")
        names = settings.method.name, settings.linear.name
        self._record = Record(*names, log.began, log.notes, settings.feasibility)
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
        hierarchy = self._hierarchy
        self._requested, _ = hierarchy.requested(), hierarchy.finest.program
        where = "finest" if self._goal else self._settings.accuracy
        self._estimator = Estimator(hierarchy.levels, where, self._log.note)
        require_general(hierarchy.finest, self._settings)
        if self._verify is not None:
            require_room(self._verify, hierarchy.finest)

    @property
    def _program(self) -> Program:
        return self._hierarchy.finest.program

    @one_thread()
    def optimize(self, start: Result | Path | None = None) -> Result:
        """Solve and assess; then go on from that optimum, on a finer mesh or in tighter bounds."""
        self._given = start or self._settings.start
        hierarchy, grids, tightening = self._hierarchy, self._grids(), Tightening()
        while True:
            verdict, warm = self._solve(grids)
            optimum = Response(hierarchy.finest, verdict.iterate)
            if warm is None or verdict.status != "converged":
                return self._result(optimum, tightening.explained(verdict))
            with self._quietly():
                found = Assessment(
                    hierarchy, optimum, self._estimator, self._verify, self._aside, self._log.note
                )
                if not tightening.margins and (lifted := self._adapted(found)):
                    warm = replace(warm, iterate=lifted)
                elif self._tightens and found.check and tightening.moves(optimum, found.check):
                    hierarchy.finest.composition.tighten(tightening.margins)
                    warm = replace(warm, basis=self._record.basis)
                else:
                    result = self._result(optimum, verdict, found.conclude(), found.check)
                    if self._tightens:
                        result.summary["tightened"] = tightening.figures(result.objective)
                    return result
            grids = iter([self._grid(len(hierarchy.levels) - 1, hierarchy.finest, None, warm)])
            del verdict, optimum, found
            PETSc.garbage_cleanup(hierarchy.comm)

    @property
    def _tightens(self) -> bool:
        return self._verify is not None and self._verify.tighten

    @contextmanager
    def _quietly(self) -> Iterator[None]:
        """With the user's options. A step that overflows is rejected, and needs no warning."""
        with users_options(self._settings.petsc, self._hierarchy.comm), np.errstate(all="ignore"):
            yield

    def _adapted(self, found: Assessment) -> Iterate | None:
        """Add a finer mesh if the goal needs one, and give the optimum on that."""
        hierarchy, solved = self._hierarchy, self._hierarchy.finest
        finer = self._goal and self._goal.next_level(
            hierarchy.levels[-1], found.estimate, found.aims
        )
        if not finer:
            return None
        hierarchy.extend([finer])
        self._set_up()
        return self._lift(
            len(hierarchy.levels) - 1, solved, hierarchy.finest, found.optimum.iterate
        )

    def _solve(self, grids: Iterator[NestedGrid]) -> tuple[Verdict, Start | None]:
        """The verdict, and what a finer mesh would go on from."""
        finest, warm = self._hierarchy.finest, None
        verdict = judge_dirichlet_data(finest) or judge_balance(self._program)
        if verdict is None:
            with self._quietly():
                outcome, run = nested_iteration(grids, self._record.add)
                warm = Start(outcome.point.iterate, True, outcome.gamma, interior=outcome.interior)
                claim = outcome.status
                del outcome  # The judge needs the memory of its derivatives.
                verdict = judge(finest, self._levelled(warm.iterate), claim, run)
                warm = replace(warm, iterate=verdict.iterate)
                new_run = partial(self._run, len(self._hierarchy.levels) - 1, finest)
                verdict = examined(finest, verdict, new_run)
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
            with doubts.collecting(), users_options(settings.petsc, self._hierarchy.comm):
                grid = next(self._grids())
                grid.run.max_steps = int(named)
                with np.errstate(all="ignore"):
                    self._method(grid.program, grid.start or Start(grid.program.guess), grid.run)

    def planned(self) -> dict[str, Any]:
        """The finest mesh's plan, as far as it is known at the first guess."""
        program, settings = self._program, self._settings
        layout = self._layout(len(self._hierarchy.levels) - 1, self._hierarchy.finest)
        if settings.method.name == "auto":
            choose_method(program, Start(program.cold), layout.plan)
        self._linear(layout)  # which enters its options
        with np.errstate(all="ignore"):
            point, free = (
                Point(program, program.cold),
                program.control.lower < program.control.upper,
            )
            # An unknown coefficient's action shows only once the state is solved for.
            whole = layout.plan["method"] != "reduced-space"
            general = whole and settings.linear.name in GENERAL["linear"]
            if general and anywhere(layout.comm, point.linear.B.row_sums):
                system = newton_system(program, point, free, program.bounds.weights, convex=True)
                choose(system, layout, settings.linear.name)
        return layout.plan.stored()

    @one_thread()
    def simulate(self, lines: Array) -> Result:
        control = self._hierarchy.finest.packed(self._program.guess.state, lines)
        run = self._run(len(self._hierarchy.levels) - 1, self._hierarchy.finest)
        began = time.perf_counter()
        with users_options(self._settings.petsc, self._hierarchy.comm):
            outcome = simulation(self._program, control, run)
        self._record.add(run, time.perf_counter() - began)
        assert run.states is not None
        self._record.method, self._record.linear = "simulate", run.states.name
        self._record.plan = run.states.plan.stored()
        verdict = judge_simulation(outcome)
        state = verdict.iterate.state
        control = self._hierarchy.finest.composition.tight(state, verdict.iterate.control)
        multiplier = self._program.guess.multiplier
        verdict = replace(
            verdict, iterate=replace(verdict.iterate, control=control, multiplier=multiplier)
        )
        verdict = with_caveats(self._hierarchy.finest, verdict, optimized=False)
        return self._result(Response(self._hierarchy.finest, verdict.iterate), verdict)

    def _result(
        self,
        response: Response,
        verdict: Verdict,
        estimate: Estimate | None = None,
        check: Check | None = None,
    ) -> Result:
        hierarchy = self._hierarchy
        result = Result(
            response, hierarchy.levels[-1], verdict, self._record, self._requested, estimate, check
        )
        PETSc.garbage_cleanup(hierarchy.comm)
        garbage.expect(result.summary["nodes"] * len(result.times or [0]))
        return result

    def _grids(self) -> Iterator[NestedGrid]:
        hierarchy, checkpoints, given = self._hierarchy, self._checkpoints, self._given
        last = len(hierarchy.levels) - 1
        first = 0 if self._settings.nested else last
        if checkpoints is not None and checkpoints.resumed_level is not None:
            first = checkpoints.resumed_level
        elif isinstance(given, Result | Path) and self._settings.nested:
            first = starts.level_for(hierarchy, given)
            if 0 < first == last and self._is_far():
                first = 0

        coarser: Discretization | None = None
        begun = False
        for index in range(first, last + 1):
            level = hierarchy.levels[index]
            try:
                with doubts.collecting():  # What a coarser mesh misses is no doubt on the result.
                    discretization = (
                        hierarchy.finest if index == last else hierarchy.discretize(index)
                    )
                    _ = discretization.program
            except InputError:  # such as a region that this coarse mesh does not resolve
                coarser = None
                continue
            lift = None
            if coarser is not None and level.prolongation is not None:
                lift = partial(self._lift, index, coarser, discretization)
            start = None if begun else self._start(discretization)
            yield self._grid(index, discretization, lift, start)
            coarser, begun = discretization, True

    def _grid(
        self,
        index: int,
        discretization: Discretization,
        lift: Callable[[Iterate], Iterate] | None,
        start: Start | None,
    ) -> NestedGrid:
        if self._checkpoints is not None:
            signals.defer()  # The set-up is over: a signal now waits for a checkpoint.
        count = len(self._hierarchy.levels)
        self._log.level(index, count, discretization.domain.grid.node_count)
        method, new_run = self._method, partial(self._run, index, discretization)
        if finest := index == count - 1:
            given = partial(self._own_start, discretization)
            method = no_worse(past_saddles(method, new_run), discretization, given)
        return NestedGrid(discretization.program, method, new_run(), lift, finest, start)

    def _lift(
        self, index: int, coarser: Discretization, finer: Discretization, optimum: Iterate
    ) -> Iterate:
        self._estimator.observe(index - 1, coarser, optimum)
        prolongation = self._hierarchy.levels[index].prolongation
        assert prolongation is not None
        return Lift(coarser, finer, prolongation)(optimum)

    def _is_far(self) -> bool:
        """On the finest mesh, the border of an active state bound would move by one cell a step."""
        start = self._start(self._hierarchy.finest) if self._program.bounded else None
        if start is None or start.basis:  # A reduced model finds any active set at once.
            return False
        point = Point(self._program, start.iterate)
        residual = point.residual(self._program, self._settings.feasibility)
        return max(residual, point.relative_violation) > FAR

    def _start(self, discretization: Discretization) -> Start | None:
        if self._checkpoints is not None and self._record.resumed:
            return resuming.resumed(discretization, self._checkpoints)
        return starts.from_earlier(self._hierarchy, discretization, self._given)

    def _own_start(self, discretization: Discretization) -> Iterate | None:
        if self._given is None:
            return None
        start = starts.from_earlier(self._hierarchy, discretization, self._given)
        return start.iterate if start else discretization.program.guess

    def _layout(self, index: int, discretization: Discretization) -> Layout:
        """The linear solvers' view of a mesh, with a plan that has the user's choices."""
        layout = discretization.layout(self._hierarchy.prolongations(index))
        for part in ("method", "linear"):
            if (name := getattr(self._settings, part).name) != "auto":
                layout.plan.decide(part, name, GIVEN)
        return replace(layout, note=self._log.note)

    def _aside(self, levels: list[Level], discretization: Discretization) -> Run:
        """For a simulation that leaves no record."""
        settings, layout = self._settings, discretization.layout(list(merged(levels[::-1])))
        states = StateSolver(layout, direct=settings.linear.name == "direct")
        limits = settings.tolerance, settings.feasibility, max(settings.max_steps, NEWTON_STEPS)
        return Run(Auto(layout), *limits, states=states)

    def _run(self, index: int, discretization: Discretization) -> Run:
        settings, hierarchy = self._settings, self._hierarchy
        layout = self._layout(index, discretization)
        run = Run(
            Bordered(self._linear(layout)),
            settings.tolerance,
            settings.feasibility,
            settings.max_steps,
            index,
            hierarchy.levels[index].grid.node_count,
            self._log,
            exact=discretization.program.exact,
            states=StateSolver(layout, direct=settings.linear.name == "direct"),
            plan=layout.plan,
        )
        if (checkpoints := self._checkpoints) is not None:
            rounds = hierarchy.levels[index].rounds
            past = partial(self._record.so_far, run, time.perf_counter())
            run.save = lambda start: checkpoints.offer(
                lambda: resuming.saved(discretization, index, rounds, start, past())
            )
        return run
