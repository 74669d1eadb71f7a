"""Refinement follows the round edges and faces of a script or a model."""

import numpy as np
import pytest
from mpi4py import MPI

import pdectl
from pdectl import config, doubts
from pdectl.geometry.entities import corner_jacobians, measures
from pdectl.geometry.hierarchy import build_levels
from pdectl.parallel import total

pytestmark = pytest.mark.two_ranks

COMM = MPI.COMM_WORLD
OCC = 'SetFactory("OpenCASCADE"); Mesh.MeshSizeMax = 0.6;\n'
DISC = OCC + "Disk(1) = {0, 0, 0, 1};\n"
QUARTER = """Point(1) = {0, 0, 0}; Point(2) = {1, 0, 0}; Point(3) = {0, 1, 0}; MeshSize{:} = 0.6;
Line(1) = {1, 2}; Circle(2) = {2, 1, 3}; Line(3) = {3, 1};
Curve Loop(1) = {1:3}; Plane Surface(1) = {1};
"""
INCLUSION = "Rectangle(2) = {-2, -2, 0, 4, 4}; BooleanFragments{Surface{1, 2}; Delete;}{}\n"


@pytest.fixture
def case(gmsh, tmp_path):
    def with_script(script, **mesh):
        file = COMM.bcast(tmp_path / "round.geo")
        if COMM.rank == 0:
            file.write_text(script)
        COMM.barrier()
        return {
            "mesh": {"file": str(file), "refine": 2} | mesh,
            "boundary_conditions": [{"where": "boundary", "dirichlet": 0}],
            "objective": {"points": [[0, 0]], "values": [1]} if script is DISC else {"target": 1},
            "control": {"space": "amplitude", "cost": 1e-12},
        }

    return with_script


def levels_of(case):
    with doubts.collecting():
        levels = build_levels(COMM, config.load(case).settings.mesh, lambda note: None)
        return levels, doubts.gathered(COMM)


def test_the_source_that_lifts_a_discs_centre_by_one_is_four(case):
    summary = pdectl.solve(case(DISC, refine=3)).summary
    assert summary["amplitudes"]["domain"] == pytest.approx(4, rel=2e-3)


@pytest.mark.parametrize(
    ("script", "exact"),
    [
        (QUARTER + "Physical Surface(1) = {1}; Recombine Surface{1};\n", 4 * np.pi / 4),
        (DISC + INCLUSION + "Physical Surface(1) = {1}; Physical Surface(2) = {2};\n", 4 * np.pi),
        (
            DISC + "Physical Surface(1) = {1}; Mesh.ScalingFactor = 3; Mesh.ElementOrder = 2;\n",
            36 * np.pi,
        ),
        (OCC + "Sphere(1) = {0, 0, 0, 1}; Physical Volume(1) = {1};\n", 8 * 4 / 3 * np.pi),
        (
            QUARTER
            + "Extrude{0, 0, 1}{Surface{1}; Layers{2}; Recombine;} Physical Volume(1) = {1};\n",
            2 * np.pi,
        ),
    ],
    ids=["quadrilaterals", "interface", "scaled", "sphere", "prisms"],
)
def test_the_error_of_a_groups_measure_falls_fourfold(case, script, exact):
    levels, _ = levels_of(case(script, scale=2))
    errors = [exact - level.groups[0].measure for level in levels]
    assert np.divide(errors[:-1], errors[1:]) == pytest.approx(4, rel=0.1)
    grid, group = levels[-1].grid, levels[-1].groups[0]
    held = total(COMM, measures(grid.cell_type, grid.points[grid.cells[group.cells]]))
    assert held == pytest.approx(group.measure)


def test_cells_thinner_than_their_bulge_are_not_turned_over(case):
    ring = (
        "Disk(2) = {0, 0, 0, 0.99}; BooleanDifference{Surface{1}; Delete;}{Surface{2}; Delete;}\n"
    )
    levels, warnings = levels_of(case(DISC + ring))
    grid = levels[-1].grid
    assert (corner_jacobians("triangle", grid.points[grid.cells]) > 0).all()
    assert "cannot follow the round geometry" in warnings[0]["message"]


def test_flat_faces_are_refined_at_their_midpoints(case):
    script = """Point(1) = {0, 0, 0}; Point(2) = {0.1, 0, 0}; Point(3) = {1, 0, 0};
    Bezier(1) = {1, 2, 3}; Extrude{0, 1, 0}{Curve{1};} Mesh.MeshSizeMax = 0.4;\n"""
    levels, _ = levels_of(case(script, refine=1))
    coarse, fine = (level.grid.points[: level.grid.owned, 0] for level in levels)
    assert fine == pytest.approx(levels[1].prolongation @ coarse.copy(), abs=1e-14)
