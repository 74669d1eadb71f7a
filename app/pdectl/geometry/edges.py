"""The edges of a grid, numbered across the ranks."""

from __future__ import annotations

from functools import cache

import basix
import numpy as np

from pdectl.geometry.grid import Grid
from pdectl.geometry.refine import number
from pdectl.runtime.parallel import Array, Route, offset


@cache
def edge_corners(cell_type: str) -> Array:
    return np.array(basix.topology(basix.CellType[cell_type])[1])


def distinct_edges(cell_type: str, cells: Array) -> tuple[Array, Array]:
    """Each edge's two nodes, and each cell's edges."""
    a, b = (cells[:, corners] for corners in edge_corners(cell_type).T)
    size = int(cells.max(initial=0)) + 1
    keys = np.minimum(a, b).astype(np.int64) * size + np.maximum(a, b)
    keys, of_cell = np.unique(keys.ravel(), return_inverse=True)
    return np.stack(np.divmod(keys, size), axis=1), of_cell.reshape(a.shape)


class Edges:
    """Owned first, then the ghosts."""

    def __init__(self, grid: Grid) -> None:
        ends, of_cell = distinct_edges(grid.cell_type, grid.cells)
        order, ghosts, self.ghost_owners = number(grid, ends)
        local = np.empty(len(order), np.int32)
        local[order] = np.arange(len(order))
        self.grid, self.ends, self.of_cell = grid, ends[order], local[of_cell]
        self.owned = len(order) - len(ghosts)
        self.first = offset(grid.comm, self.owned)
        self.numbers = np.concatenate([self.first + np.arange(self.owned), ghosts])
        self._route = Route(grid.comm, self.ghost_owners)
        self._shared = self._route.send(ghosts) - self.first

    def collect(self, local: Array, combine: np.ufunc = np.add) -> Array:
        """For each owned edge, all ranks' values combined."""
        owned = local[: self.owned].copy()
        combine.at(owned, self._shared, self._route.send(local[self.owned :]))
        return owned

    def spread(self, owned: Array) -> Array:
        """The owned edges' values, with those of the ghosts."""
        return np.concatenate([owned, self._route.answer(owned[self._shared])])
