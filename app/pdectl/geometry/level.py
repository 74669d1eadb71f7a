"""One mesh of a hierarchy, with its groups and the way up from the next coarser one."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from scipy.sparse import csr_array

from pdectl.algebra import Matrix
from pdectl.geometry.grid import Grid
from pdectl.geometry.source import Group
from pdectl.parallel import Array, Comm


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
    """Whether the children of each cell of that level follow one another here."""


def averaging(comm: Comm, parents: Array, coarse_owned: int) -> Matrix:
    """The matrix whose row i is the mean over the coarse nodes ``parents[i]``, which may repeat."""
    rows, width = parents.shape
    starts = np.arange(0, rows * width + 1, width)
    shape = (rows, comm.allreduce(coarse_owned))
    csr = csr_array((np.full(parents.size, 1 / width), parents.ravel(), starts), shape=shape)
    return Matrix.from_csr(comm, csr, coarse_owned)
