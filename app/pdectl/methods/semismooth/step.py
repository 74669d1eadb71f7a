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
from pdectl.methods.newton import damped, descending, newton_system
from pdectl.methods.run import Run
from pdectl.methods.semismooth.line_search import exact_length, kinks_of
from pdectl.parallel import Array, anywhere, dot
from pdectl.program import Iterate, Program


class Prediction(NamedTuple):
    """What the optimality conditions make of an iterate."""

    multiplier: Array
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
    return Prediction(
        program.bounds.force(point.values), trial, *control.prox(trial, control.costs)
    )


def newton_step(
    program: Program,
    point: Point,
    run: Run,
    tolerance: float,
    prediction: Prediction | None = None,
    *,
    convex: bool = True,
    search: Search | None = None,
) -> tuple[Point, float] | None:
    """The next point and the step's length; None if the linear solver or the damping fails."""
    iterate, control, bounds = point.iterate, program.control, program.bounds
    prediction = prediction or predict(program, point)
    multiplier, _, target, free = prediction
    state_weight = bounds.stiffness * (multiplier != 0)
    gradient = point.control_gradient(program, multiplier)
    if control.sparsity:
        gradient += control.sparsities * control.weights * np.sign(target)
    right = Triple(-point.state_gradient(multiplier), -gradient, -point.linear.residual)
    del gradient
    jump = compact(np.where(free, 0.0, target - iterate.control))
    jumps = anywhere(program.comm, jump != 0)

    def attempt(convex: float) -> tuple[KKT, Solution]:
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
    return damped(point, step, advance, length)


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
    curvature += sum(b.weight * b.read(comm, step) ** 2 for b in system.borders)
    kinks = [
        kinks_of(prox, prediction.trial, move, prediction.free, stiffness),
        kinks_of(
            excess, point.values + bounds.offset, rise, prediction.multiplier != 0, bounds.stiffness
        ),
    ]
    return exact_length(comm, max(curvature, 0.0), kinks)
