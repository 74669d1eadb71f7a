"""Fields whose level nothing fixes. The equations stay whole: only a Newton step is pinned."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pdectl.runtime.parallel import Array, Comm, summed


@dataclass(frozen=True, eq=False)
class Gauge:
    comm: Comm
    names: Sequence[str]
    masks: Sequence[Array]
    weights: Sequence[Array]
    """The volumes of each one's unknowns."""
    guess: Array
    """It has the means that they keep."""
    steps: int
    on_A: Array
    """A diagonal for one unknown of each field and step whose rows are dependent. As their right
    sides add up to zero too, it changes nothing of a step but the level."""
    on_H: Array
    """Likewise where the rows are independent. It is in the units of A."""

    def levelled(self, state: Array) -> Array:
        return self.guess + self.centred(state - self.guess)

    def centred(self, values: Array) -> Array:
        """With the mean zero in each such field, at each step."""
        for mask, weights in zip(self.masks, self.weights, strict=True):
            values = values - mask * self._sums(weights * values) / self._sums(weights)
        return values

    def balanced(self, forces: Array) -> Array:
        """The transpose of ``centred``."""
        for mask, weights in zip(self.masks, self.weights, strict=True):
            forces = forces - weights * self._sums(mask * forces) / self._sums(weights)
        return forces

    def levels(self) -> Iterator[tuple[Array, Array]]:
        """For each field and step: its constant, and the row that reads its mean."""
        for mask, weights in zip(self.masks, self.weights, strict=True):
            means = weights / self._sums(weights)
            for step in range(self.steps):
                now = np.arange(len(mask)) % self.steps == step
                yield 1.0 * (mask & now), means * now

    def _sums(self, values: Array) -> Array:
        """Over space, for each unknown's step."""
        lines = values.reshape(-1, self.steps)
        return np.tile(summed(self.comm, lines.sum(axis=0)), len(lines))
