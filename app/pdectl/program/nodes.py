"""The state's unknowns of one time step. Sums over all steps go by way of them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pdectl.algebra.stencil import cached
from pdectl.program.partition import Partition
from pdectl.runtime.parallel import Array


@dataclass(frozen=True, eq=False)
class Nodes:
    volumes: Array
    rate: Array
    """About the smallest eigenvalue that A would have if all its rows were like this one."""
    fields: Partition
    durations: Array
    """Of the steps. A stationary problem has one, of length 1."""

    @cached_property
    def weights(self) -> Array:
        """The volumes, times the whole duration."""
        return np.asarray(self.volumes * self.durations.sum())

    @cached_property
    def least_rates(self) -> Array:
        """The smallest ``rate`` in each field."""
        return -self.fields.maxima(-self.rate)

    @cached_property
    def inverse_rate(self) -> Array:
        return 1 / self.rate

    @cached_property
    def operators(self) -> Array:
        """For each field, the size of the terms that a unit of it makes in its own rows."""
        return np.asarray(self.fields.sums(self.rate * self.weights)[0])

    def norms(self, values: Array, weights: Array | None = None) -> Array:
        """Each node's sum of |values| over the steps, with any ``weights`` on those."""
        steps = len(self.durations)
        if steps == 1:
            return np.asarray(np.abs(values) if weights is None else weights * np.abs(values))
        lines, weights = values.reshape(-1, steps), np.ones(steps) if weights is None else weights
        return np.concatenate([np.abs(block) @ weights for block in cached(lines)])

    def totals(self, values: Array) -> Array:
        """Each field's sum of |values|."""
        return np.asarray(self.fields.sums(self.norms(values))[0])

    def means(self, values: Array) -> Array:
        """Each field's mean of |values|, in space and time."""
        integrals = self.volumes * self.norms(values, self.durations)
        return np.asarray(np.divide(*self.fields.sums(integrals, self.weights)))
