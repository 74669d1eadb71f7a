"""One rank's share of a mesh, as plain arrays."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pdectl.runtime.parallel import Array, Comm, Route, count, offset, total


@dataclass(frozen=True, eq=False)
class Grid:
    """Each cell lives on one rank. Nodes are numbered owned first, then the ghosts."""

    comm: Comm
    cell_type: str
    points: Array
    """(owned + ghosts, dim) coordinates."""
    cells: Array
    """(cells, corners) local node indices, in Basix's corner order."""
    ghosts: Array
    """The global index of each ghost node."""
    ghost_owners: Array
    curved: Array | None = None
    """(cells, nodes, dim): where each cell's nodes of degree 2 are, if some cells are curved."""

    @property
    def dim(self) -> int:
        return int(self.points.shape[1])

    @property
    def owned(self) -> int:
        return len(self.points) - len(self.ghosts)

    @cached_property
    def global_nodes(self) -> Array:
        """The global index of each local node. Collective on first use."""
        first = offset(self.comm, self.owned)
        return np.concatenate([np.arange(first, first + self.owned), self.ghosts])

    @cached_property
    def node_count(self) -> int:
        return int(self.comm.allreduce(self.owned))

    @cached_property
    def cell_count(self) -> int:
        return int(self.comm.allreduce(len(self.cells)))

    def collect(self, local: Array) -> Array:
        """For each owned node, the sum of all ranks' values."""
        route, sums = Route(self.comm, self.ghost_owners), local[: self.owned].copy()
        arrived = route.send(self.ghosts) - offset(self.comm, self.owned)
        np.add.at(sums, arrived, route.send(local[self.owned :]))
        return sums

    def cross_section(self) -> int:
        """The fewest nodes just beyond a plane through their centre, across any axis."""
        counts = []
        for x in self.points.T:
            beyond = x > total(self.comm, x[: self.owned]) / self.node_count
            corners = sum(beyond.view(np.uint8).take(corner) for corner in self.cells.T)
            cut = self.cells[(corners > 0) & (corners < self.cells.shape[1])]
            touched = np.bincount(cut[beyond[cut]], minlength=len(self.points))
            counts.append(count(self.comm, self.collect(touched)))
        return min(counts)

    def midpoints(self) -> Array:
        sums = np.zeros((len(self.cells), self.dim))
        for corner in self.cells.T:
            sums += np.take(self.points, corner, axis=0)
        return np.asarray(sums / self.cells.shape[1])
