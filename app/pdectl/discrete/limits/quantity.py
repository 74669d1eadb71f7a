"""Bounds on a quantity. A max that is minimised is bounded too, by one more unknown."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pdectl.algebra import add
from pdectl.discrete.base import DiscreteProblem
from pdectl.discrete.controls.packing import Packing
from pdectl.discrete.limits.ceiling import Ceiling
from pdectl.discrete.limits.limit import Limit
from pdectl.discrete.limits.state import rows_of
from pdectl.discrete.quantities.goals import Measured
from pdectl.discrete.quantities.pieces import pieces
from pdectl.discrete.quantities.series import Series
from pdectl.discrete.quantities.tie import Tie
from pdectl.discrete.scales import Scales
from pdectl.geometry.region import Region
from pdectl.problem import Quantity, StateBounds
from pdectl.program import Constraint, CurvedRows, Iterate, Rows, Slopes
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import Array, anywhere, largest, maxima, total

SIDES = {"max": 1, "min": -1}


class Bounded:
    """A quantity as smooth pieces: itself, unless it is a max or a min."""

    def __init__(
        self,
        discretization: DiscreteProblem,
        name: str,
        quantity: Quantity,
        packing: Packing,
        scales: Scales,
        guess: Iterate,
        *,
        series: Series | None = None,
    ) -> None:
        """A ``series`` is its one piece."""
        self._discretization, self._name, self._quantity = discretization, name, quantity
        self._scales, self._guess, self._comm = scales, guess, discretization.domain.comm
        self.side, parts = SIDES.get(quantity.kind, 0), [quantity]
        if self.side and not series:
            split = pieces(quantity.of, self.side, discretization.problem.unknowns, self._sign)
            parts = [replace(quantity, of=piece) for piece in split]
        self.pieces = [Measured(series or Series(discretization, part), packing) for part in parts]
        self.slope = max(map(self._slope, self.pieces))
        """Its change when the state, or what the controls make of it, moves by one."""
        if not self.slope:
            message = f"`{name}` depends on neither the state nor a control."
            raise InputError(message, quantity.key or ("quantities", name))
        self._counted = np.ones(len(self.pieces[0].series.times), bool)
        self._counted[:-1] = not quantity.at_end or isinstance(series, Tie)

    def extreme(self, state: Array, control: Array, count: int) -> Array:
        """Of a max or a min: one value, or one for each step."""
        lines = np.concatenate([piece.values(state, control) for piece in self.pieces])
        own = (self.side * lines).reshape(-1, len(self._counted)).max(axis=0, initial=-np.inf)
        each = maxima(self._comm, own)[self._counted]
        return np.asarray(self.side * each.reshape(count, -1).max(axis=1))

    def limits(self, key: str, ceiling: Ceiling | None = None) -> Iterator[tuple[Limit, Measured]]:
        """Within its bounds; or else within the ``ceiling``."""
        low, high = self._quantity.bounds
        if ceiling is not None:
            low, high = (None, 0.0) if self.side > 0 else (0.0, None)
        if tied := isinstance(self.pieces[0].series, Tie):
            low = high = 0.0
        for number, piece in enumerate(self.pieces):
            series, nodes = piece.series, piece.series.reading.nodes
            counted = np.tile(self._counted, series.reading.size)
            lower = np.where(counted, -np.inf if low is None else low, -np.inf)
            upper = np.where(counted, np.inf if high is None else high, np.inf)
            weights = np.tile(series.durations, series.reading.size) * counted
            weights *= self._scales.volume / total(self._comm, weights)
            block, offset = self._block(piece, weights, lower, upper, ceiling)
            limit = Limit(
                block,
                f"{key}/{number}",
                "quantity",
                {} if ceiling or tied else {self._name: (lower, upper)},
                None if nodes is None else "state",
                len(self._counted),
                slice(None) if nodes is None else nodes,
                1 / self.slope,
                offset,
                averaged=self._quantity.over_cases and not self.side,
            )
            yield limit, piece

    def pointwise(self, key: str, entry: StateBounds) -> tuple[Limit, Measured]:
        """Within the bounds of an ``entry`` that is ``of`` its one piece."""
        discretization, [piece] = self._discretization, self.pieces
        nodes, steps = piece.series.reading.nodes, discretization.steps
        assert nodes is not None
        lower, upper, weights = (
            x.reshape(-1, steps)[nodes].ravel() for x in rows_of(discretization, entry)
        )
        block, offset = self._block(piece, weights, lower, upper, None)
        block = replace(block, penalty=entry.penalty and entry.penalty * self.slope**2)
        stated = {entry.name: (lower, upper)}
        return Limit(
            block, key, "quantity", stated, "state", steps, nodes, 1 / self.slope, offset
        ), piece

    def _block(
        self, piece: Measured, weights: Array, lower: Array, upper: Array, ceiling: Ceiling | None
    ) -> tuple[Constraint, Array | float]:
        """With the constant that its rows have beside the quantity."""
        scale, (state, control) = 1 / self.slope, (self._guess.state, self._guess.control)
        less = ceiling.added(-1.0, len(weights), len(control)) if ceiling else None

        def values(state: Array, control: Array) -> Array:
            return scale * (piece.values(state, control) + (less @ control if less else 0.0))

        def slopes(state: Array, control: Array) -> Slopes:
            own = piece.slopes(state, control)
            return replace(own, by_control=add(own.by_control, less)).scaled(scale)

        if not piece.affine:
            return CurvedRows(weights, scale * lower, scale * upper, None, values, slopes), 0.0
        linear = slopes(state, control)
        rest = values(state, control) - linear.times(state, control)
        return Rows(weights, scale * lower - rest, scale * upper - rest, None, linear), -rest

    def _slope(self, piece: Measured) -> float:
        scales, guess, found = self._scales, self._guess, [0.0]
        points = [(guess.state, guess.control), (scales.probe, guess.control + scales.nudge)]
        for state, control in points[: 1 if piece.affine else 2]:
            with np.errstate(all="ignore"):
                slopes = piece.slopes(state, control)
            pairs = ((slopes.by_state, 1.0), (slopes.by_control, scales.gain))
            sums = np.asarray(sum(matrix.row_sums / unit for matrix, unit in pairs if matrix))
            found.append(largest(self._comm, np.nan_to_num(sums, posinf=0), 0.0))
        return max(found)

    def _sign(self, datum: Any) -> int:
        discretization, measure = self._discretization, self._quantity.measure
        domain = discretization.domain
        region = Region() if measure is None else domain.region(measure)
        values = discretization.data(lambda: domain.sample(datum, region).values, "state", datum)
        if not anywhere(self._comm, values < 0):
            return 1
        return 0 if anywhere(self._comm, values > 0) else -1


class Extreme(NamedTuple):
    """A max or a min, with the unknowns that stand for it."""

    bounded: Bounded
    ceiling: Ceiling

    def read(self, state: Array, control: Array) -> Array:
        return self.bounded.extreme(state, control, self.ceiling.count)

    def level(self, values: Array, shares: Array) -> Array:
        """Over all cases, from what each has ``read``."""
        return np.asarray(self.bounded.side * np.max(self.bounded.side * values, axis=0))

    def write(self, control: Array, level: Array, own: Array) -> None:
        """Set the unknowns, in a case that has read its ``own``."""
        self.ceiling.put(control, level)
