"""What works for one scalar of degree 1 works for a field of any degree among others."""

from dataclasses import replace

import numpy as np
import pytest
import ufl
from basix.ufl import element, mixed_element
from dolfinx import fem, mesh

import pdectl
from pdectl import api, config
from support.stationary import COMM

pytestmark = pytest.mark.two_ranks


def warmed(degree, mixed, cells=8, wind=0.0, heat=lambda y: 0):
    """A temperature with cold walls. If it is ``mixed``, it drives a vector field before it."""
    square = mesh.create_unit_square(COMM, cells, cells)
    own, x = element("Lagrange", "triangle", degree), ufl.SpatialCoordinate(square)
    other = element("Lagrange", "triangle", degree, shape=(2,))
    space = fem.functionspace(square, mixed_element([other, own]) if mixed else own)
    state, u = fem.Function(space), fem.Function(fem.functionspace(square, own))
    y, v = (ufl.split(f)[-1] if mixed else f for f in (state, ufl.TestFunction(space)))
    equation = ufl.dot(ufl.grad(y), ufl.grad(v)) + (wind * y.dx(0) - u - heat(y)) * v
    if mixed:
        z, w = ufl.split(state)[0], ufl.TestFunctions(space)[0]
        equation += ufl.inner(ufl.grad(z), ufl.grad(w)) + ufl.dot(z, w) - y * w[0]
    walls = mesh.locate_entities_boundary(square, 1, lambda x: np.ones(x.shape[1], bool))
    held = space.sub(1) if mixed else space
    problem = pdectl.Problem(
        state=state,
        fields=("shift", "heat") if mixed else None,
        control=u,
        equation=equation * ufl.dx,
        objective=(y - x[0]) ** 2 / 2 * ufl.dx,
        cost=1e-3,
        control_bounds=(0, 8),
        bcs=[fem.dirichletbc(0.0, fem.locate_dofs_topological(held, 1, walls), held)],
    )
    return problem, y, "heat" if mixed else None


def codes(result):
    return {warning["code"] for warning in result.summary["warnings"]}


@pytest.mark.parametrize("degree", [1, 2])
def test_a_flow_and_a_point_read_the_named_field(degree):
    def solved(mixed):
        problem, _, field = warmed(degree, mixed)
        quantities = {
            "loss": pdectl.Quantity("flow", None, ufl.ds, field=field, bounds=(None, 3)),
            "middle": pdectl.Quantity("point", (0.43, 0.52), field=field),
            "supply": pdectl.Quantity("integral", problem.control),
        }
        return pdectl.solve(replace(problem, quantities=quantities)).summary["quantities"]

    alone, among = solved(False), solved(True)
    assert among == pytest.approx(alone, rel=1e-5)
    assert (among["loss"], among["supply"]) == pytest.approx((3, 3), rel=1e-5)


def test_a_point_of_a_vector_field_names_its_component():
    problem = warmed(1, True)[0]
    at = {f"z{k}": pdectl.Quantity("point", (0.5, 0.5), field=("shift", k)) for k in (0, 1)}
    found = pdectl.solve(replace(problem, quantities=at)).summary["quantities"]
    assert found["z0"] > 0.05 and found["z1"] == pytest.approx(0, abs=1e-12)
    for field, message in (("shift", "one of the 2 components"), (None, "fields are shift, heat")):
        with pytest.raises(pdectl.InputError, match=message):
            pdectl.solve(replace(problem, quantities={"z": replace(at["z0"], field=field)}))


@pytest.mark.parametrize("degree", [1, 2])
def test_a_stream_stabilises_the_named_field_and_warns(degree):
    def solved(mixed):
        problem, _, field = warmed(degree, mixed, wind=300.0)
        stream = pdectl.Stream(ufl.as_vector([300.0, 0]), 1.0, field=field)
        return pdectl.solve(replace(problem, stream=stream, cost=1e-7, control_bounds=(0, 900)))

    alone, among = solved(False), solved(True)
    assert among.objective == pytest.approx(alone.objective, rel=1e-6)
    assert codes(among) - {"coarse-mesh"} == codes(alone) - {"coarse-mesh"}


