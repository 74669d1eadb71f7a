"""The total variation of a control:  Σ priceᵢ |(Du)ᵢ|,  a sum of lengths of differences.

It has no derivative where a difference vanishes. A ``tension`` q with |qᵢ| ≤ priceᵢ stands for one.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from pdectl.algebra import Matrix, per_weight
from pdectl.runtime.parallel import Array, offset, summed, total


@dataclass(frozen=True, eq=False)
class Variation:
    D: Matrix
    prices: Array
    """For each of its rows."""
    groups: Array
    """The number of each row's difference. That of a gradient has a row for each axis."""

    @classmethod
    def joined(cls, parts: list[Variation]) -> Variation:
        """Of several with the same columns."""
        from scipy.sparse import vstack

        D = parts[0].D
        rows = Matrix.from_csr(D.comm, csr_array(vstack([x.D.csr() for x in parts])), D.columns)
        firsts = np.cumsum([0, *(len(x.groups) for x in parts)])
        groups = [x.groups + first for x, first in zip(parts, firsts, strict=False)]
        return cls(rows, np.concatenate([x.prices for x in parts]), np.concatenate(groups))

    def scaled(self, factor: float) -> Variation:
        return replace(self, prices=factor * self.prices)

    def value(self, control: Array) -> float:
        differences = self.D @ control
        return total(
            self.D.comm, self.prices * per_weight(differences**2, self.lengths(differences))
        )

    def gap(self, control: Array, tension: Array) -> float:
        """It is 0 if the tension is a subgradient."""
        return abs(self.value(control) - total(self.D.comm, tension * (self.D @ control)))

    def lengths(self, rows: Array) -> Array:
        """For each row, that of its difference."""
        return np.sqrt(np.bincount(self.groups, rows**2))[self.groups]

    def limited(self, tension: Array) -> Array:
        """The nearest one that the prices allow."""
        return np.asarray(tension * self.prices / np.maximum(self.lengths(tension), self.prices))

    def along(self, directions: Array) -> Matrix:
        """Each difference's component along a direction, as one row."""
        comm, size = self.D.comm, len(directions)
        at = self.groups, offset(comm, size) + np.arange(size)
        sums = csr_array((directions, at), shape=(size, summed(comm, size)))
        return Matrix.from_csr(comm, sums, size).times(self.D)
