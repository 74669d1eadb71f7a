"""The state of a primal-dual interior-point method, with  s z = μ m  at each bounded node."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pdectl.algebra import per_weight
from pdectl.linear.system import KKT, Triple
from pdectl.methods.certificates.optimality import Point
from pdectl.methods.interior.barriers import Absolute, Barrier, Bound
from pdectl.methods.newton import NEAR, damped, descending, newton_system
from pdectl.methods.run import Run
from pdectl.parallel import Array, count, largest, norm1, smallest, total
from pdectl.program import Iterate

COLD, WARM = 1e-1, 1e-2
"""The first μ, as a share of the work that the bounds may have to do."""
LEEWAY = 0.1
"""The share of the allowed violation by which a step may miss a state bound."""


class Direction(NamedTuple):
    step: Triple
    moves: list[tuple[Array, Array]]
    """δs and δz of each barrier."""
    converged: bool


class CentralPath:
    """An iterate with the slacks and multipliers of all its inequalities."""

    def __init__(
        self, point: Point, barrier: float | None, run: Run, *, warm: bool = False
    ) -> None:
        """``barrier`` is the μ that ``point`` was computed with, if any."""
        self.program = program = point.program
        self._run, self._comm = run, program.comm
        control, bounds, comm = program.control, program.bounds, program.comm
        self.free = control.lower < control.upper
        warm = warm or bool(barrier)

        multiplier = point.iterate.multiplier if warm else bounds.force(point.values)
        gradient = point.control_gradient(program, multiplier if warm else 0 * multiplier)
        spread, size, work = _scales(point, multiplier, gradient)
        barrier = barrier or (WARM if warm else COLD) * work

        self.on_state = []
        for sign, bound in ((-1.0, bounds.lower), (1.0, bounds.upper)):
            side = Bound(sign, bound, bounds.weights / (total(comm, bounds.weights) or 1.0))
            side.softness = per_weight(np.ones(len(side.index)), bounds.stiffness[side.index])
            side.centre(point.values, multiplier, barrier, work / spread**2)
            self.on_state.append(side)

        # Both kinds of bound get the same total weight, whatever the dimension of their regions.
        measure, u = total(comm, control.weights), point.iterate.control.copy()
        reach = np.minimum(size, control.upper - control.lower)
        self.on_control: list[Barrier] = []
        for sign, bound in ((-1.0, control.lower), (1.0, control.upper)):
            side = Bound(sign, np.where(self.free, bound, np.inf), control.weights / measure)
            at = side.index
            side.centre(u, -gradient * warm, barrier, work / reach[at] ** 2)
            # The control stays inside its bounds, where the PDE is sure to make sense.
            inner = side.bound - sign * np.minimum(side.slack, reach[at] / 2)
            u[at] = np.where(sign * (u[at] - inner) > 0, inner, u[at])
            self.on_control.append(side)
        if control.sparsity:
            price = np.broadcast_to(control.sparsities * measure, u.shape)
            self.on_control.append(Absolute(price, control.weights / measure, u, barrier))

        self._all = [*self.on_state, *self.on_control]
        self._weight = total(comm, sum(float(np.sum(each.weights)) for each in self._all))
        self.floor = 1e-32 * barrier
        self.point = Point(
            program, replace(point.iterate, control=u, multiplier=self._multiplier())
        )

    def barrier(self, direction: Direction | None = None, length: float = 0.0) -> float:
        """μ, now or after a step."""
        moves: list[Any] = direction.moves if direction else [(0.0, 0.0)] * len(self._all)
        products = sum(
            float(np.vdot(each.slack + length * slack, each.dual + length * dual))
            for each, (slack, dual) in zip(self._all, moves, strict=True)
        )
        return total(self._comm, products) / (self._weight or 1.0)

    def form(self, *, convex: bool) -> KKT:
        if self.program.exact:
            for side in self.on_state:
                side.leeway = LEEWAY * self._run.feasibility * self.point.spread
        self._system = system = newton_system(
            self.program,
            self.point,
            self.free,
            np.add(*(side.stiffness() for side in self.on_state)),
            sum(each.stiffness() for each in self.on_control),
            convex=convex,
        )
        self._run.form(system)
        return system

    def newton(self, solve: Callable[[], Direction], residual: float) -> Direction:
        """Form the system that suits this residual, and ``solve`` it."""
        convex = residual > NEAR or self.program.model.quadratic
        return descending(lambda c: (self.form(convex=c), solve()), self._run, convex=convex)[1]

    def direction(
        self, barrier: float, predictor: Direction | None, tolerance: float, share: float = 1.0
    ) -> Direction:
        """Newton's step to the path's point with this μ, corrected by the predictor's δs δz."""
        point, program, u = self.point, self.program, self.point.iterate.control
        changes = [barrier * each.weights - each.slack * each.dual for each in self._all]
        for change, (slack, dual) in zip(
            changes, predictor.moves if predictor else [], strict=False
        ):
            change -= share * slack * dual
        values = [point.values] * 2 + [u] * len(self.on_control)
        forces = [each.force(v, c) for each, v, c in zip(self._all, values, changes, strict=True)]
        multiplier = forces[0] + forces[1]
        gradient = point.control_gradient(program, multiplier) + sum(forces[2:])
        right = Triple(-point.state_gradient(multiplier), -gradient, -point.linear.residual)
        if predictor is not None:  # it is a good first guess
            right = right.plus(self._system @ predictor.step, -1)
        step, _, converged = self._run.solve(right, tolerance)
        if predictor is not None:
            step = step.plus(predictor.step)
        steps = [program.bounds.values(step.state, step.control)] * 2
        steps += [step.control] * len(self.on_control)
        moves = [
            each.direction(*rest)
            for each, *rest in zip(self._all, values, steps, changes, strict=True)
        ]
        return Direction(step, moves, converged)

    def longest(self, direction: Direction, fraction: float = 1.0) -> float:
        """The step length, at most 1, that goes this ``fraction`` of the way to the boundary."""
        fall = min(
            float(np.min(move / value, initial=0.0))
            for each, moves in zip(self._all, direction.moves, strict=True)
            for value, move in zip((each.slack, each.dual), moves, strict=True)
        )
        return fraction / max(-smallest(self._comm, fall), fraction)

    def advance(self, direction: Direction, length: float) -> bool:
        iterate, step = self.point.iterate, direction.step

        def moved(length: float) -> Iterate:
            return Iterate(
                iterate.state + length * step.state,
                self.program.control.clip(iterate.control + length * step.control),
                iterate.adjoint + length * step.adjoint,
                self._multiplier(direction, length),
            )

        found = damped(self.point, step, moved, length) if length > 1e-12 else None
        if found is None:
            return False
        self.point, length = found
        for each, (slack, dual) in zip(self._all, direction.moves, strict=True):
            each.slack, each.dual = each.slack + length * slack, each.dual + length * dual
        return True

    def on_bounds(self) -> Point:
        """The iterate with active controls on their bounds, and inactive multipliers at zero."""
        point, bounds = self.point, self.program.bounds
        target, free = point.projection(self.program)
        multiplier = point.iterate.multiplier
        slack = np.where(multiplier > 0, bounds.upper - point.values, point.values - bounds.lower)
        allowed = self._run.feasibility if self.program.exact else self._run.tolerance
        iterate = replace(
            point.iterate,
            control=np.where(free, point.iterate.control, target),
            multiplier=np.where(slack > allowed * point.spread, 0.0, multiplier),
        )
        return Point(self.program, iterate)

    def active_share(self) -> float:
        """Of the bounds, those whose slack is small beside the others'."""
        sides = [each for each in self._all if isinstance(each, Bound)]
        near = sum(count(self._comm, s.slack < 1e-3 * largest(self._comm, s.slack)) for s in sides)
        return near / max(sum(self._comm.allreduce(len(side.index)) for side in sides), 1)

    def _multiplier(self, direction: Direction | None = None, length: float = 0.0) -> Array:
        lower, upper = (
            side.multiplier(side.dual + (length * direction.moves[k][1] if direction else 0.0))
            for k, side in enumerate(self.on_state)
        )
        return np.asarray(lower + upper)


def _scales(point: Point, multiplier: Array, gradient: Array) -> tuple[float, float, float]:
    """How far the state and the control may have to move, and that times the forces on them."""
    program, comm = point.program, point.comm
    control = program.control
    spread = max(point.spread, point.violation, 1e-2 * point.misfit) or 1.0
    size = max(largest(comm, np.abs(point.iterate.control)), point.control_size)
    if program.exact or not size:
        size = max(size, (point.violation or spread * (size == 0)) / point.gain)
    on_control = norm1(comm, gradient)
    on_control += total(comm, (control.sparsities + control.costs * size) * control.weights)
    on_state = norm1(comm, point.linear.gradient) + norm1(comm, multiplier)
    return spread, size, on_control * size + on_state * spread or 1.0
