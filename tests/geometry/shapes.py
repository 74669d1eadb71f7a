"""Small meshes of each cell type, and what all ranks' shares add up to."""

from dataclasses import replace

import numpy as np
from mpi4py import MPI

import pdectl.runtime.stack  # noqa: F401
from pdectl.geometry.box import box_levels
from pdectl.geometry.entities import DIMENSION, measures, outer_facets
from pdectl.geometry.partition import distribute
from pdectl.geometry.source import Group, SourceMesh

COMM = MPI.COMM_WORLD
CELL_TYPES = ["interval", "triangle", "quadrilateral", "tetrahedron", "hexahedron"]


def unit_box(cell_type, cells, comm=COMM):
    dim = DIMENSION[cell_type]
    return box_levels(comm, np.zeros(dim), np.ones(dim), np.broadcast_to(cells, dim), cell_type)


def grouped_mesh(cell_type, cells):
    """A warped box with overlapping groups of cells, of outer facets and of any facets."""
    grid = unit_box(cell_type, cells, MPI.COMM_SELF)[-1].grid
    random = np.random.default_rng(0)
    points = grid.points + random.uniform(-0.1, 0.1, grid.points.shape) / np.max(cells)
    outer, every = outer_facets(cell_type, grid.cells), np.arange(len(grid.cells))
    groups = (
        Group("even", None, grid.dim, np.nan, every[::2]),
        Group("first", None, grid.dim, np.nan, every[:3]),
        Group("wall", None, grid.dim - 1, np.nan, outer[0][::2], outer[1][::2]),
        Group("sheets", None, grid.dim - 1, np.nan, every[::3], every[::3] % 2),
    )
    source = SourceMesh(cell_type, points, grid.cells, outer, groups)
    return replace(source, cell_tags={"parent": every})


def spread(source, comm=COMM):
    return distribute(comm, source if comm.rank == 0 else None)


def measure(grid, region):
    sizes = measures(region.entity_type(grid), grid.points[region.corners(grid)])
    return grid.comm.allreduce(sizes.sum())


def gathered(array):
    return np.concatenate(COMM.allgather(array))


def as_set(corner_points):
    """Entities, whatever their order and that of their corners."""
    return sorted(sorted(map(tuple, entity)) for entity in corner_points.round(10).tolist())


def assert_consistent(grid):
    """Each node has one owner, and each ghost is its owner's node."""
    points = gathered(grid.points[: grid.owned])
    owners = gathered(np.full(grid.owned, COMM.rank))
    assert len(np.unique(points.round(10), axis=0)) == len(points) == grid.node_count
    assert np.array_equal(points[grid.global_nodes], grid.points)
    assert np.array_equal(owners[grid.ghosts], grid.ghost_owners)
    assert np.array_equal(np.unique(gathered(grid.global_nodes[grid.cells])), range(len(points)))
