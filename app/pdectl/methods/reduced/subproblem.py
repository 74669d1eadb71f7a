"""One step's quadratic programme on the reduced model: Fletcher's S∞QP, in a trust region.

The exact limits may all be missed by one share of their reach, which has a price. So there is
always a step, and where no control keeps the limits it misses them least. It runs on one rank.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pdectl.linear.riccati.recursion import StageRows
from pdectl.methods.constants import FAINT, PRICE, ROUGH
from pdectl.methods.reduced.galerkin import Rows
from pdectl.methods.reduced.quadratic import Inequalities, Staged, mehrotra
from pdectl.methods.reduced.stages import VIOLATION, Reduced, Stages
from pdectl.methods.reduced.stationary import OneStage
from pdectl.runtime.parallel import Array

STIFFEST = 1e8
"""An exact limit's weight, over the forces. The Riccati recursion cancels it, and rounds."""
FIRST_SLACK, FIRST_BARRIER = 0.3, 100.0
"""Far from the optimum: the least slack, in reaches, and Σ slack · multiplier over the work."""


class Limits(NamedTuple):
    """lower ≤ rows · step ≤ upper. ``softness`` is the inverse of a penalty, and 0 if exact."""

    rows: Rows
    lower: Array
    upper: Array
    reach: Array
    softness: Array
    multiplier: Array
    """At the iterate."""


class Settings(NamedTuple):
    radius: float
    """Of the trust region, in reaches."""
    price: float
    """Of the largest violation, over the work."""
    tolerance: float
    error: float
    """The iterate's. The smaller it is, the nearer to its multipliers the path begins."""


class Step(NamedTuple):
    control: Array
    sides: Array
    """For each control unknown: 1 if it ends on its upper bound, −1 on its lower, or 0."""
    state: Array
    adjoint: Array
    """These two are coefficients, as (steps, fields)."""
    multiplier: Array
    """Of the limits. It is the new one, and no change."""
    change: float
    """Of the objective without its penalties."""
    penalties: float
    violation: float
    price: float
    """What the exact limits' multipliers make of one reach."""
    length: float
    """In reaches."""
    shift: float
    """What made the model convex, over the forces."""
    iterations: int
    missed: float = 0.0
    """The violation of the linearised limits, with what the stabilisation lets pass."""


@dataclass(frozen=True, eq=False)
class Subproblem:
    """The controls are those of all ranks. Gradients and residual are exact, then reduced."""

    model: Reduced
    on_state: Array
    on_control: Array
    residual: Array
    pressed: Array
    """The forces with which the control's bounds hold it at the iterate."""
    lower: Array
    upper: Array
    """The room that the control has within its bounds."""
    reach: Array
    shares: Array
    """Of each control unknown in its block."""
    work: float
    least_force: float

    def solve(self, limits: Limits, settings: Settings) -> Step:
        """The step that heeds these limits."""
        radius, price, tolerance, error = settings
        kind = Stages if self.model.positions.steps > 1 else OneStage
        stages, work = kind(self.model, limits.rows), self.work
        riccati, control = stages.riccati(), stages.control()
        sides = _Sides(self, stages, limits, settings)
        gradient, metric, reaches = np.zeros((3, stages.steps, stages.size))
        gradient[:, stages.state()] = self.on_state / work
        gradient[control] += self.on_control / work
        gradient[0, VIOLATION] = price
        metric[control] = self.shares / self.reach**2
        reaches[control] = self.reach
        start = riccati.response(stages.offsets(self.residual), np.zeros(stages.held))
        stages.curvature /= work
        qp = Staged(
            riccati, stages.curvature, gradient, start, sides.rows, sides.bounds, sides.softness,
            sides.counted, metric,
            (reaches[:, stages.inputs], reaches[0, : stages.held]),
        )  # fmt: skip
        first = sides.first(start, price, error, self.least_force / work)
        s, z, shift, iterations = mehrotra(qp, *first, self.least_force / work, tolerance)
        slope, violation = qp.slope(s), float(s[0, VIOLATION])
        costates = riccati.pulled_back(slope + sides.rows.transposed_times(z))[0]
        multiplier, pressed = sides.forces(z)
        at_bound = np.where(pressed > 0, self.upper, -self.lower) <= radius * self.reach
        return Step(
            s[control],
            np.sign(pressed) * at_bound,
            s[:, stages.state()].copy(),
            work * stages.adjoint(costates),
            work * multiplier,
            work * (np.vdot(slope + gradient, s) / 2 - price * violation),
            work * float((sides.penalized * sides.softness) @ z**2) / 2,
            violation,
            work * float(z[sides.elastic].sum()),
            float(np.max(np.abs(s[control]) / self.reach)),
            shift,
            iterations,
        )


