"""Facets by their corners: an inner one has two cells, and they may be on different ranks."""

from __future__ import annotations

from typing import Any

import numpy as np

from pdectl.geometry.entities import facet_corners
from pdectl.geometry.grid import Grid
from pdectl.geometry.region import Region, union
from pdectl.runtime.parallel import Array, offset


def matches(grid: Grid, facets: Region, others: Region) -> Array:
    """For each of the ``facets``, how often it is among the ``others`` of all ranks."""
    asked = _everywhere(grid, facets)
    known, number = np.unique(np.vstack([asked, _names(grid, others)]), axis=0, return_inverse=True)
    counts = np.bincount(number[len(asked) :], minlength=len(known))[number[: len(asked)]]
    return np.asarray(grid.comm.allreduce(counts)[_own(grid, facets)])


def sides_near(grid: Grid, cells: Region, facets: Region) -> Region:
    """The sides of the ``cells`` that share a node with the ``facets``."""
    touched, members = np.isin(grid.global_nodes, _everywhere(grid, facets)), cells.members(grid)
    near = members[touched[grid.cells[members]].any(axis=1)]
    cell, side = np.nonzero(touched[grid.cells[near]][:, facet_corners(grid.cell_type)].any(axis=2))
    return Region(near[cell], side)


def adjacent(grid: Grid, facets: Region, cells: Region) -> Array:
    """For each of the ``facets``, how many of its one or two cells are among the ``cells``."""
    return matches(grid, facets, sides_near(grid, cells, facets))


def sides_of(grid: Grid, region: Region, cells: Region) -> Region:
    """The part of a region that lies in these cells, or on their sides. Collective."""
    own = region.within(grid, cells)
    if cells.cells is None or not region.of_facets:
        return own
    near = sides_near(grid, cells, others := region.without(own))
    return union([own, near.subset(grid, matches(grid, near, others) > 0)])


def tagged(grid: Grid, tags: Any, numbers: list[int]) -> Region:
    """The facets with these DOLFINx tags, inner ones too. Each is the side of one cell."""
    topology = tags.topology
    topology.create_connectivity(grid.dim, grid.dim - 1)
    of_cells = topology.connectivity(grid.dim, grid.dim - 1).array
    of_cells = of_cells.reshape(-1, len(facet_corners(grid.cell_type)))[: len(grid.cells)]
    sides = Region(*np.nonzero(np.isin(of_cells, tags.indices[np.isin(tags.values, numbers)])))
    names = _everywhere(grid, sides)
    first = np.isin(np.arange(len(names)), np.unique(names, axis=0, return_index=True)[1])
    return sides.subset(grid, first[_own(grid, sides)])


def _names(grid: Grid, facets: Region) -> Array:
    return np.sort(grid.global_nodes[facets.corners(grid)], axis=1)


def _everywhere(grid: Grid, facets: Region) -> Array:
    return np.concatenate(grid.comm.allgather(_names(grid, facets)))


def _own(grid: Grid, facets: Region) -> Array:
    """This rank's rows of ``_everywhere``."""
    count = len(facets.members(grid))
    return offset(grid.comm, count) + np.arange(count)
