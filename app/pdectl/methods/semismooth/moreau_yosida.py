"""Inexact semismooth Newton, along the Moreau–Yosida path.

Each stage solves the penalised problem for one γ, shifted by the first guess's multiplier λ̄, and
γ grows until the state bounds hold. Full steps are taken as long as they help, then a line search.
If that stalls too, a proximal term raises the cost, and the following stages lower it again.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import Field

from pdectl.algebra import per_weight
from pdectl.methods.certificates.infeasibility import certifies_infeasibility
from pdectl.methods.certificates.optimality import Point
from pdectl.methods.constants import (
    CUT_OFF,
    FORCING,
    GAMMA_GROWTH,
    GAMMA_MARGIN,
    HASTY,
    PATIENT,
    PROGRESS,
    PROXIMAL,
    RISES,
    ROUGH,
    SETTLED,
    SETTLING,
    STUCK,
    WARM_VIOLATION,
)
from pdectl.methods.filter import Filter
from pdectl.methods.hessian import GaussNewton
from pdectl.methods.newton import Watchdog
from pdectl.methods.run import Outcome, Run, Start
from pdectl.methods.scales import first_gamma, largest_curvature
from pdectl.methods.semismooth.step import along_kinks, newton_step, predict
from pdectl.program import Program
from pdectl.runtime.parallel import Array, anywhere, largest

NAME = "semismooth-newton"

type Forcing = float | Literal["auto", "engel"]


def semismooth_newton(
    program: Program,
    start: Start,
    run: Run,
    *,
    forcing: Annotated[float, Field(gt=0, lt=1)] | Literal["auto", "engel"] = "auto",
    cost_continuation: bool = False,
) -> Outcome:
    """``forcing`` is the linear solves' tolerance; Engel's is min(residual, 0.5).

    With ``cost_continuation`` a cold start begins at a high cost (Schiela and Ulbrich).
    """
    return Continuation(run, forcing, patient=True).follow(program, start, cost_continuation)


def hasty_newton(program: Program, start: Start, run: Run) -> Outcome:
    """Gives up at the first stall, for when another method stands by."""
    return Continuation(run, "auto", patient=False).follow(program, start)


@dataclass(frozen=True, eq=False)
class Stage:
    anchor: Point
    gamma: float | None
    proximal: float
    centre: Array
    """Of the proximal term."""
    shift: Array | None = None

    def relax(self, program: Program) -> Program:
        control = program.control
        if self.proximal:
            control = control.anchored(self.centre, self.proximal)
        return replace(program, control=control).penalized(self.gamma, self.shift)


class Solved(NamedTuple):
    """What is kept of a stage: its γ, and the violation that it began with."""

    gamma: float | None
    violation: float


class Continuation:
    def __init__(self, run: Run, forcing: Forcing, *, patient: bool) -> None:
        self._run, self._forcing, self._patient = run, forcing, patient
        self._growth = GAMMA_GROWTH

    def follow(self, program: Program, start: Start, high_cost: bool = False) -> Outcome:
        run, point = self._run, Point(program, start.iterate)
        stage, solved = _first_stage(point, start, high_cost), None
        while not run.accepts(point):
            stuck = solved is not None and _stuck(solved.violation, stage.anchor, run)
            reached, success = self._solve(stage, precisely=stuck)
            if not success and (run.exhausted or not self._patient):
                return Outcome(reached, "not-converged", stage.gamma)
            if not success:
                stage = self._milder(stage, solved)
                continue
            point = reached
            if stage.gamma:
                run.record_path(point, stage.gamma)
            if stuck and certifies_infeasibility(point, stage.anchor):
                return Outcome(point, "infeasible", stage.gamma)
            if not run.accepts(point):
                solved = Solved(stage.gamma, stage.anchor.violation)
                stage = self._stricter(stage, point, self._growth ** (1 + stuck))
        return Outcome(point, "converged", stage.gamma)

    def _solve(self, stage: Stage, *, precisely: bool) -> tuple[Point, bool]:
        run, point = self._run, stage.anchor
        program = stage.relax(point.program)
        watchdog = Watchdog(HASTY if program.model.quadratic and not self._patient else PATIENT)
        residual, active, lost, rises = np.inf, None, 0.0, 0
        fit, judge = GaussNewton(), None if program.model.quadratic else Filter(point.work or 1.0)
        while not run.exhausted and lost < CUT_OFF[self._patient]:
            earlier, active = active, (prediction := predict(program, point)).active_sets
            settled = earlier is not None and not anywhere(program.comm, active != earlier)
            tolerance = self._tolerance(program, residual, settled and self._is_last(stage, point))
            # With state bounds alone, full steps converge even when the residual rises on the way.
            search = rises > RISES or anywhere(program.comm, ~prediction.free)
            along = along_kinks if search else None
            stepped = newton_step(
                program,
                point,
                run,
                tolerance,
                prediction,
                convex=fit.pays(point),
                judge=judge,
                search=along,
            )
            if stepped is None:
                run.record(NAME, point, run.residual(point, program), gamma=stage.gamma)
                break
            point, length = stepped
            before, residual = residual, run.residual(point, program)
            run.record(NAME, point, residual, gamma=stage.gamma)
            # With a proximal term, the residual is small long before the active sets settle.
            rough = ROUGH**2 if stage.proximal else ROUGH
            strict = precisely or length < 0.5 or self._is_last(stage, point)
            if residual <= (run.tolerance if strict else rough):
                return point, True
            if not precisely and stage.proximal and run.accepts(point):
                return point, True
            lost += search * (1 - length)
            rises += residual > PROGRESS * before
            if watchdog.stalls(residual) or not np.isfinite(residual):
                break
        return point, False

    def _tolerance(self, program: Program, residual: float, final: bool) -> float:
        if self._forcing == "engel":
            return min(residual, 0.5)
        if not isinstance(self._forcing, str):
            return self._forcing
        return final_forcing(program, residual, self._run) if final else SETTLING

    def _is_last(self, stage: Stage, point: Point) -> bool:
        reached = point.program.bounds.penalty in (None, stage.gamma)
        return reached and not stage.proximal and self._run.feasible(point)

    def _stricter(self, stage: Stage, point: Point, growth: float) -> Stage:
        program, gamma, bounds = point.program, stage.gamma, point.program.bounds
        if gamma and program.exact:
            # A node that is not active yet needs another step, not a larger γ.
            force = stage.relax(program).bounds.force(point.values)
            gaps = np.abs(point.values - np.where(force > 0, bounds.upper, bounds.lower))
            held = force * point.iterate.multiplier > 0
            shares = per_weight(gaps[held], point.ranges[held])
            missed = largest(program.comm, shares, 0.0) / self._run.feasibility
            gamma *= float(np.clip(GAMMA_MARGIN * missed, 1, growth)) if missed > 1 else 1
        elif gamma:
            gamma = min(growth * gamma, program.bounds.penalty or np.inf)
        proximal = stage.proximal / growth
        proximal = proximal if proximal > program.control.cost else 0.0
        return Stage(point, gamma, proximal, point.iterate.control, stage.shift)

    def _milder(self, stage: Stage, solved: Solved | None) -> Stage:
        """Back to the last stage's γ, with a higher cost; from there on in smaller strides."""
        self._run.observer.note("Newton cycled or stalled; going on by continuation in the cost.")
        self._growth, point = max(self._growth**0.7, 3), stage.anchor
        least = GAMMA_GROWTH * point.program.control.cost
        least = PROXIMAL["stalled"] * largest_curvature(point) if solved is None else least
        gamma = stage.gamma and (solved.gamma if solved else min(stage.gamma, first_gamma(point)))
        return replace(stage, gamma=gamma, proximal=max(GAMMA_GROWTH * stage.proximal, least))


