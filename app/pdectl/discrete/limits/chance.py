"""A limit that may be broken with the probability α, by its conditional value at risk.

    excessₖ ≤ t + sₖ  in each case k,      sₖ ≥ 0,      t + mean(sₖ) / α ≤ 0

So the worst α of the cases keep it on average, and fewer than those break it. This is convex if the
limit is (Rockafellar and Uryasev, Optimization of conditional value-at-risk).
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from pdectl.algebra import Matrix, add
from pdectl.discrete.limits.ceiling import Ceiling
from pdectl.discrete.limits.limit import SIDES, Limit
from pdectl.program import Constraint, CurvedRows, Rows, Slopes
from pdectl.runtime.parallel import Array, anywhere, largest


@dataclass(frozen=True)
class Chance:
    probability: float
    threshold: Ceiling
    """t, which the cases share."""
    excess: Ceiling
    """s."""
    sizes: tuple[int, int]
    """This rank's states and controls."""
    limits: list[Limit] = field(default_factory=list)

    def eased(self, limit: Limit) -> Iterator[Limit]:
        """Each side of a limit, moved out by t + s."""
        block, [(name, stated)] = limit.block, limit.stated.items()
        for number, (word, sign) in enumerate(SIDES):
            if not anywhere(self.excess.comm, held := np.isfinite(stated[number])):
                continue
            shape = -sign * float(limit.scale), len(held), self.sizes[1]
            more = self.threshold.added(*shape) + self.excess.added(*shape)
            none = np.full(len(held), -sign * np.inf)
            own = replace(block, lower=none) if number else replace(block, upper=none)
            own = replace(own, weights=block.weights * held)
            bounds = (none, stated[1]) if number else (stated[0], none)
            keys = {"key": f"{limit.key}/{word}", "stated": {name: bounds}, "eased": more}
            self.limits.append(replace(limit, block=_with_added(own, more), **keys))  # type: ignore[arg-type]
            yield self.limits[-1]

    def budget(self, name: str, volume: float) -> Limit:
        """t + s / α ≤ 0, which holds for the mean of the cases."""
        rows, scale = int(self.excess.comm.rank == 0), float(self.limits[0].scale)
        row = self.threshold.added(scale, rows, self.sizes[1])
        row += self.excess.added(scale / self.probability, rows, self.sizes[1])
        bounds = np.full(rows, -np.inf), np.zeros(rows)
        block = Rows(np.full(rows, volume), *bounds, None, Slopes(None, row, self.sizes, few=True))
        return Limit(block, f"chance/{name}", "quantity", {}, None, 1, scale=scale, averaged=True)

    def read(self, state: Array, control: Array) -> Array:
        """This case's largest excess."""
        gaps = [
            np.maximum(values - upper, lower - values)
            for limit in self.limits
            for values in [limit.values(state, control)]
            for lower, upper in limit.stated.values()
        ]
        return np.array([largest(self.excess.comm, np.concatenate(gaps))])

    def level(self, values: Array, shares: Array) -> Array:
        """The best t: the excess that the share α of the cases reaches."""
        return np.asarray(
            np.quantile(values, 1 - self.probability, 0, weights=shares, method="inverted_cdf")
        )

    def write(self, control: Array, level: Array, own: Array) -> None:
        """Set t and s, in a case that has read its ``own``."""
        self.threshold.put(control, level)
        self.excess.put(control, np.maximum(own - level, 0))


def _with_added(block: Constraint, more: Matrix) -> Constraint:
    def steeper(slopes: Slopes) -> Slopes:
        return replace(slopes, by_control=add(slopes.by_control, more))

    if isinstance(block, Rows):
        return replace(block, slopes=steeper(block.slopes))
    assert isinstance(block, CurvedRows)
    return replace(
        block,
        function=lambda state, control: block.function(state, control) + more @ control,
        derivative=lambda state, control: steeper(block.derivative(state, control)),
    )
