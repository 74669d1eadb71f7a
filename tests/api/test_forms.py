"""What a script's Functions, tags and measures may be."""

import numpy as np
import pytest
import ufl
from mpi4py import MPI

# isort: split
from dolfinx import fem, mesh

import pdectl
from api.square import LEFT, Square


@pytest.mark.two_ranks
def test_a_solve_leaves_the_functions_alone(tmp_path):
    s = Square()
    s.y.x.array[:], s.u.x.array[:] = 2, 3
    problem = s.problem(time=pdectl.Time(1.0, 4, initial=s.y, terminal=s.y**2 * ufl.dx))
    first = pdectl.solve(problem)
    first.write(MPI.COMM_WORLD.bcast(tmp_path))
    assert np.all(s.y.x.array == 2) and np.all(s.u.x.array == 3)
    assert pdectl.solve(problem).objective == pytest.approx(first.objective, rel=1e-12)


FOREIGN = {
    "objective": lambda s, other: s.y**2 * ufl.dx(LEFT, subdomain_data=other.dx.subdomain_data()),
    "state_measure": lambda s, other: other.dx(LEFT),
    "reference": lambda s, other: other.u,
    "control_bounds": lambda s, other: (None, 1 + other.x[0]),
}


@pytest.mark.parametrize("name", FOREIGN)
def test_parts_of_another_mesh_are_refused_by_name(name):
    s = Square()
    with pytest.raises(pdectl.InputError, match=f"`{name}` .* another mesh"):
        pdectl.solve(s.problem(**{name: FOREIGN[name](s, Square())}))


def test_a_measure_keeps_its_quadrature_degree():
    s = Square()
    extra = s.x[0] ** 8 * ufl.dx(degree=8)
    gap = pdectl.solve(s.problem(objective=s.problem().objective + extra)).objective
    assert gap - pdectl.solve(s.problem()).objective == pytest.approx(1 / 9, rel=1e-7)


@pytest.mark.parametrize("cell", ["interval", "triangle"])
def test_nitsches_terms_work_with_the_lumped_mass(cell):
    comm = MPI.COMM_WORLD
    m = (
        mesh.create_unit_interval(comm, 16)
        if cell == "interval"
        else mesh.create_unit_square(comm, 16, 16)
    )
    V = fem.functionspace(m, ("P", 1))
    y, u, v, n = fem.Function(V), fem.Function(V), ufl.TestFunction(V), ufl.FacetNormal(m)
    inside = (ufl.dot(ufl.grad(y), ufl.grad(v)) - u * v) * ufl.dx
    wall = 40 / ufl.CellDiameter(m) * y * v - ufl.dot(v * ufl.grad(y) + y * ufl.grad(v), n)
    given = {"state": y, "control": u, "objective": (y - 1) ** 2 / 2 * ufl.dx, "cost": 1e-3}
    weak, strong = (
        pdectl.solve(pdectl.Problem(equation=inside + term * ufl.ds, **given)).objective
        for term in (wall, 1e9 * y * v)
    )
    assert weak == pytest.approx(strong, rel=0.01)


def test_a_stream_is_stabilised_as_in_a_config():
    s, velocity = Square(), ufl.as_vector([40.0, 10.0])
    flow = ufl.dot(velocity, ufl.grad(s.y)) * s.v * ufl.dx
    problem = s.problem(equation=s.problem().equation + flow, stream=pdectl.Stream(velocity, 1.0))
    case = {
        "mesh": {"box": {"min": [0, 0], "max": [1, 1], "cells": 6}},
        "pde": {"convection": [40, 10]},
        "boundary_conditions": [{"where": "xmin", "dirichlet": 1}],
        "objective": {"target": "1 + x"},
        "control": {"cost": 1e-2},
    }
    assert pdectl.solve(problem).objective == pytest.approx(pdectl.solve(case).objective, rel=1e-8)