def final_forcing(program: Program, residual: float, run: Run) -> float:
    """The linear solves' tolerance once the active sets have settled."""
    needed = FORCING * run.tolerance / (residual or 1.0)
    return min(SETTLING, max(needed, SETTLED if program.model.quadratic else residual))


def _first_stage(point: Point, start: Start, high_cost: bool) -> Stage:
    program, iterate = point.program, point.iterate
    raised = not program.control.cost or (high_cost and not start.warm)
    proximal = (
        PROXIMAL["warm" if start.warm else "cold"] * largest_curvature(point) if raised else 0.0
    )
    if not program.bounded:
        return Stage(point, None, proximal, iterate.control)
    gamma, weights = first_gamma(point), program.bounds.weights
    if start.gamma:
        gamma = max(gamma, GAMMA_GROWTH * start.gamma)
    elif start.warm:
        density = largest(
            program.comm, np.abs(iterate.multiplier[weights > 0]) / weights[weights > 0], 0.0
        )
        gamma = max(gamma, density / (WARM_VIOLATION * point.spread or np.inf))
    shift = iterate.multiplier if program.exact and start.warm else None
    return Stage(
        point, min(gamma, program.bounds.penalty or np.inf), proximal, iterate.control, shift
    )


def _stuck(earlier: float, later: Point, run: Run) -> bool:
    """Whether a larger γ did not bring the state nearer to its bounds."""
    return not run.feasible(later) and STUCK < later.violation / (earlier or np.inf) < 1 / STUCK
