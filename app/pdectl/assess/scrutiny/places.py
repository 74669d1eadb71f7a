"""Where a doubt is strongest."""

from __future__ import annotations

import numpy as np

from pdectl.geometry.points import spelled
from pdectl.runtime.parallel import Array, Comm


def worst(comm: Comm, values: Array, places: Array) -> tuple[float, str]:
    """The largest of all ranks' values, and its place in words."""
    found = (-np.inf, "")
    if len(values):
        at = np.nan_to_num(values, nan=-np.inf).argmax()
        found = (float(values[at]), spelled(places[at]))
    value, place = max(comm.allgather(found))
    return value, place
