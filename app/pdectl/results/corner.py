"""The corner of a trade-off: past it, a lower cost buys little."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

LEAST_BEND = 0.02
"""In decades. A straighter curve is no L."""
LEVEL = 0.01
"""The miss has levelled off once this share of its fall is left."""


class Corner(NamedTuple):
    point: int
    logarithmic: bool
    passed: bool = True
    """If not, the miss still falls at the least cost, and the corner may lie below it."""


def corner(
    costs: Sequence[float], efforts: Sequence[float], misses: Sequence[float]
) -> Corner | None:
    """Noisy data give an L on logarithmic axes (Hansen's L-curve), which has it at its bend.

    A few actuators, or a target that can be met, give no L. It is then where the miss levels off.
    """
    priced = np.flatnonzero(np.array(costs) > 0)
    order = priced[np.argsort(np.take(costs, priced))[::-1]]
    if len(order) < 3:
        return None
    with np.errstate(all="ignore"):
        bend = _deepest(np.log10([efforts, misses]).T[order])
    if bend is not None:
        return Corner(int(order[bend]), logarithmic=True)
    falling = np.take(misses, order)
    level = int(np.argmax(falling <= falling.min() + LEVEL * np.ptp(falling)))
    return Corner(int(order[level]), logarithmic=False, passed=level < len(order) - 1)


def _deepest(curve: NDArray[np.float64]) -> int | None:
    """The point that lies furthest below a chord."""
    triples = np.array(list(combinations(range(len(curve)), 3)))
    first, middle, last = curve[triples.T]
    (x, y), (dx, dy) = (middle - first).T, (last - first).T
    depths = np.nan_to_num((x * dy - y * dx) / np.hypot(dx, dy), posinf=0)
    return int(triples[depths.argmax(), 1]) if depths.max() > LEAST_BEND else None
