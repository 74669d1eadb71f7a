"""The trial points of a nonlinear problem along a Newton step, with their barrier objective."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from pdectl.methods.certificates.optimality import Point
from pdectl.methods.constants import CAUTIOUS_FRACTION, CENTRAL, OFF_CENTRE
from pdectl.methods.filter import Ray, Trial
from pdectl.methods.forward import mended, with_adjoint
from pdectl.methods.interior import step_length
from pdectl.methods.interior.barriers import Move
from pdectl.methods.interior.central_path import CentralPath, Direction
from pdectl.runtime.parallel import Array, dot, largest, total


@dataclass(frozen=True, eq=False)
class BarrierTrial(Trial):
    """With its slacks and multipliers."""

    pairs: list[Move] = field(default_factory=list)
    """s and z of each barrier."""
    misses: list[Array] = field(default_factory=list)
    """The residuals of the lower and the upper constraints' slacks."""
    restored: bool = False
    """Whether its state was solved for."""


class BarrierRay(Ray[BarrierTrial]):
    """``convex``: the step is Newton's own, and so may be projected as a convex problem's is."""

    def __init__(self, path: CentralPath, direction: Direction, *, convex: bool) -> None:
        self._path, self._direction, self._convex = path, direction, convex
        self.step = step = direction.step
        point, comm, μ = path.point, path.point.comm, direction.barrier
        on_control = point.linear.control_gradient + μ * path.damping
        on_control += path.program.control.gradient(point.iterate.control)
        rise, barriers = point.slopes.values(step.state, step.control), 0.0
        for each, move in path.moves(direction)[len(path.on_state) :]:
            barriers += each.slope(move, μ)
        for side, (own, _) in zip(path.on_state, direction.moves, strict=False):
            soft = side.softness > 0  # A penalty's slack follows from the state.
            slack = np.where(soft, side.settled(point.values, side.slack, μ), side.slack)
            change = np.where(soft, -side.sign * rise[side.index], own)
            barriers -= μ * float(side.weights @ (change / slack))
            # The price of the slack's residual. The leeway lets a step keep some of that.
            barriers += float(side.dual @ (change + side.sign * rise[side.index]))
        self.slope = dot(comm, point.linear.gradient, step.state)
        self.slope += dot(comm, on_control, step.control) + total(comm, barriers)

    def longest(self) -> float:
        """What the slacks allow. The multipliers take their own steps."""
        path, comm = self._path, self._path.point.comm
        moves = [(each, (slack, 0 * dual)) for each, (slack, dual) in path.moves(self._direction)]
        for number, side in enumerate(path.on_state):  # A penalty that has yielded blocks nothing.
            slack, dual = moves[number][1]
            moves[number] = side, (slack * (side.slack > side.softness * side.dual), dual)
        if self._convex:
            return path.farthest(self._direction._replace(moves=[move for _, move in moves]))
        return step_length.to_boundary(comm, moves[: len(path.on_state)], CAUTIOUS_FRACTION)

    def room(self) -> float:
        """What the bounds that hold allow. A broken one blocks a step however short that is."""
        path, values = self._path, self._path.point.values
        moves = [
            (side, (slack * (side.gap(values) > 0), 0 * dual))
            for side, (slack, dual) in zip(path.on_state, self._direction.moves, strict=False)
        ]
        return step_length.to_boundary(path.point.comm, moves, CAUTIOUS_FRACTION)

    def at(self, length: float) -> BarrierTrial:
        path, direction, μ = self._path, self._direction, self._direction.barrier
        point, pairs = path.point, [(each.slack, each.dual) for each in path.barriers]
        restored = False
        if length:
            pairs = [
                each.tried(move, length, μ, convex=self._convex)
                for each, move in path.moves(direction)
            ]
            moved = path.moved(direction, length, pairs)
            point = mended(moved, point, self.step, length, path.run)
            restored = point is not moved
        comm, terms, rows = point.comm, point.terms, path.reach.rows
        value, misses = μ * float(np.sum(path.damping * point.iterate.control)), []
        for number, side in enumerate(path.on_state):
            (slack, dual), soft = pairs[number], side.softness > 0
            slack = np.where(soft | bool(length), side.settled(point.values, slack, μ), slack)
            central = μ * side.weights / slack
            centred = np.clip(dual, CENTRAL * central, OFF_CENTRE * central)
            pairs[number] = slack, np.where(soft, centred, dual)
            misses.append(np.where(soft, 0.0, slack - side.gap(point.values)))
            value += float(np.sum(side.softness * central**2)) / 2
        value += sum(each.merit(pair, μ) for each, pair in zip(path.barriers, pairs, strict=True))
        value = terms["tracking"] + terms["control"] + total(comm, value)
        sides = list(zip(path.on_state, misses, strict=True))
        miss = total(comm, sum(s.weights @ (np.abs(miss) / rows[s.index]) for s, miss in sides))
        price = total(comm, sum(s.dual @ miss for s, miss in sides))
        excess = np.abs(point.program.bounds.excess(point.values)) * point.program.bounds.exact
        measures = miss, price, largest(comm, excess / rows, 0.0)
        return BarrierTrial(point, value, point.linear.residual, *measures, pairs, misses, restored)

    def take(self, trial: BarrierTrial) -> None:
        """Move the path there. Where the step's adjoint no longer fits, it is solved for."""
        path, point = self._path, trial.point
        forces = (
            side.multiplier(z) for side, (_, z) in zip(path.on_state, trial.pairs, strict=False)
        )
        point = Point(
            path.program, replace(point.iterate, multiplier=np.add(*forces)), point.linear
        )
        point.terms = trial.point.terms
        solved = trial.restored or not self._convex
        path.accept(with_adjoint(point, path.run) if solved else point, trial.pairs)

    def corrected(self, trial: BarrierTrial, length: float) -> BarrierRay | None:
        start = self.at(0.0)
        pairs = zip(
            (start.point.linear.residual, *start.misses),
            (trial.point.linear.residual, *trial.misses),
            strict=True,
        )
        residual, *misses = ((then - (1 - length) * now) / length for now, then in pairs)
        found = self._path.corrected(self._direction, residual, misses)
        return BarrierRay(self._path, found, convex=self._convex) if found.converged else None
