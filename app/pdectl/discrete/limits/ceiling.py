"""Unknowns that a bounded value stays below, such as those of a max that is minimised."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from pdectl.algebra import Matrix
from pdectl.runtime.parallel import Array, Comm, offset, summed


@dataclass(frozen=True)
class Ceiling:
    """One unknown, or one for each step."""

    comm: Comm
    first: int
    """Among the unknowns of all ranks."""
    count: int
    unit: float

    def added(self, factor: float, rows: int, columns: int) -> Matrix:
        """Adds so many times its value to each of this rank's ``rows``, which are lines in time."""
        unknown = self.first + np.arange(rows) % self.count
        entries = np.full(rows, factor * self.unit), unknown, np.arange(rows + 1)
        shape = (rows, summed(self.comm, columns))
        return Matrix.from_csr(self.comm, csr_array(entries, shape=shape), columns)

    def put(self, control: Array, values: Array) -> None:
        """Collective."""
        if 0 <= (first := self.first - offset(self.comm, len(control))) < len(control):
            control[first : first + self.count] = values / self.unit
