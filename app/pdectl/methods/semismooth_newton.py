"""Inexact semismooth Newton, along the Moreau–Yosida path (Hintermüller and Kunisch).

    control = prox(control − gradient / cost),      multiplier = max(0, λ̄ + γm (state − bound))

Each stage solves this for one γ; γ grows until the state bounds hold. Where Newton cycles, a
proximal term raises the cost, and the stages lower it again.
"""

from __future__ import annotations

import os
from dataclasses import dataclass, replace

import numpy as np

from pdectl.linear.system import Triple
from pdectl.methods.infeasibility import certifies_infeasibility
from pdectl.methods.newton import NEAR, Watchdog, curves_upward, damped, newton_system
from pdectl.methods.optimality import Point
from pdectl.methods.run import Outcome, Run, Start
from pdectl.methods.scales import first_gamma, largest_curvature
from pdectl.parallel import Array, anywhere, largest
from pdectl.program import Iterate, Program

P = lambda k, d: float(os.environ.get(k, d))

NAME = "semismooth-newton"
ROUGH = P("ROUGH", 1e-2)
"""The residual to which a stage is solved if it is not the last."""
FORCING = P("FORCING", 1e-2)
"""The linear solves' tolerance while the active sets change."""


@dataclass(frozen=True, eq=False)
class Stage:
    anchor: Point
    """Where the stage starts, and the centre of its proximal term."""
    gamma: float | None
    proximal: float
    shift: Array | None = None

    def relax(self, program: Program) -> Program:
        control = program.control
        if self.proximal:
            control = control.anchored(self.anchor.iterate.control, self.proximal)
        return replace(program, control=control).penalized(self.gamma, self.shift)

    def is_last(self, point: Point, run: Run) -> bool:
        penalty = point.program.bounds.penalty
        return not self.proximal and run.feasible(point) and penalty in (None, self.gamma)

    def next(self, point: Point, run: Run, growth: float) -> Stage:
        program, gamma, shift = point.program, self.gamma, None
        if gamma and program.exact:
            missed = point.violation / (run.feasibility * point.spread or np.inf)
            gamma *= float(np.clip(2 * missed, 2, growth)) if missed > 1 else 1
            shift = point.iterate.multiplier if P("SHIFT", 1) else None
        elif gamma:
            gamma = min(growth * gamma, program.bounds.penalty or np.inf)
        proximal = self.proximal / growth
        return Stage(point, gamma, proximal if proximal > program.control.cost else 0.0, shift)


def semismooth_newton(program: Program, start: Start, run: Run, *, recover: bool = True) -> Outcome:
    """Without ``recover``, the first cycle or stall ends the method."""
    point = Point(program, start.iterate)
    stage, solved, growth = _first_stage(point, start), None, P("GROWTH", 10)
    while not run.accepts(point):
        if run.exhausted:
            return Outcome(point, "not-converged", stage.gamma)
        stuck = solved is not None and _stuck(solved.anchor, stage.anchor, run)
        reached, success = _solve_stage(stage, run, precisely=stuck)
        if success:
            point = reached
            if stage.gamma:
                run.record_path(point, stage.gamma)
            if stuck and certifies_infeasibility(point, stage.anchor):
                return Outcome(point, "infeasible", stage.gamma)
            if not run.accepts(point):
                solved, stage = stage, stage.next(point, run, growth**2 if stuck else growth)
        elif recover and not run.exhausted:
            proximal = max(10 * stage.proximal, 1e-3 * largest_curvature(point) * (solved is None))
            proximal = proximal or 10 * max(program.control.cost, 1e-2 * point.control_stiffness)
            gamma = stage.gamma and (solved.gamma if solved else first_gamma(point))
            if stage.proximal == 0:
                run.observer.note("Newton cycled or stalled; going on by continuation in the cost.")
            stage, growth = replace(stage, gamma=gamma, proximal=proximal), max(growth**0.7, 3)
        else:
            return Outcome(reached, "not-converged", stage.gamma)
    return Outcome(point, "converged", stage.gamma)


