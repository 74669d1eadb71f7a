"""A vector's entries in groups of like units: the fields of a state, or the controls."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pdectl.runtime.parallel import Array, Comm, largest, maxima, summed


class Partition:
    """Each group is a selection of this rank's ``size`` entries."""

    def __init__(self, comm: Comm, size: int, groups: Sequence[Array | slice]) -> None:
        self._comm, self._size, self.groups = comm, size, groups

    @classmethod
    def by_number(cls, comm: Comm, numbers: Array) -> Partition:
        """From the number of each entry's group."""
        count = int(largest(comm, numbers)) + 1
        return cls(comm, len(numbers), [np.flatnonzero(numbers == k) for k in range(count)])

    def repeated(self, steps: int) -> Partition:
        """The same groups for lines of so many steps."""
        if steps == 1 or len(self.groups) == 1:
            return self if steps == 1 else Partition(self._comm, steps * self._size, [slice(None)])
        return Partition.by_number(self._comm, self.each(np.arange(len(self.groups))).repeat(steps))

    def extremes(self, values: Array) -> tuple[Array, Array]:
        """The least and the largest value in each group."""
        own = [-np.min(values[group], initial=np.inf) for group in self.groups]
        return -maxima(self._comm, np.array(own)), self.maxima(values)

    def sums(self, *vectors: Array) -> Array:
        """Each vector's sum in each group, as (vectors, groups)."""
        own = [[np.sum(values[group]) for group in self.groups] for values in vectors]
        return summed(self._comm, np.array(own, float))

    def maxima(self, values: Array) -> Array:
        """The largest value in each group."""
        own = [np.max(values[group], initial=-np.inf) for group in self.groups]
        return maxima(self._comm, np.array(own))

    def each(self, numbers: Array) -> Array:
        """A vector in which each entry has its group's number. It is read-only."""
        if len(self.groups) == 1:
            return np.broadcast_to(numbers[0], self._size)
        values = np.empty(self._size, np.asarray(numbers).dtype)
        for group, number in zip(self.groups, numbers, strict=True):
            values[group] = number
        return values

    def masks(self) -> list[Array]:
        """For each group, which entries belong to it."""
        return [self.each(unit) for unit in np.eye(len(self.groups), dtype=bool)]
