"""Point sensors: ½ Σ weight |state(point) − value|²."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pdectl.algebra import Matrix
from pdectl.discrete.clock import Clock
from pdectl.discrete.space import Space
from pdectl.discrete.transfer import at_points
from pdectl.problem import Sensors
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import Array, dot


class SensorTerm:
    """At the clock's time."""

    def __init__(self, groups: Sequence[Sensors], states: Space, clock: Clock) -> None:
        self._groups, self._states, self._clock = groups, states, clock
        points = [np.atleast_2d(group.points) for group in groups]
        check_values(groups, states)
        self._read = at_points(states, np.concatenate(points))
        values = np.concatenate([np.ravel(group.values) for group in groups])
        self._values = values.astype(float)[: self._read.rows]
        self._hessians: dict[bytes, Matrix] = {}

    def value(self, state: Array) -> float:
        misfit = self._read @ state - self._values
        return dot(self._states.comm, self._weights()[: len(misfit)], misfit**2) / 2

    def gradient(self, state: Array) -> Array:
        misfit = self._read @ state - self._values
        return self._read.transposed_times(self._weights()[: len(misfit)] * misfit)

    def hessian(self) -> Matrix:
        weights, read = self._weights(), self._read
        active = np.flatnonzero(weights)
        if (key := active.tobytes() + weights[active].tobytes()) not in self._hessians:
            self._hessians[key] = read.transpose.times(read.scaled(weights[: read.rows])).pruned()
        return self._hessians[key]

    def _weights(self) -> Array:
        """Of all rows, on every rank; rank 0 owns them."""
        now, states = self._clock.now, self._states
        found = [np.outer(weights_at(x, now), read_by(x, states)) for x in self._groups]
        return np.concatenate(found).ravel()


def read_by(group: Sensors, states: Space) -> Array:
    """1 for each component of the state that counts."""
    return 1.0 * np.isin(every := range(states.components), group.field or every)


def check_values(groups: Sequence[Sensors], states: Space) -> None:
    for group in groups:
        if np.size(group.values) != len(np.atleast_2d(group.points)) * states.components:
            raise InputError("Sensors need one value for each point and component.")
        if not (np.isfinite(group.points).all() and np.isfinite(group.values).all()):
            raise InputError("Sensors need finite points and values.")


def weights_at(group: Sensors, now: float) -> Array:
    """One for each point."""
    weights = np.ravel(group.weights(now) if callable(group.weights) else group.weights)
    if len(weights) not in (1, count := len(np.atleast_2d(group.points))):
        raise InputError("Sensors need one weight, or one for each point.")
    if not (noise := 1.0 if group.noise is None else group.noise) > 0:
        raise InputError("The `noise` of Sensors must be positive.")
    return np.asarray(np.broadcast_to(weights, count) / noise**2)
