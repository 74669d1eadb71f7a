"""Sensors' readings at given times: ½ Σ weight |(1 − θ) yₙ₋₁(point) + θ yₙ(point) − value|².

The state is linear in time between two steps. As ((1 − θ) a + θ b)² is
(1 − θ) a² + θ b² − θ (1 − θ) (b − a)², the Hessian has a block for each state, less one for each
step's change.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pdectl.algebra import Block, Matrix
from pdectl.discrete.clock import Clock
from pdectl.discrete.sensors import check_values, read_by, weights_at
from pdectl.discrete.space import Space
from pdectl.discrete.transfer import at_points
from pdectl.problem import Sensors, Time
from pdectl.runtime.parallel import Array, dot


class Readings:
    """States are (unknowns, steps + 1), from t = 0. Rank 0 owns the values at the points."""

    def __init__(self, groups: Sequence[Sensors], states: Space, time: Time, clock: Clock) -> None:
        check_values(groups, states)
        points, times, weights = map(
            np.concatenate, zip(*(listed(group, time, clock) for group in groups), strict=True)
        )
        distinct, sensor = np.unique(points, axis=0, return_inverse=True)
        self._read, width = at_points(states, distinct), states.components
        self._shape = (len(distinct) * width, time.steps + 1)
        place = np.round(np.interp(times, time.times, np.arange(time.steps + 1)), 9).repeat(width)
        self._row = (width * sensor[:, None] + np.arange(width)).ravel()
        self._step = np.maximum(np.ceil(place), 1).astype(int)
        self._share = place - (self._step - 1)
        self._weights = weights.repeat(width) * np.concatenate(
            [np.tile(read_by(x, states), np.size(x.values) // width) for x in groups]
        )
        self._values = np.concatenate([np.ravel(group.values) for group in groups])

    def value(self, states: Array) -> float:
        misfit = self._misfit(states)
        return dot(self._read.comm, self._weights * bool(self._read.rows), misfit**2) / 2

    def gradient(self, states: Array) -> Array:
        """By the states from t = 0 on."""
        pull = self._weights * self._misfit(states)
        forces = self._by_step(pull * (1 - self._share), pull * self._share)[: self._read.rows]
        return np.stack([self._read.transposed_times(force) for force in forces.T], axis=1)

    def curvature(self, free: Array) -> tuple[list[Block], list[Block]]:
        """The block of each state from t = 0 on, and that of each step's change."""
        read, known = self._read.scaled(columns=free), dict[bytes, Matrix]()

        def block(weights: Array) -> Block:
            if weights.any() and weights.tobytes() not in known:
                weighted = read.scaled(weights[: read.rows])
                known[weights.tobytes()] = read.transpose.times(weighted).pruned()
            return Block(np.zeros(len(free)), known.get(weights.tobytes()))

        before, after = self._weights * (1 - self._share), self._weights * self._share
        of_states = self._by_step(before, after)
        of_changes = self._by_step(0 * before, before * self._share)[:, 1:]
        return list(map(block, of_states.T)), list(map(block, of_changes.T))

    def _misfit(self, states: Array) -> Array:
        seen = np.zeros(self._shape)
        seen[: self._read.rows] = np.stack([self._read @ state for state in states.T], axis=1)
        before, after = seen[self._row, self._step - 1], seen[self._row, self._step]
        return np.asarray((1 - self._share) * before + self._share * after - self._values)

    def _by_step(self, before: Array, after: Array) -> Array:
        """For each sensor: the sum of what readings give to the steps around them."""
        sums = np.zeros(self._shape)
        np.add.at(sums, (self._row, self._step - 1), before)
        np.add.at(sums, (self._row, self._step), after)
        return sums


def listed(group: Sensors, time: Time, clock: Clock) -> tuple[Array, Array, Array]:
    """A point, a time and a weight for each reading. A changing weight is the nearest step's."""
    points = np.atleast_2d(group.points).astype(float)
    times = np.broadcast_to(np.ravel(group.times), len(points))
    if not callable(group.weights):
        return points, times, weights_at(group, 0.0)
    nearest, weights = time.nearest(times), np.zeros(len(points))
    for step in np.unique(nearest):
        clock.set(float(time.times[step]))
        weights[nearest == step] = weights_at(group, clock.now)[nearest == step]
    return points, times, weights
