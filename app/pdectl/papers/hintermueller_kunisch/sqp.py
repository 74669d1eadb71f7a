"""Sequential quadratic programming, for active-set steps that overshoot the control's bounds.

A nonlinear PDE that is linearised at such a control could end on another of its solutions, as on a
negative temperature. So the steps go on with the quadratic model of the last point that was near
the bounds, until they are near them again.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pdectl.linear.system import KKT, Triple
from pdectl.methods.certificates.optimality import Point
from pdectl.papers.hintermueller_kunisch.damping import damped
from pdectl.program import Hessian, Iterate, Linearization
from pdectl.runtime.parallel import Array, anywhere, largest

OVERSHOOT = 0.5
"""How far beyond its bound a control is still near it, as a share of the control's range."""


class QuadraticModel:
    """The linearised PDE, and the objective with the convex part of the Lagrangian's Hessian."""

    quadratic = True

    def __init__(self, origin: Point) -> None:
        self.origin, model = origin, origin.program.model
        self.tracking = model.tracking  # no step depends on its values
        self._hessian = hessian = model.hessian(origin.iterate, convex=True)
        A, B, free = origin.linear.A, origin.linear.B, np.ones(len(origin.iterate.control), bool)
        self._slope = KKT(hessian.H, hessian.R, hessian.N, A, B, free, origin.balance)

    def linearize(self, state: Array, control: Array) -> Linearization:
        at, linear = self.origin.iterate, self.origin.linear
        change = self._slope @ Triple(state - at.state, control - at.control, np.zeros(len(state)))
        return replace(
            linear,
            gradient=linear.gradient + change.state,
            control_gradient=linear.control_gradient + change.control,
            residual=linear.residual + change.adjoint,
            load=linear.load + np.abs(linear.B @ (control - at.control)),
        )

    def hessian(self, iterate: Iterate, *, convex: bool) -> Hessian:
        return self._hessian


def origin_of(point: Point) -> Point:
    """The last point of the problem itself."""
    model = point.program.model
    return model.origin if isinstance(model, QuadraticModel) else point


def move_to(point: Point, goal: Iterate) -> Point | None:
    """On the quadratic model if the goal overshoots, and otherwise damped; None if that fails."""
    origin = origin_of(point)
    if not origin.program.model.quadratic and _overshoots(origin, goal.control):
        model = QuadraticModel(origin) if point is origin else point.program.model
        return Point(replace(origin.program, model=model), goal)
    at = origin.iterate
    step = Triple(goal.state - at.state, goal.control - at.control, goal.adjoint - at.adjoint)

    def advance(length: float) -> Iterate:
        if length == 1:
            return goal
        return Iterate(
            at.state + length * step.state,
            at.control + length * step.control,
            at.adjoint + length * step.adjoint,
            length * goal.multiplier + (1 - length) * at.multiplier,
        )

    found = damped(origin, step, lambda length: Point(origin.program, advance(length)))
    return found and found[0]


def _overshoots(origin: Point, goal: Array) -> bool:
    control, comm = origin.program.control, origin.comm
    clipped = control.clip(goal)
    size = largest(comm, np.maximum(np.abs(clipped), np.abs(origin.iterate.control)))
    leeway = OVERSHOOT * np.minimum(control.upper - control.lower, size)
    return anywhere(comm, np.abs(goal - clipped) > leeway)
