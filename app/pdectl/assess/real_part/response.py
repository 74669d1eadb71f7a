"""What one discretization makes of a control: its objective, its limits and its quantities."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from pdectl.discrete.discretize import Discretization
from pdectl.discrete.limits.limit import SIDES, Limit
from pdectl.discrete.quantities.report import values_of
from pdectl.discrete.quantities.series import Series
from pdectl.methods.certificates.optimality import Point
from pdectl.program import Iterate
from pdectl.runtime.parallel import Array, anywhere, largest, maxima, smallest

type Label = tuple[str, str]
"""A block's key, and a bound's name with its side, as in `cap.upper`."""


@dataclass(frozen=True, eq=False)
class Side:
    """One side of a named bound, in the rows of one block, and in the user's units."""

    limit: Limit
    owner: str
    number: int
    """0 for the lower side."""
    gap: Array
    """How far each row passes the bound; −∞ where there is none."""
    multiplier: Array
    """Of the block."""

    @property
    def bound(self) -> Array:
        return self.limit.stated[self.owner][self.number]

    @cached_property
    def force(self) -> Array:
        """What the objective gains as the bound is relaxed in each row."""
        limit, force = self.limit, np.zeros(len(self.gap))
        at = np.flatnonzero(self.multiplier)
        at = at[limit.holds(self.owner, self.number)[at]] if len(at) else at
        scale = SIDES[self.number][1] * np.broadcast_to(limit.scale, len(force))[at]
        force[at] = np.maximum(scale * self.multiplier[at], 0)
        return force


class Response:
    def __init__(self, discretization: Discretization, iterate: Iterate) -> None:
        self.discretization, self.iterate = discretization, iterate
        self.comm, self.plain = discretization.domain.comm, discretization.plain(iterate)
        self.pooled: Mapping[str, float | list[float]] = {}
        """In one of several cases, the quantities that have one value for all."""

    @cached_property
    def point(self) -> Point:
        return Point(self.discretization.program, self.iterate)

    @cached_property
    def control_force(self) -> Array:
        """The Lagrangian's descent direction, without the L¹ term and the control's bounds."""
        return -self.point.control_gradient(self.point.program, self.iterate.multiplier)

    @cached_property
    def objective(self) -> float:
        return sum(value for name, value in self.point.terms.items() if name != "penalty")

    @cached_property
    def series(self) -> dict[str, Series]:
        stated = self.discretization.problem.quantities.items()
        return {name: Series(self.discretization, quantity) for name, quantity in stated}

    @cached_property
    def quantities(self) -> dict[str, float | list[float]]:
        return values_of(self.discretization, self.series, self.plain, self.pooled)

    @cached_property
    def sides(self) -> dict[Label, Side]:
        """Of the bounds on the state, on rates and on quantities."""
        return {label: side for label, side in self.priced.items() if side.owner}

    @cached_property
    def priced(self) -> dict[Label, Side]:
        """With those of each max or min in the objective, which have no owner."""
        return dict(self._sides())

    @cached_property
    def forces(self) -> dict[Label, Array]:
        """As ``lines``, of the sides that press and depend on the part."""
        return {
            label: self.lines(side, side.force, 0.0)
            for label, side in self.priced.items()
            if side.limit.of != "rate" and anywhere(self.comm, side.force)
        }

    def lines(self, side: Side, rows: Array, fill: float = -np.inf) -> Array:
        """A column for each time. Rows at some of the nodes become rows at all of them."""
        limit, lines = side.limit, rows.reshape(-1, side.limit.width)
        if isinstance(limit.entries, slice):
            return lines
        found = np.full((self.discretization.states.size, limit.width), fill)
        found[limit.entries] = lines
        return found

    def worst(self, gaps: dict[Label, Array]) -> dict[str, Array]:
        """By name, the largest at each time of these gaps, which are in their sides' rows."""
        found: dict[str, Array] = {}
        for label, gap in gaps.items():
            limit, states = self.sides[label].limit, self.discretization.states
            if limit.of == "state" and states.degree == 2:
                known = np.isfinite(gap)
                gap = np.where(known, states.to_values(np.where(known, gap, 0.0)), gap)
            curve = maxima(self.comm, gap.reshape(-1, limit.width).max(axis=0, initial=-np.inf))
            found[label[1]] = np.maximum(curve, found.get(label[1], curve))
        return found

    @cached_property
    def excesses(self) -> dict[str, Array]:
        """The ``worst`` of its own gaps."""
        return self.worst({label: side.gap for label, side in self.sides.items()})

    @cached_property
    def ranges(self) -> dict[str, float]:
        """By name, the range of the bounded value, which ``feasibility`` is relative to."""
        discretization, found = self.discretization, dict[str, float]()
        if not self.sides:
            return found
        parts = discretization.program.bounds.split(self.point.ranges)
        of_block = {x.key: r for x, r in zip(discretization.composition.limits, parts, strict=True)}
        for (key, name), side in self.sides.items():
            bounded, limit = np.isfinite(side.gap), side.limit
            own = of_block[key] if limit.of == "state" else of_block[key] / limit.scale
            size = largest(self.comm, np.max(own, where=bounded, initial=0.0))
            if limit.of == "state" and discretization.problem.time:
                size = max(size, self._spread_since_start(bounded))
            found[name] = max(size, found.get(name, 0.0))
        return found

    def _spread_since_start(self, bounded: Array) -> float:
        """Of the fields that have these rows."""
        discretization, comm = self.discretization, self.comm
        lines = self.iterate.state.reshape(-1, discretization.steps)
        ends = np.stack(
            [
                lines.min(1),
                lines.max(1),
                discretization.initial(self.plain.control, self.iterate.state),
            ]
        )
        held = bounded.reshape(lines.shape).any(axis=1)
        fields = [
            x for x in discretization.program.nodes.fields.masks() if anywhere(comm, held & x)
        ]
        return max(largest(comm, ends[:, own]) - smallest(comm, ends[:, own]) for own in fields)

    def _sides(self) -> Iterator[tuple[Label, Side]]:
        discretization, iterate = self.discretization, self.iterate
        parts = discretization.program.bounds.split(iterate.multiplier)
        for limit, multiplier in zip(discretization.composition.limits, parts, strict=True):
            block, values = limit.block, None
            if limit.averaged and not limit.stated:  # One case's share of it says nothing.
                continue
            if not limit.stated:
                low, high = ((x - limit.offset) / limit.scale for x in (block.lower, block.upper))
                limit = replace(limit, stated={"": (low, high)})
            for (owner, bounds), (number, (word, sign)) in product(
                limit.stated.items(), enumerate(SIDES)
            ):
                if anywhere(self.comm, np.isfinite(bounds[number])):
                    values = (
                        limit.values(iterate.state, iterate.control) if values is None else values
                    )
                    gap = values - bounds[number] if sign > 0 else bounds[number] - values
                    yield (
                        (limit.key, f"{owner}.{word}"),
                        Side(limit, owner, number, gap, multiplier),
                    )
