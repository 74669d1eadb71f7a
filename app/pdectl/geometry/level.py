"""One mesh of a hierarchy, with its groups and the way up from the next coarser one."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from scipy.sparse import csr_array

from pdectl.algebra import Matrix
from pdectl.geometry.grid import Grid
from pdectl.geometry.source import Group
from pdectl.runtime.parallel import Array, Comm


@dataclass(frozen=True, eq=False)
class Level:
    """Groups, tags and outer facets refer to this rank's cells."""

    grid: Grid
    outer: tuple[Array, Array]
    groups: tuple[Group, ...] = ()
    cell_tags: dict[str, Array] = field(default_factory=dict)
    prolongation: Matrix | None = None
    """Interpolates nodal values from the next coarser level."""
    refined: bool = False
    """Whether each cell is a part of one of that level."""
    cell_prolongation: Matrix | None = None
    """Gives each cell its parent's value. Without it, a parent's children follow one another."""
    bulges: Array | None = None
    """(cells, edges, dim): from each edge's middle to the round geometry, where that is known."""
    rounds: Array | None = None
    """On an adapted mesh: the round of refinement that made each owned node."""
    axisymmetric: bool = False

    def inherited(self, of_coarse_cells: Array) -> Array:
        if self.cell_prolongation is None:
            return np.repeat(of_coarse_cells, 2**self.grid.dim)
        return self.cell_prolongation @ of_coarse_cells


def averaging(comm: Comm, parents: Array, coarse_owned: int) -> Matrix:
    """The matrix whose row i is the mean over the coarse nodes ``parents[i]``, which may repeat."""
    rows, width = parents.shape
    starts = np.arange(0, rows * width + 1, width)
    shape = (rows, comm.allreduce(coarse_owned))
    csr = csr_array((np.full(parents.size, 1 / width), parents.ravel(), starts), shape=shape)
    return Matrix.from_csr(comm, csr, coarse_owned)
