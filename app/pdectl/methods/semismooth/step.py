"""One semismooth Newton step, for a program with a positive cost and no exact state bounds.

control = prox(control − gradient / cost),      multiplier = max(0, λ̄ + γm (state − bound))
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pdectl.algebra import compact
from pdectl.linear.system import KKT, Solution, Triple
from pdectl.methods.certificates.optimality import Point
from pdectl.methods.filter import Filter, Ray, Trial
from pdectl.methods.forward import mended
from pdectl.methods.hessian import descending
from pdectl.methods.newton import newton_system
from pdectl.methods.run import Run
from pdectl.methods.semismooth.line_search import exact_length, kinks_of
from pdectl.program import Iterate, Program
from pdectl.runtime.parallel import Array, anywhere, dot


class Prediction(NamedTuple):
    """What the optimality conditions make of an iterate."""

    multiplier: Array
    slope: Array
    """The multiplier row's block: γm on the active set."""
    trial: Array
    """The control before the prox."""
    control: Array
    free: Array

    @property
    def active_sets(self) -> Array:
        return np.concatenate([self.multiplier != 0, ~self.free])


type Search = Callable[[Program, Point, Prediction, KKT, Triple, Array], float]
"""The length of a step, which leads to the multipliers that are given last."""


def predict(program: Program, point: Point) -> Prediction:
    control = program.control
    gradient = point.control_gradient(program, point.iterate.multiplier)
    trial = point.iterate.control - gradient / (control.costs * control.weights)
    row = program.bounds.force(point.values), program.bounds.force_slope(point.values)
    return Prediction(*row, trial, *control.prox(trial, control.costs))


def newton_step(
    program: Program,
    point: Point,
    run: Run,
    tolerance: float,
    prediction: Prediction | None = None,
    *,
    convex: bool = True,
    judge: Filter | None = None,
    search: Search | None = None,
) -> tuple[Point, float] | None:
    """The next point and the step's length; None if the linear solver or the line search fails.

    ``search`` finds the length for the linearised problem. A nonlinear one's is then halved until
    the ``judge`` accepts it.
    """
    iterate, control = point.iterate, program.control
    prediction = prediction or predict(program, point)
    multiplier, state_weight, _, target, free = prediction
    gradient = point.control_gradient(program, multiplier)
    if control.sparsity:
        gradient += control.sparsities * control.weights * np.sign(target)
    right = Triple(-point.state_gradient(multiplier), -gradient, -point.linear.residual)
    del gradient
    jump = compact(np.where(free, 0.0, target - iterate.control))
    jumps = anywhere(program.comm, jump != 0)

    def attempt(convex: bool) -> tuple[KKT, Solution]:
        system = newton_system(program, point, free, state_weight, convex=convex)
        run.form(system)
        rest = right.plus(system.control_column(jump), -1) if jumps else right
        found = run.solve(rest, tolerance)
        return system, found._replace(step=found.step._replace(control=found.step.control + jump))

    system, (step, _, converged) = descending(attempt, run, convex=convex)
    if not converged:
        return None
    multiplier = multiplier + state_weight * point.slopes.values(step.state, step.control)

    def advance(length: float) -> Iterate:
        if length == 1:
            u = control.clip(np.where(free, iterate.control + step.control, target))
            return Iterate(
                iterate.state + step.state, u, iterate.adjoint + step.adjoint, multiplier
            )
        return Iterate(
            iterate.state + length * step.state,
            control.clip(iterate.control + length * step.control),
            iterate.adjoint + length * step.adjoint,
            length * multiplier + (1 - length) * iterate.multiplier,
        )

    length = search(program, point, prediction, system, step, multiplier) if search else 1.0
    if program.model.quadratic:
        return Point(point.program, advance(length)), length
    ray = _PenaltyRay(program, point, step, advance, run)
    found = (judge or Filter(point.work or 1.0)).search(ray, length)
    return found and (found.trial.point, found.length)


class _PenaltyRay(Ray[Trial]):
    """The trial points along a step, with their penalised objective."""

    def __init__(
        self,
        program: Program,
        point: Point,
        step: Triple,
        advance: Callable[[float], Iterate],
        run: Run,
    ) -> None:
        self._run = run
        self._program, self._point, self.step, self._advance = program, point, step, advance
        comm, u, control = program.comm, point.iterate.control, program.control
        on_control = point.linear.control_gradient + control.gradient(u)
        on_control += control.sparsities * control.weights * np.sign(u)
        rise = point.slopes.values(step.state, step.control)
        self.slope = dot(comm, point.linear.gradient, step.state)
        self.slope += dot(comm, on_control, step.control)
        self.slope += dot(comm, program.bounds.force(point.values), rise)

    def at(self, length: float) -> Trial:
        start, program = self._point, self._program
        if not length:
            return Trial(start, sum(program.terms(start.iterate).values()), start.linear.residual)
        point = Point(start.program, self._advance(length))
        # The bounds' clipping is the business of the active sets. The search looks past it.
        clipped = point.iterate.control - start.iterate.control - length * self.step.control
        move = self.step._replace(control=self.step.control + clipped / length)
        solved = mended(point, start, move, length, self._run)
        value = sum(program.terms(solved.iterate).values())
        if solved is not point:
            return Trial(solved, value, solved.linear.residual)
        midway = program.control.gradient(point.iterate.control - clipped / 2)
        value -= dot(program.comm, clipped, point.linear.control_gradient + midway)
        return Trial(point, value, point.linear.residual + point.linear.B @ clipped)


def along_kinks(
    program: Program,
    point: Point,
    prediction: Prediction,
    system: KKT,
    step: Triple,
    multiplier: Array,
) -> float:
    control, bounds, comm = program.control, program.bounds, program.comm
    change = control.curvature @ step.control - system.B.transposed_times(step.adjoint)
    change += point.slopes.on_control(multiplier - point.iterate.multiplier)
    stiffness = control.costs * control.weights
    threshold = np.broadcast_to(control.sparsities / control.costs, stiffness.shape)
    move, rise = step.control - change / stiffness, point.slopes.values(step.state, step.control)

    def prox(trial: Array, at: Array | slice) -> Array:
        shrunk = np.sign(trial) * np.maximum(np.abs(trial) - threshold[at], 0)
        return np.asarray(np.clip(shrunk, control.lower[at], control.upper[at]))

    def excess(values: Array, at: Array | slice) -> Array:
        return np.asarray(values - np.clip(values, bounds.lower[at], bounds.upper[at]))

    curvature = dot(comm, step.state, system.H @ step.state)
    curvature += dot(comm, stiffness * prediction.free, move**2)
    curvature += sum(b.weights @ b.read(comm, step) ** 2 for b in system.borders)
    kinks = [
        kinks_of(prox, prediction.trial, move, prediction.free, stiffness),
        kinks_of(
            excess, point.values + bounds.offset, rise, prediction.multiplier != 0, bounds.stiffness
        ),
    ]
    return exact_length(comm, max(curvature, 0.0), kinks)
