"""The corner of a trade-off: past it, a smaller miss takes much more effort."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

LEAST_BEND = 0.02
"""In decades, or in shares of the ranges. A straighter curve has no corner."""


class Corner(NamedTuple):
    point: int
    logarithmic: bool


def corner(efforts: Sequence[float], misses: Sequence[float]) -> Corner | None:
    """The point that lies deepest below a chord.

    Noisy data give an L on logarithmic axes (Hansen's L-curve). A target that can be met bends
    the other way there, and has its corner on linear axes, each scaled to its range.
    """
    points = np.column_stack([efforts, misses])
    if len(points) < 3:
        return None
    order = np.argsort(efforts)
    triples = np.array(list(combinations(order, 3)))
    with np.errstate(all="ignore"):
        for logarithmic, seen in ((True, np.log10(points)), (False, points / np.ptp(points, 0))):
            first, middle, last = seen[triples.T]
            (x, y), (dx, dy) = (middle - first).T, (last - first).T
            depths = np.nan_to_num((x * dy - y * dx) / np.hypot(dx, dy), posinf=0)
            if depths.max() > LEAST_BEND:
                return Corner(int(triples[depths.argmax(), 1]), logarithmic)
    return None