class _Sides:
    """Each finite bound as a row of its own: of the limits, the controls and the violation."""

    def __init__(
        self, problem: Subproblem, stages: Stages | OneStage, limits: Limits, settings: Settings
    ) -> None:
        radius = settings.radius
        box, room = radius * problem.reach, problem.upper - problem.lower
        (stage, slot), count = stages.control(), limits.rows.size
        self._count = count
        lower = np.concatenate([limits.lower, np.maximum(problem.lower, -box), [0.0]])
        upper = np.concatenate([limits.upper, np.minimum(problem.upper, box), [np.inf]])
        reach = np.minimum(problem.reach * min(radius, 1), np.where(room > 0, room, np.inf))
        reach = np.concatenate([limits.reach, reach, [1.0]])
        stage = np.concatenate([stages.stage, stage, [0]])
        finite = np.isfinite([upper, lower])
        side, source = np.nonzero(finite)
        order = np.lexsort((stage[source], source >= count))
        self._source = source = source[order]
        self._factor = factor = (1 - 2 * side[order]) / reach[source]
        self._size, self.limits = len(reach), source < count
        self.counted = source < len(reach) - 1
        self.bounds = factor * np.where(factor > 0, upper[source], lower[source])
        softness = np.pad(limits.softness, (0, len(reach) - count))
        self.softness = problem.work * softness[source] * factor**2
        known = np.concatenate([limits.multiplier, problem.pressed, [0.0]]) / problem.work
        self._known = np.maximum(known[source] / factor, 0)
        self.elastic = self.limits & (self.softness == 0)
        self.penalized = self.limits & ~self.elastic
        # Wright's stabilisation. Of the many multipliers that dependent rows may have, it takes
        # those nearest to the last ones; or, far from the optimum, the least.
        centre = self._known * (settings.error < ROUGH)
        force = FAINT * centre.sum() or settings.price / PRICE
        self.softness[self.elastic] = 1 / (STIFFEST * force)
        self.bounds -= self.elastic * self.softness * centre
        dense, single = source[self.limits], source[~self.limits]
        rows = stages.limits[dense] * factor[self.limits, None]
        rows[self.elastic[self.limits], VIOLATION] = -1
        self.rows = Inequalities(
            StageRows(rows, np.searchsorted(stage[dense], np.arange(stages.steps + 1))),
            stages.size * stage[single] + np.append(slot, VIOLATION)[single - count],
            factor[~self.limits],
        )

    def first(
        self, start: Array, price: float, error: float, least_force: float
    ) -> tuple[Array, Array]:
        """The first slacks and multipliers, and the violation in ``start``."""
        room, gaps = min(np.sqrt(error), FIRST_SLACK), self.bounds - self.rows @ start
        missed = -gaps[self.elastic].min(initial=0)
        barrier = room * (self._known.sum() + least_force)
        barrier = max(barrier, FIRST_BARRIER * (room / FIRST_SLACK) ** 4) / len(gaps)
        start[:, VIOLATION] = missed + barrier / price
        slack = np.maximum(gaps + missed * self.elastic, room + missed * self.elastic)
        slack[~self.counted] = start[0, VIOLATION]
        z = np.maximum(barrier / slack, self._known)
        z[~self.counted] = price
        return slack, z

    def forces(self, z: Array) -> tuple[Array, Array]:
        """On the limits and on the controls. They are positive at an upper bound."""
        forces = np.bincount(self._source, self._factor * z, self._size)
        return forces[: self._count], forces[self._count : -1]
