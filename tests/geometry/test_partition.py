"""Even shares with short borders, also of a mesh that has fewer cells than there are ranks."""

from pathlib import Path

import meshio
import numpy as np
import pytest
from mpi4py import MPI

import pdectl
from geometry.shapes import CELL_TYPES, as_set, assert_consistent, gathered, grouped_mesh, spread
from pdectl.geometry.box import Lattice, _bricks
from pdectl.geometry.entities import outer_facets
from pdectl.geometry.files import read_mesh
from pdectl.geometry.partition import _shares, balanced
from pdectl.geometry.refine import refine
from pdectl.geometry.source import SourceMesh
from support.stationary import COMM, box


def on_several_ranks(test):
    return pytest.mark.two_ranks(pytest.mark.three_ranks(test))


def assert_solved(mesh, linear):
    """With state = control, the density ½ (u − 1)² + ½ u² is least at u = ½."""
    case = {"pde": {"reaction": 1}, "objective": {"target": 1}, "control": {"cost": 1}}
    summary = pdectl.solve(case | {"mesh": mesh}, linear=linear).summary
    assert summary["cells"] == 1
    assert summary["objective"] == pytest.approx(0.25)


@on_several_ranks
@pytest.mark.parametrize("linear", ["multigrid", "fieldsplit", "direct"])
def test_a_box_of_one_cell(linear):
    assert_solved(box(1, "interval"), linear)


@on_several_ranks
def test_a_file_of_one_cell(tmp_path):
    file = tmp_path / "one.vtu"
    if COMM.rank == 0:
        meshio.write_points_cells(file, np.diag([1.0, 2, 0]), [("triangle", [[0, 1, 2]])])
    assert_solved({"file": COMM.bcast(str(file))}, "auto")


@pytest.mark.parametrize("ranks", [2, 7, 16])
def test_a_part_has_as_few_ghosts_as_dolfinx_would_give_it(ranks):
    from dolfinx import cpp

    mesh = read_mesh(Path(__file__).parents[2] / "meshes/hotplate.msh")
    cells = cpp.graph.AdjacencyList_int64(mesh.cells.astype(np.int64))
    graph = cpp.mesh.build_dual_graph(MPI.COMM_SELF, cpp.mesh.CellType.tetrahedron, cells, 2)
    parts = np.array(cpp.graph.partitioner()(MPI.COMM_SELF, ranks, graph, False).array)
    theirs = len(np.unique(ranks * mesh.cells + parts[:, None])) - len(mesh.points)
    _, _, cells, ghosts, _ = zip(*(s[0] for s in _shares(mesh, ranks, [], [])), strict=True)
    assert sum(map(len, ghosts)) <= 1.1 * theirs
    assert max(map(len, cells)) <= 1.05 * len(mesh.cells) / ranks


@pytest.mark.two_ranks
def test_cells_that_share_no_facet_are_spread_too():
    cells = np.arange(400).reshape(-1, 2)
    dashes = SourceMesh(
        "interval", np.arange(400.0)[:, None], cells, outer_facets("interval", cells)
    )
    grid = spread(dashes).grid
    assert_consistent(grid)
    assert abs(len(grid.cells) - 200 / COMM.size) < 1


@pytest.mark.parametrize("ranks", [5, 13, 27, 199, 1000])
@pytest.mark.parametrize("cells", [[240] * 3, [3000] * 2, [900, 900, 4]], ids=str)
def test_bricks_are_near_cubes_on_any_number_of_ranks(cells, ranks):
    cells = np.array(cells)
    sides = np.diff(_bricks(0 * cells, cells, ranks), axis=1)[:, 0]
    assert sides.prod(axis=1).sum() == cells.prod()
    assert sides.prod(axis=1).max() <= 1.1 * cells.prod() / ranks
    long = sides[:, cells > 4]
    cubes = ranks * (long.prod(axis=1).mean()) ** (1 - 1 / long.shape[1])
    assert (long.prod(axis=1, keepdims=True) / long).mean(axis=1).sum() <= 1.15 * cubes


@pytest.mark.parametrize("ranks", [7, 40])
def test_each_node_of_a_lattice_has_one_number_however_few_its_cells(ranks):
    fine = Lattice(COMM, cells := np.array([6, 4, 2]), _bricks(0 * cells, cells, ranks))
    for lattice in (fine, fine.coarser(cells // 2)):
        numbers, owners = lattice.number([np.arange(n + 1) for n in lattice.cells])
        assert sorted(numbers) == list(range(np.prod(lattice.cells + 1)))
        assert (np.diff(owners[np.argsort(numbers)]) >= 0).all()


@pytest.mark.two_ranks
@pytest.mark.parametrize("cell_type", CELL_TYPES)
def test_the_refinements_of_a_few_cells_reach_all_ranks(cell_type):
    coarse = spread(source := grouped_mesh(cell_type, 1))
    for _ in range(2):
        level, plain, fine = coarse, refine(coarse), balanced(refine(coarse), coarse)
        coarse = fine
    grid = fine.grid
    assert_consistent(grid)
    assert len(grid.cells) >= 0.9 * (grid.cell_count // COMM.size)
    assert as_set(gathered(grid.points[grid.cells])) == as_set(
        gathered(plain.grid.points[plain.grid.cells])
    )
    below = level.grid.points[: level.grid.owned]
    assert fine.prolongation @ below == pytest.approx(grid.points[: grid.owned])
    assert fine.inherited(level.cell_tags["parent"]) == pytest.approx(fine.cell_tags["parent"])
    assert len(gathered(fine.groups[2].cells)) == 4 ** (grid.dim - 1) * len(source.groups[2].cells)
