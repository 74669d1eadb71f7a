"""A mesh file's periodic faces, against closed forms that no insulated wall would give."""

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from mpi4py import MPI

import pdectl

SQUARE = """SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 1, 1}; Mesh.MeshSizeMax = 0.1;
Physical Surface(1) = {1}; Physical Curve("east") = {2};
Periodic Curve{2} = {4} Translate{1, 0, 0};
"""
BOTH = SQUARE + "Periodic Curve{3} = {1} Translate{0, 1, 0};\n"
QUARTER = """Point(1) = {0, 0, 0}; Point(2) = {1, 0, 0}; Point(3) = {2, 0, 0};
Point(4) = {0, 2, 0}; Point(5) = {0, 1, 0}; Mesh.MeshSizeMax = 0.15;
Line(1) = {2, 3}; Circle(2) = {3, 1, 4}; Line(3) = {5, 4}; Circle(4) = {5, 1, 2};
Curve Loop(1) = {1, 2, -3, 4}; Plane Surface(1) = {1};
Periodic Curve{3} = {1} Rotate{{0, 0, 1}, {0, 0, 0}, Pi/2};
"""
IDLE = {"space": "amplitude", "cost": 1, "lower": 0, "upper": 0}


def solved(folder, script, refine=0, ignore=(), **sections):
    if MPI.COMM_WORLD.rank == 0:
        (folder / "cell.geo").write_text(script)
    MPI.COMM_WORLD.barrier()
    file = {"file": str(folder / "cell.geo"), "refine": refine, "ignore": list(ignore)}
    case = {"mesh": file, "control": IDLE, "objective": {"target": 0}} | sections
    return pdectl.solve(case, verbose=False, accuracy="none", linear="multigrid").summary


@pytest.mark.two_ranks
@pytest.mark.parametrize(("refine", "degree"), [(2, 1), (1, 2)])
def test_a_cell_that_repeats_both_ways_takes_few_cycles(folder, refine, degree):
    wave, rate = "sin(2*pi*x + 1)*cos(2*pi*y + 0.3)", 1 + 8 * np.pi**2
    summary = solved(
        folder,
        BOTH,
        refine,
        pde={"reaction": 1},
        control={"cost": 1e-3},
        objective={"target": f"{1 + 1e-3 * rate**2}*{wave}"},
        exact={"state": wave},
        discretization={"degree": degree},
    )
    assert summary["errors"]["state"] < 3e-3
    assert summary["levels"][-1]["linear_iterations"] < 20


def test_a_sector_repeats_by_a_turn(folder):
    wave = "(x^3*y - x*y^3)/8"
    walls = {"where": "boundary", "dirichlet": wave}
    summary = solved(folder, QUARTER, 1, boundary_conditions=walls, exact={"state": wave})
    assert summary["errors"]["state"] < 1e-3


def test_a_wall_on_such_a_face_is_refused_until_the_periodicity_is_ignored(folder):
    walls = [{"where": "east", "dirichlet": 1}]
    with pytest.raises(pdectl.InputError, match=r"makes periodic.*mesh.ignore: \[periodic\]"):
        solved(folder, SQUARE, boundary_conditions=walls)
    summary = solved(folder, SQUARE, ignore=["periodic"], boundary_conditions=walls)
    assert summary["objective"] == pytest.approx(0.5)
    solid = {"u": {"elasticity": {"young": 1, "poisson": 0.3}}}
    with pytest.raises(pdectl.InputError, match="cannot repeat"):
        solved(folder, SQUARE, pde={"reaction": 1}, fields=solid)


def test_from_python_a_contact_has_a_motion():
    rod = mesh.create_unit_interval(MPI.COMM_WORLD, 200)
    ends = [mesh.locate_entities_boundary(rod, 0, lambda x, a=a: x[0] == a) for a in (0, 1)]
    first, second = (ufl.ds(rod, subdomain_data=mesh.meshtags(rod, 0, x, 1))(1) for x in ends)
    V = fem.functionspace(rod, ("Lagrange", 1))
    y, u, v = fem.Function(V), fem.Function(V), ufl.TestFunction(V)
    wave = ufl.sin(2 * np.pi * ufl.SpatialCoordinate(rod)[0])

    def problem(motion):
        return pdectl.Problem(
            state=y,
            control=u,
            equation=(ufl.dot(ufl.grad(y), ufl.grad(v)) + (y - u) * v) * ufl.dx,
            objective=(y - wave) ** 2 / 2 * ufl.dx,
            cost=1e-3,
            contacts=[pdectl.Contact(first, second, motion=motion)],
        )

    share = 1e-3 * (1 + 4 * np.pi**2) ** 2
    found = pdectl.solve(problem([[1, -1]]), verbose=False).objective
    assert found == pytest.approx(share / (1 + share) / 4, rel=1e-3)
    with pytest.raises(pdectl.InputError, match=r"a \(1, 2\) array"):
        pdectl.solve(problem([-1]))


def test_adaptation_keeps_the_faces_alike(folder):
    (folder / "cell.geo").write_text(SQUARE)
    wave = "sin(2*pi*x + 1)*sin(pi*y)"
    case = {
        "mesh": {"file": str(folder / "cell.geo"), "adapt": {"tolerance": 1e-4, "max_nodes": 2000}},
        "boundary_conditions": {"where": "boundary", "dirichlet": 0},
        "control": {"cost": 1e-3},
        "objective": {"target": f"{1 + 1e-3 * (5 * np.pi**2) ** 2}*{wave}"},
        "exact": {"state": wave},
    }
    summary = pdectl.solve(case, verbose=False, linear="multigrid").summary
    assert summary["errors"]["state"] < 5e-3
    assert summary["levels"][-1]["linear_iterations"] < 20
