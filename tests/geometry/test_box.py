from itertools import pairwise

import numpy as np
import pytest
from mpi4py import MPI

# isort: split
from dolfinx import fem, mesh

from geometry.shapes import CELL_TYPES, COMM, as_set, assert_consistent, gathered, unit_box
from pdectl.geometry.box import box_levels
from pdectl.geometry.entities import DIMENSION
from pdectl.geometry.fenics import GridMesh
from pdectl.geometry.region import Region

pytestmark = [pytest.mark.two_ranks, pytest.mark.three_ranks]


def default_mesh(cell_type, low, high, cells):
    if cell_type == "interval":
        return mesh.create_interval(MPI.COMM_SELF, cells[0], [low[0], high[0]])
    create = mesh.create_rectangle if len(cells) == 2 else mesh.create_box
    return create(MPI.COMM_SELF, [low, high], cells, mesh.CellType[cell_type])


@pytest.mark.parametrize("cells", [[3, 4, 2], [1, 1, 1]], ids=["several", "one"])
@pytest.mark.parametrize("cell_type", CELL_TYPES)
def test_a_box_is_the_default_mesh_of_dolfinx(cell_type, cells):
    dim = DIMENSION[cell_type]
    low, high, cells = np.array([-1, 0, 2.0])[:dim], np.array([1, 3, 2.5])[:dim], cells[:dim]
    (level,) = box_levels(COMM, low, high, np.array(cells), cell_type)
    grid, theirs = level.grid, default_mesh(cell_type, low, high, cells)
    x = theirs.geometry.x[:, :dim]
    assert_consistent(grid)
    assert as_set(gathered(grid.points[grid.cells])) == as_set(x[theirs.geometry.dofmaps[0]])

    theirs.topology.create_connectivity(dim - 1, dim)
    outer = mesh.entities_to_geometry(theirs, dim - 1, mesh.exterior_facet_indices(theirs.topology))
    assert as_set(gathered(grid.points[Region(*level.outer).corners(grid)])) == as_set(x[outer])


@pytest.mark.parametrize(
    ("cell_type", "cells"),
    [
        ("interval", 512),
        ("triangle", 20),
        ("quadrilateral", [64, 8]),
        ("tetrahedron", 8),
        ("hexahedron", [16, 8, 4]),
    ],
)
def test_halving_gives_levels_whose_prolongations_keep_linear_functions(cell_type, cells):
    levels = unit_box(cell_type, cells)
    assert len(levels) > 1
    for coarse, fine in pairwise(levels):
        below, above = (level.grid.points[: level.grid.owned] + 1 for level in (coarse, fine))
        for axis in range(coarse.grid.dim):
            assert fine.prolongation @ below[:, axis] == pytest.approx(above[:, axis])


@pytest.mark.parametrize(("degree", "shape"), [(1, ()), (1, (2,)), (0, ()), (0, (3,))])
def test_a_grids_spaces_have_their_values_in_the_grids_order(degree, shape):
    grid = unit_box("triangle", 3)[-1].grid
    space = GridMesh(grid).space(degree, shape)
    count = int(np.prod(shape))
    field = fem.Function(space)
    field.interpolate(lambda x: np.outer(np.arange(1, count + 1), x[0] + 2 * x[1]))
    places = grid.points if degree else grid.midpoints()
    expected = np.outer(places @ [1, 2], np.arange(1, count + 1))
    assert field.x.array == pytest.approx(expected.ravel())
    assert space.dofmap.list.shape == (len(grid.cells), 3 if degree else 1)


def test_a_cross_section_counts_the_nodes_that_another_rank_owns():
    [level] = box_levels(MPI.COMM_WORLD, np.zeros(3), np.ones(3), np.full(3, 5), "tetrahedron")
    assert level.grid.cross_section() == 36
