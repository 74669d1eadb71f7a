"""A set of cells or facets, usable as the domain of a UFL measure."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl

from pdectl.geometry.entities import facet_corners
from pdectl.geometry.grid import Grid
from pdectl.runtime.parallel import Array

MOST_SIDES = 6


@dataclass(frozen=True, eq=False)
class Region:
    """This rank's entities. A facet is a side of one cell, so an interior one counts once."""

    cells: Array | None = None
    """None stands for all."""
    sides: Array | None = None

    @property
    def of_facets(self) -> bool:
        return self.sides is not None

    def members(self, grid: Grid) -> Array:
        """The cell of each entity."""
        return np.arange(len(grid.cells)) if self.cells is None else self.cells

    def corners(self, grid: Grid) -> Array:
        """The nodes of each entity."""
        cells = grid.cells if self.cells is None else grid.cells[self.cells]
        if self.sides is None:
            return cells
        return np.take_along_axis(cells, facet_corners(grid.cell_type)[self.sides], axis=1)

    def entity_type(self, grid: Grid) -> str:
        if self.sides is None:
            return grid.cell_type
        if grid.dim == 3:
            return "triangle" if grid.cell_type == "tetrahedron" else "quadrilateral"
        return "interval" if grid.dim == 2 else "point"

    def subset(self, grid: Grid, chosen: Array) -> Region:
        return Region(
            self.members(grid)[chosen], None if self.sides is None else self.sides[chosen]
        )

    def within(self, grid: Grid, cells: Region) -> Region:
        """Those of its entities that belong to these cells."""
        if cells.cells is None:
            return self
        return self.subset(grid, np.isin(self.members(grid), cells.cells))

    def without(self, other: Region) -> Region:
        """Of two sets of facets."""
        codes = [MOST_SIDES * np.asarray(x.cells, int) + x.sides for x in (self, other)]
        return Region(*np.divmod(np.setdiff1d(*codes), MOST_SIDES))

    def measure(self, mesh: Any, metadata: dict[str, Any] | None = None) -> ufl.Measure:
        kind = "ds" if self.of_facets else "dx"
        return ufl.Measure(
            kind, domain=mesh, subdomain_id=1, metadata=metadata, subdomain_data=self
        )

    def ufl_id(self) -> int:
        return id(self)


def union(regions: Sequence[Region]) -> Region:
    """Of regions that are all of cells or all of facets."""
    if len(regions) == 1:
        return regions[0]
    cells = [region.cells for region in regions if region.cells is not None]
    if len(cells) < len(regions):
        return Region()
    sides = [region.sides for region in regions if region.sides is not None]
    if not sides:
        return Region(np.flatnonzero(np.bincount(np.concatenate(cells))))
    facets = np.unique(MOST_SIDES * np.concatenate(cells).astype(int) + np.concatenate(sides))
    return Region(*np.divmod(facets, MOST_SIDES))
