"""The state of a primal-dual interior-point method, with  s z = μ m  at each bounded node."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pdectl.linear.system import KKT, Triple
from pdectl.methods.certificates.optimality import Point
from pdectl.methods.constants import (
    CORRECTOR,
    DAMPING,
    FRACTION,
    LEEWAY,
    LOST,
    OVERSHOOT,
    SECOND_ORDER,
    UNKNOWN_WAY,
)
from pdectl.methods.interior import step_length
from pdectl.methods.interior.barriers import Barrier, Bound, Move
from pdectl.methods.interior.start import enter
from pdectl.methods.newton import newton_system, refined
from pdectl.methods.run import Run
from pdectl.program import Iterate
from pdectl.runtime.parallel import Array, count, dot, largest, summed, total


class Direction(NamedTuple):
    step: Triple
    moves: list[Move]
    """δs and δz of each barrier."""
    converged: bool
    barrier: float = 0.0
    """The μ that it leads to."""
    changes: Sequence[Array] = ()
    """What it is to make of each barrier's s z."""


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
        leeway: float = LEEWAY,
    ) -> None:
        self.program = program = point.program
        self.run, self._comm, self._leeway = run, program.comm, leeway
        self.free = program.control.lower < program.control.upper
        entry = enter(point, barrier, warm=warm or bool(barrier), wide=wide)
        self.point, self.on_state, self._limits, sparsity, self.reach = entry
        self.on_control: list[Barrier] = [*self._limits, *sparsity]
        self.barriers = [*self.on_state, *self.on_control]
        weights = sum(float(np.sum(each.weights)) for each in self.barriers)
        self._weight = total(self._comm, weights) or 1.0
        self.target = self.first = self.barrier()
        """The μ of the last step."""
        self.floor = np.finfo(float).eps ** 2 * self.first
        self.damping: Array | float = 0.0
        """Times μ, a force that keeps a barrier from driving a control off on its open side."""
        if not program.model.quadratic:
            control = program.control
            sides = 1.0 * np.isfinite(control.lower) - np.isfinite(control.upper)
            shares = control.weights / total(self._comm, control.weights)
            self.damping = DAMPING * sides * shares / program.controls.each(self.reach.controls)

    def barrier(self, direction: Direction | None = None, length: float = 0.0) -> float:
        """μ, now or after a step."""
        moves = direction.moves if direction else [None] * len(self.barriers)
        products = sum(
            each.products(m, length) for each, m in zip(self.barriers, moves, strict=True)
        )
        return total(self._comm, products) / self._weight

    def form(self, *, convex: bool, shift: tuple[Array | float, Array | float] = (0.0, 0.0)) -> KKT:
        """Hand the Newton system here to the linear solver. The keywords choose its Hessian."""
        point = self.point
        if self.program.exact:
            for side in self.on_state:
                side.leeway = self._leeway * self.run.feasibility * point.ranges[side.index]
        self._system = system = newton_system(
            self.program,
            point,
            self.free,
            np.add(*(side.linearize(point.values) for side in self.on_state)),
            sum(each.linearize(point.iterate.control) for each in self.on_control),
            convex=convex,
            shift=shift,
        )
        self.run.form(system)
        return system

    def changes(
        self, barrier: float, predictor: Direction | None = None, share: float = 1.0
    ) -> list[Array]:
        """The wanted change of each s z, corrected by this share of the predictor's δs δz."""
        changes = [barrier * each.weights - each.slack * each.dual for each in self.barriers]
        for each, change, (slack, dual) in zip(
            self.barriers, changes, predictor.moves if predictor else [], strict=False
        ):
            most = SECOND_ORDER * each.slack * each.dual
            change -= np.clip(share * slack * dual, -most, most)
        return changes

    def direction(
        self,
        barrier: float,
        changes: Sequence[Array],
        guess: Direction | None,
        tolerance: float,
        allowed: float = np.inf,
    ) -> Direction:
        """Newton's step for these ``changes``, from a ``guess``.

        Its error causes a KKT residual of at most ``allowed``.
        """
        right = self._right(barrier, changes)
        if guess is not None:
            right = right.plus(self._system @ guess.step, -1)
        found = self.run.solve(right, tolerance)
        if allowed < np.inf and found.iterations:
            found = refined(self.run, self._system, self.point, right, found, allowed)
        step = found.step if guess is None else found.step.plus(guess.step)
        return self.along(Direction(step, [], found.converged, barrier, changes), step)

    def corrected(self, direction: Direction, residual: Array, misses: list[Array]) -> Direction:
        """The step that removes these further residuals of the PDE and of the slacks too."""
        before = self._right(direction.barrier, direction.changes)
        for side, miss in zip(self.on_state, misses, strict=True):
            side.miss = side.miss + miss
        right = self._right(direction.barrier, direction.changes).plus(before, -1)
        more, _, converged = self.run.solve(right._replace(adjoint=-residual), CORRECTOR)
        return self.along(direction._replace(converged=converged), direction.step.plus(more))

    def along(self, direction: Direction, step: Triple) -> Direction:
        """The direction with this step, and the moves that follow from it."""
        steps = [self.point.slopes.values(step.state, step.control)] * len(self.on_state)
        steps += [step.control] * len(self.on_control)
        triples = zip(self.barriers, steps, direction.changes, strict=True)
        return direction._replace(step=step, moves=[each.direction(*x) for each, *x in triples])

    def reopen(self, share: float) -> None:
        """No slack stays below this share of its state's violation, beyond the leeway."""
        for side in self.on_state:
            beyond = -side.gap(self.point.values) - side.softness * side.dual - side.leeway
            side.slack = np.maximum(side.slack, share * beyond)

    def imbalance(self, step: Triple, *, convex: bool) -> float:
        """How far the barrier problem is from solved: its residuals' work, in the units of μ.

        Unless it is ``convex``, a step says nothing of how far the control has to go.
        """
        point, multiplier = self.point, self.point.iterate.multiplier
        on_control = point.control_gradient(self.program, multiplier) + self.target * self.damping
        on_control += sum(each.multiplier(each.dual) for each in self.on_control)
        way = np.abs(step.control)
        if not convex:
            reach = self.free * self.program.controls.each(self.reach.controls)
            way += UNKNOWN_WAY * reach / np.maximum(self.nearness(), 1)
        pairs = (
            (point.state_gradient(multiplier), step.state),
            (on_control, way),
            (point.linear.residual, step.adjoint),
        )
        return sum(dot(self._comm, abs(x), abs(y)) for x, y in pairs) / self._weight

    def nearness(self) -> Array:
        """Each control's reach over its distances to its bounds."""
        sizes, nearness = self.program.controls.each(self.reach.controls), np.zeros(len(self.free))
        for side in self._limits:
            nearness[side.index] += sizes[side.index] / side.slack
        return nearness

    def longest(self, direction: Direction, fraction: float = 1.0) -> float:
        return step_length.to_boundary(self._comm, self.moves(direction), fraction)

    def farthest(self, direction: Direction) -> float:
        """For a step that is projected."""
        moves, barrier, most = self.moves(direction), self.barrier(), 1.0
        if self.program.exact:
            share = OVERSHOOT * min(barrier / self.first, 1) ** 0.5
            rooms = [share * self.point.ranges[side.index] for side in self.on_state]
            most = step_length.overshooting(self._comm, moves, rooms)
        least, allowed = self.longest(direction, FRACTION), LOST * barrier * self._weight
        return step_length.projected(self._comm, moves, least, most, allowed)

    def moved(self, direction: Direction, length: float, pairs: list[Move]) -> Point:
        """The point after a step, with a control that has these slacks."""
        iterate, step = self.point.iterate, direction.step
        y, u, p = Triple(iterate.state, iterate.control, iterate.adjoint).plus(step, length)
        for side, (slack, _) in zip(self._limits, pairs[2:], strict=False):
            nearer = slack < side.slack
            u[side.index] = np.where(nearer, side.bound - side.sign * slack, u[side.index])
        forces = (side.multiplier(z) for side, (_, z) in zip(self.on_state, pairs, strict=False))
        return Point(self.program, Iterate(y, self.program.control.clip(u), p, np.add(*forces)))

    def accept(self, point: Point, pairs: list[Move]) -> None:
        """Move to a point, with these s and z."""
        self.point = point
        for each, pair in zip(self.barriers, pairs, strict=True):
            each.slack, each.dual = pair
        for side in self._limits:  # the difference says nothing once it is near rounding
            gap = side.gap(self.point.iterate.control)
            side.slack = np.where(gap > 1e-8 * np.abs(side.bound), gap, side.slack)

    def advance(self, direction: Direction, length: float, least: float) -> None:
        """Take a projected step: no s z stays below ``least`` times the new μ m."""
        floor = least * self.barrier(direction, length)
        pairs = [each.moved(move, length, floor) for each, move in self.moves(direction)]
        self.accept(self.moved(direction, length, pairs), pairs)

    def on_bounds(self) -> Point:
        """The iterate with active controls on their bounds, and inactive multipliers at zero."""
        point, bounds = self.point, self.program.bounds
        target, free = point.projection(self.program)
        multiplier = point.iterate.multiplier
        slack = np.where(multiplier > 0, bounds.upper - point.values, point.values - bounds.lower)
        allowed = self.run.feasibility if self.program.exact else self.run.tolerance
        iterate = replace(
            point.iterate,
            control=np.where(free, point.iterate.control, target),
            multiplier=np.where(slack > allowed * point.ranges, 0.0, multiplier),
        )
        return Point(self.program, iterate)

    def active_share(self) -> float:
        """Of the bounds, those whose slack is small beside the others'."""
        sides = [each for each in self.barriers if isinstance(each, Bound)]
        near = sum(count(self._comm, s.slack < 1e-3 * largest(self._comm, s.slack)) for s in sides)
        return near / max(sum(summed(self._comm, len(side.bound)) for side in sides), 1)

    def moves(self, direction: Direction) -> step_length.Moves:
        """Each barrier with its δs and δz."""
        return list(zip(self.barriers, direction.moves, strict=True))

    def _right(self, barrier: float, changes: Sequence[Array]) -> Triple:
        point = self.point
        forces = [each.force(change) for each, change in zip(self.barriers, changes, strict=True)]
        multiplier = forces[0] + forces[1]
        gradient = point.control_gradient(self.program, multiplier) + sum(forces[2:])
        gradient += barrier * self.damping
        return Triple(-point.state_gradient(multiplier), -gradient, -point.linear.residual)