@pytest.mark.parametrize("degree", [1, 2])
def test_a_folder_starts_a_mixed_state(degree, tmp_path):
    problem = replace(warmed(degree, True)[0], state_bounds=(None, {"heat": 0.3}))
    first = pdectl.solve(problem)
    first.write(folder := COMM.bcast(tmp_path))
    again = pdectl.solve(problem, start=folder)
    assert again.objective == pytest.approx(first.objective, rel=1e-6)
    assert again.summary["levels"][-1]["steps"] <= 1 < first.summary["levels"][-1]["steps"]


@pytest.mark.parametrize(("degree", "scheme"), [(1, "bdf2"), (2, "backward-euler")])
def test_a_capacity_may_depend_on_the_state(degree, scheme):
    def solved(mixed):
        problem, y, _ = warmed(degree, mixed, cells=4)
        capacity = 1 + 20 * ufl.exp(-(((y - 0.15) / 0.05) ** 2))
        capacity = {"heat": capacity, "shift": 1 + y**2} if mixed else capacity
        problem = replace(problem, time=pdectl.Time(0.5, 4, capacity=capacity, scheme=scheme))
        orders = pdectl.check_derivatives(problem)
        assert min(orders.gradient, orders.A, orders.B) > 1.9
        return pdectl.solve(problem, linear="direct").objective

    assert solved(True) == pytest.approx(solved(False), rel=1e-6)


def test_a_varying_capacity_keeps_the_third_order_of_degree_2():
    """With the enthalpy state + state², the state t·sin(πx) is exact for backward Euler."""

    def error(cells):
        stored = "(t*m + (t*m)^2 - (t - 0.25)*m - ((t - 0.25)*m)^2)/0.25"
        case = {
            "parameters": {"m": "sin(pi*x)"},
            "mesh": {"box": {"min": [0], "max": [1], "cells": cells}},
            "time": {"end": 0.25, "steps": 1, "scheme": "backward-euler"},
            "pde": {"capacity": "1 + 2*state", "source": f"{stored} + pi^2*t*m"},
            "boundary_conditions": [{"where": "boundary", "dirichlet": 0}],
            "objective": {"target": 0},
            "control": {"cost": 1},
            "discretization": {"degree": 2},
            "exact": {"state": "t*m"},
        }
        return api.simulate(config.load(case), "0").summary["errors"]["state"]

    assert error(8) / error(16) == pytest.approx(8, rel=0.05)


@pytest.mark.parametrize("degree", [1, 2])
def test_a_field_that_would_run_away_is_called_unstable(degree):
    problem = warmed(degree, True, heat=lambda y: 30 * y + y**3)[0]
    assert "unstable" in codes(pdectl.solve(replace(problem, control_bounds=(-1, 1), cost=1.0)))
    assert "unstable" not in codes(pdectl.solve(warmed(degree, True, heat=lambda y: y**3)[0]))


@pytest.mark.parametrize("mixed", [False, True])
def test_a_bound_that_only_an_undershoot_meets_is_named(mixed):
    problem, y, field = warmed(2, mixed)
    x = ufl.SpatialCoordinate(problem.state.function_space.mesh)
    start = ufl.conditional(x[0] < 0.45, 1.0, 0.0)
    time = pdectl.Time(1e-4, 2, initial={field: start} if mixed else start)
    bounds = ({field: -1e-3} if mixed else -1e-3, None)
    changes = {"objective": y**2 * ufl.dx, "control_bounds": (0, None), "cost": 1e-8}
    result = pdectl.solve(replace(problem, time=time, state_bounds=bounds, **changes))
    assert "undershoot" in codes(result)
