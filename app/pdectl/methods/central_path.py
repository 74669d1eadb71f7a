"""The state of a primal-dual interior-point method, with  s z = μ m  at each bounded node."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pdectl.linear.system import KKT, Triple
from pdectl.methods.barriers import Absolute, Barrier, Bound
from pdectl.methods.newton import damped, newton_system
from pdectl.methods.optimality import Point
from pdectl.methods.run import Run
from pdectl.parallel import Array, count, largest, norm1, smallest, total
from pdectl.program import Iterate


class Direction(NamedTuple):
    step: Triple
    moves: list[tuple[Array, Array]]
    """δs and δz of each barrier."""
    converged: bool


class CentralPath:
    """An iterate with the slacks and multipliers of all its inequalities."""

    def __init__(self, point: Point, barrier: float | None, run: Run) -> None:
        self.program = program = point.program
        self._run, self._comm = run, program.comm
        control, bounds, comm = program.control, program.bounds, program.comm
        self.free = control.lower < control.upper

        u = point.iterate.control
        state_margin = 0.1 * max(point.spread, point.violation, 0.1 * point.misfit) or 1.0
        size = max(largest(comm, np.abs(u)), point.control_size) or state_margin / point.gain
        if program.exact:
            size = max(size, point.violation / point.gain)
        shrink = 1e-12 if barrier else 1.0
        margin = shrink * np.minimum(0.1 * size, 0.25 * (control.upper - control.lower))
        u = np.clip(u, control.lower + margin, control.upper - margin)
        values = bounds.values(point.iterate.state, u)
        if not barrier:
            state_margin += point.violation

        self.on_state = [
            Bound(sign, bound, bounds.weights, values, (1e-5 if barrier else 1) * state_margin)
            for sign, bound in ((-1.0, bounds.lower), (1.0, bounds.upper))
        ]
        on_control = [
            Bound(sign, np.where(self.free, bound, np.inf), control.weights, u, margin)
            for sign, bound in ((-1.0, control.lower), (1.0, control.upper))
        ]
        # Both kinds of bound get the same total weight, whatever the dimension of their regions.
        for sides, weights in ((self.on_state, bounds.weights), (on_control, control.weights)):
            measure = total(comm, weights)
            for side in sides:
                side.weights = side.weights / (measure or 1.0)

        if not barrier:
            moved = Point(program, replace(point.iterate, control=u))
            force = norm1(comm, moved.control_gradient(program, 0 * values))
            force += (control.sparsity + control.cost * size) * total(comm, control.weights)
            state_force = norm1(comm, point.linear.gradient) + norm1(comm, bounds.force(values))
            barrier = 0.1 * force * size + state_force * state_margin or 1.0
        for side in (*self.on_state, *on_control):
            side.dual = barrier * side.weights / side.slack
        if bounds.penalty is not None:
            for side in self.on_state:
                side.softness = 1 / bounds.stiffness[side.index]
        self.on_control: list[Barrier] = [*on_control]
        if control.sparsity:
            measure = total(comm, control.weights)
            price = control.sparsity * measure
            self.on_control.append(Absolute(price, control.weights / measure, u, barrier))
        self._all = [*self.on_state, *self.on_control]
        self._weight = total(comm, sum(float(np.sum(each.weights)) for each in self._all))
        self.floor = 1e-32 * barrier
        multiplier = sum(side.multiplier(side.dual) for side in self.on_state)
        self.point = Point(program, replace(point.iterate, control=u, multiplier=multiplier))

    def barrier(self, direction: Direction | None = None, length: float = 0.0) -> float:
        """μ, now or after a step."""
        moves = direction.moves if direction else [(0.0, 0.0)] * len(self._all)
        products = sum(
            float(np.vdot(each.slack + length * slack, each.dual + length * dual))
            for each, (slack, dual) in zip(self._all, moves, strict=True)
        )
        return total(self._comm, products) / (self._weight or 1.0)

    def form(self, *, convex: bool) -> KKT:
        if self.program.exact:
            for side in self.on_state:
                side.tolerance = 1e-2 * self._run.feasibility * self.point.spread
        system = newton_system(
            self.program,
            self.point,
            self.free,
            sum(side.stiffness() for side in self.on_state),
            sum(each.stiffness() for each in self.on_control),
            convex=convex,
        )
        self._run.form(system)
        return system

    def direction(
        self, barrier: float, predictor: Direction | None, tolerance: float, share: float = 1.0
    ) -> Direction:
        """Newton's step to the point of the path with this μ, corrected by the predictor's δs δz."""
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
        step, _, converged = self._run.solve(right, tolerance)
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
            pairs = zip(self.on_state, direction.moves, strict=False)
            return Iterate(
                iterate.state + length * step.state,
                self.program.control.clip(iterate.control + length * step.control),
                iterate.adjoint + length * step.adjoint,
                sum(side.multiplier(side.dual + length * dual) for side, (_, dual) in pairs),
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
