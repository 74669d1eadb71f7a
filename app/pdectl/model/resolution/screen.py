"""A quick look at an expression on a large mesh, on a few boxes in place of all its cells."""

from __future__ import annotations

import numpy as np

from pdectl.config import Expression
from pdectl.geometry.grid import Grid
from pdectl.geometry.region import Region
from pdectl.model.resolution.intervals import width
from pdectl.runtime.parallel import Array, largest, smallest

SAMPLE = 5000
"""Cells, from which the largest is taken."""
MOST_BOXES = 100_000


def is_gentle(f: Expression, grid: Grid, region: Region, times: Array, share: float) -> bool:
    """Whether it nowhere changes by half its peak within two cells and two steps, but in boxes
    that hold less than this ``share`` of its integral. The same on all ranks."""
    comm, corners = grid.comm, region.corners(grid)
    points = grid.points if region.cells is None else grid.points[corners.ravel()]
    extents = np.ptp(grid.points[corners[:: len(corners) // SAMPLE + 1]], axis=1)
    cell = np.array([*(largest(comm, x, 0.0) for x in extents.T), np.diff(times).max()])
    low = np.array([[*(smallest(comm, x) for x in points.T), times[0]]])
    size = np.array([*(largest(comm, x) for x in points.T), times[-1]]) - low[0]
    used = np.array([name in f.names for name in (*"xyz"[: grid.dim], "t")])
    peak, settled, volume = 0.0, 0.0, 1.0
    while len(low):
        middle, high = low + size / 2, low + size
        values = np.nan_to_num(np.abs(f.evaluate(middle[:, :-1], middle[:, -1])), posinf=0)
        widths = width(f, low[:, :-1], high[:, :-1], (low[:, -1], high[:, -1]))
        peak = max(peak, values.max())
        rough = widths > peak / 2
        settled += volume * values[~rough].sum()
        cells = used * size / np.where(cell > 0, cell, np.inf)
        if cells.max() < 3 or len(low) > MOST_BOXES:
            return bool(volume * widths[rough].sum() <= share * settled)
        step = size * (np.arange(len(size)) == cells.argmax()) / 2
        low, size, volume = np.vstack([low[rough], low[rough] + step]), size - step, volume / 2
    return True
