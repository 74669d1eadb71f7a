"""Multigrid alone finds the direct solver's optimum on parts that are hard for point sweeps."""

from pathlib import Path

import numpy as np
import pytest
import ufl
from mpi4py import MPI

import pdectl.runtime.stack

# isort: split
from dolfinx import fem, mesh

from pdectl import api, config
from pdectl.linear.low_rank import reduction
from support.parts import board, plate, quench, zones
from support.stationary import heating

WARM_UP = {
    "time": {"end": 600, "steps": 4, "initial": 293},
    "pde": {"diffusion": 15, "capacity": 3e6},
}
CAPPED = {"objective": {"target": "10*(sin(2*pi*x) + y)"}, "state": {"upper": 0.01}}
GLASS_IN_TIME = {
    "time": {"end": 200, "steps": 3, "initial": 20},
    "pde": {"diffusion": 1.1, "capacity": 2e6},
}
CASES = {
    "stretched cells": (plate(0.2, 16), 6),
    "a bound four cells from the control": (plate(0.018, 18), 10),
    "a copper plane": (board(160), 10),
    "stretched cells in time": (plate(0.1, 8, **GLASS_IN_TIME), 10),
    "cellwise": (heating(40, control={"cost": 0.1, "space": "cellwise"}, **CAPPED), 5),
    "consistent": (
        heating(40, control={"cost": 0.1}, discretization={"mass": "consistent"}, **CAPPED),
        5,
    ),
    "30 amplitudes in time": (zones(30, 60, state={"upper": 375}, **WARM_UP), 4),
}


def compare(problem, most):
    """At most so many iterations a step."""
    found, exact = (pdectl.solve(problem, linear=name) for name in ("multigrid", "direct"))
    assert found.objective == pytest.approx(exact.objective, rel=1e-5)
    level = found.summary["levels"][-1]
    assert level["steps"] <= 30
    assert level["linear_iterations"] <= most * level["steps"]
    return found


@pytest.mark.parametrize("name", CASES)
def test_a_part(name):
    assert compare(*CASES[name]).summary["active"]["state"] > 0


@pytest.mark.two_ranks
@pytest.mark.parametrize("name", ["a copper plane", "consistent", "30 amplitudes in time"])
def test_a_part_that_ranks_share(name):
    compare(*CASES[name])


def test_a_slender_arm_with_a_limit_on_its_sag():
    corners = [[0, 0, 0], [0.3, 0.03, 0.012]]
    arm = mesh.create_box(MPI.COMM_WORLD, np.array(corners), [40, 4, 2])
    space, x = fem.functionspace(arm, ("P", 1, (3,))), ufl.SpatialCoordinate(arm)
    y, v = fem.Function(space), ufl.TestFunction(space)
    pressure = fem.Function(fem.functionspace(arm, ("P", 1)))
    root = fem.locate_dofs_geometrical(space, lambda x: np.isclose(x[0], 0))
    pad = mesh.locate_entities_boundary(arm, 2, lambda x: (x[2] < 1e-6) & (abs(x[0] - 0.15) < 0.05))
    ds = ufl.Measure("ds", arm, subdomain_data=mesh.meshtags(arm, 2, np.sort(pad), 1))
    stress = 160e9 * ufl.sym(ufl.grad(y)) + 120e9 * ufl.div(y) * ufl.Identity(3)
    weight = ufl.conditional(x[0] > 0.26, 1.6e7, 0) * v[2] * ufl.dx
    problem = pdectl.Problem(
        state=y,
        control=pressure,
        equation=ufl.inner(stress, ufl.grad(v)) * ufl.dx - pressure * v[2] * ds(1) + weight,
        objective=1e-6 * ufl.dot(y, y) / 2 * ufl.dx,
        cost=1e-8,
        bcs=[fem.dirichletbc(np.zeros(3), root, space)],
        control_bounds=(0, 1e6),
        state_bounds=([None, None, -3e-4], None),
    )
    assert compare(problem, 15).summary["active"]["state"] > 0


def test_amplitudes_beyond_the_dense_solver(monkeypatch):
    monkeypatch.setattr(reduction, "MOST_UNKNOWNS", 0)
    compare(zones(30, 60, **WARM_UP), 12)


def test_few_readings_in_time(tmp_path):
    compare(quench(tmp_path / "readings.csv"), 3)


@pytest.mark.parametrize("kind", ["smooth control", "control under a derivative"])
def test_a_control_with_derivatives(kind):
    square = mesh.create_unit_square(MPI.COMM_WORLD, 40, 40)
    space, x = fem.functionspace(square, ("P", 1)), ufl.SpatialCoordinate(square)
    walls = mesh.locate_entities_boundary(square, 1, lambda x: np.ones(x.shape[1], bool))
    y, u, v = fem.Function(space), fem.Function(space), ufl.TestFunction(space)
    smooth = kind == "smooth control"
    objective = (y - ufl.sin(ufl.pi * x[0])) ** 2 + (1e-6 * ufl.grad(u) ** 2 if smooth else 0)
    problem = pdectl.Problem(
        state=y,
        control=u,
        equation=(ufl.dot(ufl.grad(y), ufl.grad(v)) - u * (v if smooth else v.dx(0))) * ufl.dx,
        objective=objective * ufl.dx,
        cost=1e-5,
        bcs=[fem.dirichletbc(0.0, fem.locate_dofs_topological(space, 1, walls), space)],
        control_bounds=(-10, 20),
        state_bounds=(None, 0.8),
    )
    compare(problem, 12)


@pytest.mark.two_ranks
def test_a_bound_eight_cells_from_the_control():
    """Its last steps need tighter solves: the bounds' forces hide the equations' residuals."""
    summary = pdectl.solve(plate(0.02, 40, layers=8), linear="multigrid").summary
    level = summary["levels"][-1]
    assert summary["active"]["state"] > 0 and level["steps"] <= 16
    assert level["linear_iterations"] <= 12 * level["steps"]


def test_a_conductivity_takes_no_more_iterations_on_a_mesh_finer_than_its_smoothness():
    """The shipped example, with a price that makes 48 cells what 128 are there."""
    prices = [f"control.{key}=5e-7" for key in ("cost", "smoothness")]
    file = Path(__file__).parents[2] / "configs" / "conductivity.yaml"
    level = api.run(config.load(file, [*prices, "mesh.box.cells=48"])).summary["levels"][-1]
    assert 0 < level["linear_iterations"] <= 4 * level["steps"] <= 60
