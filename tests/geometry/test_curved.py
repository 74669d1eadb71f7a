"""Refinement follows the round edges and faces of a script, a model or quadratic cells."""

import basix
import numpy as np
import pytest
from mpi4py import MPI

import pdectl
from pdectl import config
from pdectl.geometry.entities import corner_jacobians, measures
from pdectl.geometry.hierarchy import build_levels
from pdectl.geometry.quadratic.reference import reference
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import total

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


def levels_of(case, degree=1):
    notes = []
    return build_levels(COMM, config.load(case).settings.mesh, notes.append, degree), notes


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
    for finer in ({"refine": 2}, {"refine": 0, "adapt": {"tolerance": 0.01}}):
        with pytest.raises(InputError, match=r"too thin to follow.*mesh.ignore: \[curvature\]"):
            levels_of(case(DISC + ring, **finer))
    levels, notes = levels_of(case(DISC + ring, ignore="curvature"))
    grid = levels[-1].grid
    assert (corner_jacobians("triangle", grid.points[grid.cells]) > 0).all()
    assert "too thin to follow the round geometry" in notes[-1]


def test_flat_faces_are_refined_at_their_midpoints(case):
    script = """Point(1) = {0, 0, 0}; Point(2) = {0.1, 0, 0}; Point(3) = {1, 0, 0};
    Bezier(1) = {1, 2, 3}; Extrude{0, 1, 0}{Curve{1};} Mesh.MeshSizeMax = 0.4;\n"""
    levels, _ = levels_of(case(script, refine=1))
    coarse, fine = (level.grid.points[: level.grid.owned, 0] for level in levels)
    assert fine == pytest.approx(levels[1].prolongation @ coarse.copy(), abs=1e-14)


OUTER = 1.02
# Each arc is a parabola, which adds two thirds of its chord times its height to the polygon.
RING = (OUTER**2 - 1) * 12 * (1 / 4 + 4 / 3 * np.sin(np.pi / 12) * (1 - np.cos(np.pi / 12)))


def thin_ring(folder, mixed=False, **mesh):
    """Twelve quadratic quadrilaterals, whose edges bulge by more than the wall is thick."""
    radii, angles = np.linspace(1, OUTER, 3), np.arange(24) * np.pi / 12
    places = (radii * np.exp(1j * angles[:, None])).ravel()
    nodes = "".join(f"{k}, {z.real}, {z.imag}\n" for k, z in enumerate(places, 1))
    shapes = [("DC2D8", [0, 2, 8, 6, 1, 5, 7, 3], 6 * k) for k in range(mixed, 12)]
    if mixed:
        shapes += [("DC2D6", [0, 2, 8, 1, 5, 4], 0), ("DC2D6", [0, 8, 6, 4, 7, 3], 0)]
    cells = "".join(
        f"*ELEMENT, TYPE={name}\n{k}, {', '.join(str((first + at) % 72 + 1) for at in own)}\n"
        for k, (name, own, first) in enumerate(shapes, 1)
    )
    file = COMM.bcast(folder / "ring.inp")
    if COMM.rank == 0:
        file.write_text(f"*NODE\n{nodes}{cells}")
    COMM.barrier()
    return {"mesh": {"file": str(file)} | mesh, "objective": {"target": 1}, "control": {"cost": 1}}


def area(level):
    grid = level.grid
    if grid.curved is None:
        return total(COMM, measures(grid.cell_type, grid.points[grid.cells]))
    places, weights = basix.make_quadrature(basix.CellType[grid.cell_type], 4)
    slopes = np.einsum("rqn,cnx->cqxr", reference(grid.cell_type).lagrange(places)[1:], grid.curved)
    return total(COMM, np.abs(np.linalg.det(slopes)) @ weights)


@pytest.mark.parametrize("mixed", [False, True])
@pytest.mark.parametrize("refine", [0, 1])
def test_a_thin_ring_keeps_its_area_at_degree_two(tmp_path, mixed, refine):
    levels, _ = levels_of(thin_ring(tmp_path, mixed, refine=refine), degree=2)
    assert area(levels[-1]) == pytest.approx(RING, rel=1e-12)


def test_linear_cells_follow_a_files_curved_edges_unless_told_not_to(tmp_path):
    levels, _ = levels_of(thin_ring(tmp_path, refine=2))
    errors = [RING - area(level) for level in levels]
    assert np.divide(errors[:-1], errors[1:]) == pytest.approx(4)
    assert all(level.grid.curved is None and level.bulges is not None for level in levels)
    levels, _ = levels_of(thin_ring(tmp_path, refine=2, ignore=["curvature"]))
    assert area(levels[-1]) == pytest.approx(3 * (OUTER**2 - 1))


def test_only_known_topics_can_be_ignored(tmp_path):
    with pytest.raises(InputError, match="did you mean `periodic`"):
        config.load(thin_ring(tmp_path, ignore=["ties", "perodic"]))
