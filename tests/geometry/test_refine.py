import numpy as np
import pytest
from mpi4py import MPI

# isort: split
from dolfinx import mesh

from geometry.shapes import (
    CELL_TYPES,
    COMM,
    as_set,
    assert_consistent,
    gathered,
    grouped_mesh,
    measure,
    spread,
)
from pdectl import config
from pdectl.geometry.entities import measures, outer_facets
from pdectl.geometry.fenics import GridMesh, grid_of
from pdectl.geometry.hierarchy import build_levels
from pdectl.geometry.level import Level
from pdectl.geometry.points import interpolation
from pdectl.geometry.refine import refine
from pdectl.geometry.region import Region

pytestmark = [pytest.mark.two_ranks, pytest.mark.three_ranks]


def group_measures(level):
    regions = [Region(), Region(*level.outer), *(Region(g.cells, g.sides) for g in level.groups)]
    return [measure(level.grid, region) for region in regions]


# With one cell an axis, some ranks stay empty.
@pytest.mark.parametrize("cells", [1, 3])
@pytest.mark.parametrize("cell_type", CELL_TYPES)
def test_refinement_keeps_every_group_and_ignores_the_partition(cell_type, cells):
    source = grouped_mesh(cell_type, cells)
    alone = spread(source, MPI.COMM_SELF)
    fine = refine(refine(spread(source)))
    grid = fine.grid
    assert_consistent(grid)
    assert grid.cell_count == 4**grid.dim * len(source.cells)
    # A warped quadrilateral's area is a quadrature.
    assert group_measures(fine) == pytest.approx(group_measures(alone), rel=1e-9)

    sizes = measures(cell_type, grid.points[grid.cells])
    by_tag = COMM.allreduce(np.bincount(fine.cell_tags["parent"], sizes, len(source.cells)))
    assert by_tag == pytest.approx(measures(cell_type, source.points[source.cells]))

    conforming = outer_facets(cell_type, gathered(grid.global_nodes[grid.cells]))
    assert len(conforming[0]) == COMM.allreduce(len(fine.outer[0]))
    serial = refine(refine(alone)).grid
    assert as_set(gathered(grid.points[grid.cells])) == as_set(serial.points[serial.cells])


@pytest.mark.parametrize("cell_type", CELL_TYPES)
def test_the_prolongation_evaluates_a_coarse_function_at_the_fine_nodes(cell_type):
    coarse = spread(grouped_mesh(cell_type, 2))
    fine = refine(coarse)
    values = np.random.default_rng(COMM.rank).random(coarse.grid.owned)
    nodes = gathered(fine.grid.points[: fine.grid.owned])
    expected = gathered(interpolation(coarse.grid, nodes) @ values)
    assert gathered(fine.prolongation @ values) == pytest.approx(expected)


def test_a_dolfinx_mesh_with_ghost_cells_refines_to_a_mesh_that_dolfinx_can_use():
    cube = mesh.create_unit_cube(COMM, 2, 2, 2, ghost_mode=mesh.GhostMode.shared_facet)
    nothing = np.zeros(0, np.int32)
    grid = refine(Level(grid_of(cube), (nothing, nothing))).grid
    assert_consistent(grid)
    assert (grid.node_count, grid.cell_count) == (5**3, 6 * 4**3)
    topology = GridMesh(grid).topology
    topology.create_connectivity(2, 3)
    assert COMM.allreduce(len(mesh.exterior_facet_indices(topology))) == 6 * 2 * 4**2


def test_a_refined_disc_follows_its_circle():
    disc = {"disc": {"radius": 2, "size": 0.8, "center": [1, -1]}, "refine": 3}
    case = config.load({"mesh": disc, "objective": {"target": 0}, "control": {"cost": 1}})
    levels = build_levels(COMM, case.settings.mesh, print)
    finest = levels[-1]
    assert_consistent(finest.grid)
    rim = finest.grid.points[Region(*finest.outer).corners(finest.grid)]
    assert np.linalg.norm(gathered(rim) - [1, -1], axis=-1) == pytest.approx(2)
    missing = np.array([4 * np.pi - measure(level.grid, Region()) for level in levels])
    assert missing[:-1] / missing[1:] == pytest.approx(4, abs=0.05)
