"""Point sensors: ½ Σ weight |state(point) − value|²."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pdectl.discrete.space import Space
from pdectl.discrete.transfer import at_points
from pdectl.errors import InputError
from pdectl.parallel import Array, dot
from pdectl.problem import Sensors


class SensorTerm:
    def __init__(self, groups: Sequence[Sensors], states: Space) -> None:
        points, values, weights = [], [], []
        for group in groups:
            points.append(np.atleast_2d(group.points))
            shape = (len(points[-1]), states.components)
            if np.size(group.values) != np.prod(shape) or np.size(group.weights) not in (
                1,
                shape[0],
            ):
                raise InputError(
                    "Sensors need one value a point and component, and one weight a point."
                )
            values.append(np.ravel(group.values))
            weights.append(np.broadcast_to(np.reshape(group.weights, (-1, 1)), shape).ravel())
        self._comm, self._read = states.comm, at_points(states, np.concatenate(points))
        mine = slice(self._read.rows)
        self._values = np.concatenate(values).astype(float)[mine]
        self._weights = np.concatenate(weights).astype(float)[mine]
        self.hessian = self._read.transpose.times(self._read.scaled(self._weights))

    def value(self, state: Array) -> float:
        misfit = self._read @ state - self._values
        return dot(self._comm, self._weights, misfit**2) / 2

    def gradient(self, state: Array) -> Array:
        return self._read.transposed_times(self._weights * (self._read @ state - self._values))
