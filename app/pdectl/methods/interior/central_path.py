"""The state of a primal-dual interior-point method, with  s z = μ m  at each bounded node."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pdectl.linear.system import KKT, Triple
from pdectl.methods.certificates.optimality import Point
from pdectl.methods.interior import step_length
from pdectl.methods.interior.barriers import Barrier, Bound
from pdectl.methods.interior.start import enter
from pdectl.methods.newton import NEAR, damped, descending, newton_system
from pdectl.methods.run import Run
from pdectl.parallel import Array, count, dot, largest, summed, total
from pdectl.program import Iterate

LEEWAY = 0.1
"""The share of the allowed violation by which a step may miss a state bound."""
FRACTION = 0.995
"""Of the way to the boundary, where no node passes it."""
LOST = 0.04
"""The share of the duality gap that a projection may put back."""
SECOND_ORDER = 3.0
"""Times s z. A larger δs δz comes from a node that changes sides, and would block the step. In a
nonlinear problem all of it is needed, to raise a multiplier before the state runs away."""
OVERSHOOT = 0.1
"""Of the state's range, past a bound; it falls with √μ. Small multipliers hide it from LOST."""


class Direction(NamedTuple):
    step: Triple
    moves: list[tuple[Array, Array]]
    """δs and δz of each barrier."""
    converged: bool


class CentralPath:
    """An iterate with the slacks and multipliers of all its inequalities."""

    def __init__(
        self,
        point: Point,
        barrier: float | None,
        run: Run,
        *,
        warm: bool = False,
        wide: bool = False,
    ) -> None:
        self.program = program = point.program
        self._run, self._comm = run, program.comm
        self.free = program.control.lower < program.control.upper
        entry = enter(point, barrier, warm=warm or bool(barrier), wide=wide)
        self.point, self.on_state, self._limits, sparsity = entry
        self.on_control: list[Barrier] = [*self._limits, *sparsity]
        self._all = [*self.on_state, *self.on_control]
        self._weight = total(self._comm, sum(float(np.sum(each.weights)) for each in self._all))
        self._first = self.barrier()
        self.floor = np.finfo(float).eps ** 2 * self._first

    def barrier(self, direction: Direction | None = None, length: float = 0.0) -> float:
        """μ, now or after a step."""
        moves = direction.moves if direction else [None] * len(self._all)
        products = sum(each.products(m, length) for each, m in zip(self._all, moves, strict=True))
        return total(self._comm, products) / (self._weight or 1.0)

    def form(self, *, convex: float) -> KKT:
        if self.program.exact:
            for side in self.on_state:
                side.leeway = LEEWAY * self._run.feasibility * self.point.spread
        self._system = system = newton_system(
            self.program,
            self.point,
            self.free,
            np.add(*(side.linearize(self.point.values) for side in self.on_state)),
            sum(each.linearize(self.point.iterate.control) for each in self.on_control),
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
        point, program = self.point, self.program
        changes = [barrier * each.weights - each.slack * each.dual for each in self._all]
        for each, change, (slack, dual) in zip(
            self._all, changes, predictor.moves if predictor else [], strict=False
        ):
            most = SECOND_ORDER * each.slack * each.dual if program.model.quadratic else np.inf
            change -= np.clip(share * slack * dual, -most, most)
        forces = [each.force(change) for each, change in zip(self._all, changes, strict=True)]
        multiplier = forces[0] + forces[1]
        gradient = point.control_gradient(program, multiplier) + sum(forces[2:])
        right = Triple(-point.state_gradient(multiplier), -gradient, -point.linear.residual)
        if predictor is not None:  # it is a good first guess
            right = right.plus(self._system @ predictor.step, -1)
        step, _, converged = self._run.solve(right, tolerance)
        if predictor is not None:
            step = step.plus(predictor.step)
        steps = [point.slopes.values(step.state, step.control)] * 2
        steps += [step.control] * len(self.on_control)
        moves = [
            each.direction(*rest) for each, *rest in zip(self._all, steps, changes, strict=True)
        ]
        return Direction(step, moves, converged)

    def reopen(self, share: float) -> None:
        """No slack stays below this share of its state's violation, beyond the leeway."""
        for side in self.on_state:
            beyond = -side.gap(self.point.values) - side.softness * side.dual - side.leeway
            side.slack = np.maximum(side.slack, share * beyond)

    def imbalance(self, step: Triple) -> float:
        """The work of the equations' residuals along a step, in the units of μ."""
        point, multiplier = self.point, self.point.iterate.multiplier
        on_control = point.control_gradient(self.program, multiplier)
        on_control += sum(each.multiplier(each.dual) for each in self.on_control)
        pairs = (
            (point.state_gradient(multiplier), step.state),
            (on_control, step.control),
            (point.linear.residual, step.adjoint),
        )
        return sum(dot(self._comm, abs(x), abs(y)) for x, y in pairs) / (self._weight or 1.0)

    def longest(self, direction: Direction, fraction: float = 1.0) -> float:
        return step_length.to_boundary(self._comm, self._moves(direction), fraction)

    def farthest(self, direction: Direction) -> float:
        """For a step that is projected."""
        moves, barrier, most = self._moves(direction), self.barrier(), 1.0
        if self.program.exact:
            room = OVERSHOOT * self.point.spread * min(barrier / self._first, 1) ** 0.5
            most = step_length.overshooting(self._comm, moves[:2], room)
        least, allowed = self.longest(direction, FRACTION), LOST * barrier * self._weight
        return step_length.projected(self._comm, moves, least, most, allowed)

    def hastened(self, direction: Direction, length: float) -> Direction:
        """With the whole step for each multiplier that rises, after a step of this length.

        Along a curved valley a state may meet its bound when μ is tiny. Its multiplier must then
        grow by many digits, and short steps would give it a factor of a few each.
        """
        moves = [
            (slack, np.where(dual > 0, dual / length, dual) if isinstance(each, Bound) else dual)
            for each, (slack, dual) in self._moves(direction)
        ]
        return direction._replace(moves=moves)

    def advance(self, direction: Direction, length: float, least: float = 0.0) -> float:
        """Returns the length after damping. No s z stays below ``least`` times the new μ m."""
        iterate, step = self.point.iterate, direction.step
        pairs: list[tuple[Array, Array]] = []

        def moved(length: float) -> Iterate:
            floor = least and least * self.barrier(direction, length)
            pairs[:] = (each.moved(move, length, floor) for each, move in self._moves(direction))
            y, u, p = Triple(iterate.state, iterate.control, iterate.adjoint).plus(step, length)
            for side, (slack, _) in zip(self._limits, pairs[2:], strict=False):
                nearer = slack < side.slack
                u[side.index] = np.where(nearer, side.bound - side.sign * slack, u[side.index])
            forces = (
                side.multiplier(z) for side, (_, z) in zip(self.on_state, pairs, strict=False)
            )
            return Iterate(y, self.program.control.clip(u), p, np.add(*forces))

        if (found := damped(self.point, step, moved, length)) is None:
            return 0.0
        self.point, length = found
        for each, pair in zip(self._all, pairs, strict=True):
            each.slack, each.dual = pair
        for side in self._limits:  # the difference says nothing once it is near rounding
            gap = side.gap(self.point.iterate.control)
            side.slack = np.where(gap > 1e-8 * np.abs(side.bound), gap, side.slack)
        return length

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
        return near / max(sum(summed(self._comm, len(side.bound)) for side in sides), 1)

    def _moves(self, direction: Direction) -> step_length.Moves:
        return list(zip(self._all, direction.moves, strict=True))