def newton_step(
    program: Program, point: Point, run: Run, tolerance: float, *, convex: bool = True
) -> Point | None:
    """One step for a program with a positive cost and no exact state bounds; None if it fails."""
    iterate, control, bounds = point.iterate, program.control, program.bounds
    multiplier, target, free = active_sets(program, point)
    state_weight = bounds.stiffness * (multiplier != 0)
    system = newton_system(program, point, free, state_weight, convex=convex)

    gradient = point.control_gradient(program, multiplier)
    if control.sparsity:
        gradient += control.sparsity * control.weights * np.sign(target)
    right = Triple(-point.state_gradient(multiplier), -gradient, -point.linear.residual)
    jump = np.where(free, 0.0, target - iterate.control)
    if anywhere(program.comm, jump != 0):
        right = Triple(*map(np.subtract, right, system.control_column(jump)))

    run.form(system)
    step, _, converged = run.solve(right, tolerance)
    step = step._replace(control=step.control + jump)
    if not convex and not (converged and curves_upward(system, step)) and not run.exhausted:
        return newton_step(program, point, run, tolerance)
    if not converged:
        return None
    multiplier = multiplier + state_weight * bounds.values(step.state, step.control)

    def advance(length: float) -> Iterate:
        moved = iterate.control + length * step.control
        return Iterate(
            iterate.state + length * step.state,
            control.clip(np.where(free, moved, target) if length == 1 else moved),
            iterate.adjoint + length * step.adjoint,
            multiplier if length == 1 else length * multiplier + (1 - length) * iterate.multiplier,
        )

    found = damped(point, step, advance)
    return found and found[0]


def active_sets(program: Program, point: Point) -> tuple[Array, Array, Array]:
    """The multiplier and control that the optimality conditions predict, and the free controls."""
    control = program.control
    multiplier = program.bounds.force(point.values)
    gradient = point.control_gradient(program, point.iterate.multiplier)
    trial = point.iterate.control - gradient / (control.cost * control.weights)
    return multiplier, *control.prox(trial, control.cost)


def _first_stage(point: Point, start: Start) -> Stage:
    program = point.program
    proximal = 0.0 if program.control.cost else 1e-3 * largest_curvature(point)
    if not program.bounded:
        return Stage(point, None, proximal)
    gamma, multiplier = first_gamma(point), start.iterate.multiplier
    if start.warm:
        weights = program.bounds.weights
        density = largest(program.comm, np.abs(multiplier[weights > 0]) / weights[weights > 0], 0.0)
        gamma = max(
            gamma,
            P("UP", 10) * start.gamma if start.gamma else 1e2 * density / (point.spread or np.inf),
        )
    shift = multiplier if program.exact and start.warm and P("WSHIFT", 1) else None
    return Stage(point, min(gamma, program.bounds.penalty or np.inf), proximal, shift)


def _solve_stage(stage: Stage, run: Run, *, precisely: bool) -> tuple[Point, bool]:
    point = stage.anchor
    program = stage.relax(point.program)
    watchdog = Watchdog(5 if program.model.quadratic else 10)
    residual, sets = np.inf, None
    while not run.exhausted:
        earlier, sets = sets, _signs(program, point)
        settled = earlier is not None and not anywhere(program.comm, sets != earlier)
        last = precisely or stage.is_last(point, run)
        tolerance = FORCING
        if settled and last:
            floor = 1e-6 if program.model.quadratic else residual
            tolerance = min(FORCING, max(0.3 * run.tolerance / (residual or 1), floor))
        convex = program.model.quadratic or residual > NEAR
        stepped = newton_step(program, point, run, tolerance, convex=convex)
        if stepped is None:
            run.record(NAME, point, run.residual(point, program), gamma=stage.gamma)
            break
        point, residual = stepped, run.residual(stepped, program)
        run.record(NAME, point, residual, gamma=stage.gamma)
        last = precisely or stage.is_last(point, run)
        if residual <= (run.tolerance if last else ROUGH):
            return point, True
        if watchdog.barks(residual) or not np.isfinite(residual):
            break
    return point, False


def _signs(program: Program, point: Point) -> Array:
    multiplier, _, free = active_sets(program, point)
    return np.concatenate([multiplier != 0, free])


def _stuck(earlier: Point, later: Point, run: Run) -> bool:
    """Whether a larger γ did not bring the state nearer to its bounds."""
    return not run.feasible(later) and 0.8 < later.violation / (earlier.violation or np.inf) < 1.25
