"""The estimated error against the true one, and the warning `coarse-mesh`."""

import numpy as np
import pytest
import ufl

import pdectl
from pdectl.assess.accuracy import estimator
from support import closed_form
from support.closed_form import PROBLEMS, square

pytestmark = pytest.mark.two_ranks

LOOSE = {
    "A sensor",
    "A re-entrant corner",
    "State bound on an area",
    "A list of state bounds",
    "A target for a mean",
    "Flux control",
    "Target at the end, Crank–Nicolson",
}
"""A singular adjoint, or parts of the error that nearly cancel."""


def effectivity(result, objective):
    return (result.estimate.space + (result.estimate.time or 0)) / (objective - result.objective)


def codes(result):
    return [warning["code"] for warning in result.summary["warnings"]]


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_estimate_is_the_true_error(name):
    problem, cells = PROBLEMS[name]
    case, objective = problem(cells)
    result = pdectl.solve(case)
    low, high = (0.5, 2) if name in LOOSE else (0.79, 1.25)
    assert low < effectivity(result, objective) < high
    assert ("coarse-mesh" in codes(result)) == (abs(objective / result.objective - 1) > 0.1)


def test_each_part_of_a_run_in_time_falls_with_its_own_refinement():
    def parts(cells, steps):
        return pdectl.solve(closed_form.at_the_end(cells, steps=steps)[0]).summary["accuracy"]

    base, finer, shorter = parts(8, 16), parts(16, 16), parts(8, 32)
    assert base["objective"] == pytest.approx(base["space"] + base["time"])
    assert finer["space"] < base["space"] / 3
    assert finer["time"] == pytest.approx(base["time"], rel=0.15)
    assert shorter["time"] == pytest.approx(base["time"] / 2, rel=0.15)
    assert shorter["space"] == pytest.approx(base["space"], rel=0.25)


def test_a_large_mesh_is_extrapolated_to(monkeypatch):
    sizes, on_mesh = [], estimator._in_space

    def counted(discretization, *rest):
        sizes.append(discretization.domain.grid.node_count)
        return on_mesh(discretization, *rest)

    monkeypatch.setattr(estimator, "_in_space", counted)
    case, objective = closed_form.free(64)
    assert effectivity(pdectl.solve(case), objective) == pytest.approx(1, abs=0.1)
    assert sizes == [17**2, 33**2]
    assert effectivity(pdectl.solve(case, accuracy="finest"), objective) == pytest.approx(1, 0.01)
    assert pdectl.solve(case, accuracy="none").summary["accuracy"] is None
    assert sizes[2:] == [65**2]


def test_so_is_a_thin_box_whose_levels_halve_one_axis_at_a_time():
    case = closed_form.free(1, dim=1)[0]
    case["mesh"] = {"box": {"min": [0, 0], "max": [1, 1e-3], "cells": [640, 4]}}
    case["boundary_conditions"] = [{"where": ["xmin", "xmax"], "dirichlet": 0}]
    spared, finest = (pdectl.solve(case, accuracy=x).estimate.space for x in ("auto", "finest"))
    assert spared != finest
    assert spared == pytest.approx(finest, rel=0.4)


def test_a_region_that_only_the_finest_mesh_follows_is_no_error():
    case = closed_form.free(64)[0] | {"regions": {"left": {"cells": "x < 21/64"}}}
    case["control"] |= {"where": "left"}
    spared, finest = (pdectl.solve(case, accuracy=x).estimate.size for x in ("auto", "finest"))
    assert spared == pytest.approx(finest, rel=0.3)


def reaction_layer(cells):
    return square(
        cells,
        boundary_conditions=[],
        pde={"diffusion": 1e-4, "reaction": 1},
        objective={"target": 1, "where": "xmin"},
        control={"cost": 1e2, "where": "xmin"},
    )


def thermal_skin(cells):
    return square(
        cells,
        dim=1,
        boundary_conditions=[],
        pde={"diffusion": 1e-4},
        objective={"target": 1, "where": "xmin"},
        control={"cost": 1e2, "where": "xmin"},
        time={"end": 1, "steps": 16},
    )


def skew_diffusion(cells):
    return square(
        cells,
        pde={"diffusion": [[1.001, -1], [-1, 1.001]]},
        objective={"points": [[0.25, 0.75]], "values": [1]},
        control={"cost": 1e-4, "space": "amplitude", "profile": "exp(-200*(x + y - 1)^2)"},
    )


def decay_along_a_stream(cells):
    return square(
        cells,
        dim=1,
        boundary_conditions=[],
        pde={"diffusion": 1e-3, "convection": [1], "reaction": 8},
        objective={"target": 1, "where": "xmax"},
        control={"cost": 1e-6, "where": "xmin", "type": "dirichlet"},
    )


@pytest.mark.parametrize(
    "case", [reaction_layer, thermal_skin, skew_diffusion, decay_along_a_stream]
)
def test_an_answer_that_refinement_changes_is_warned_of(case):
    coarse, fine = pdectl.solve(case(8)), pdectl.solve(case(32))
    assert abs(np.log(fine.objective / coarse.objective)) > np.log(2)
    assert "coarse-mesh" in codes(coarse)


def test_long_steps_are_named_as_the_cause():
    (warning,) = pdectl.solve(closed_form.following(8, steps=6)[0]).summary["warnings"]
    assert warning["code"] == "coarse-mesh"
    assert "time steps" in warning["message"]


def test_a_target_that_is_met_exactly_raises_no_warning():
    walls = [{"where": "boundary", "dirichlet": "300 + x"}]
    case = square(8, boundary_conditions=walls, objective={"target": "300 + x"})
    assert not codes(pdectl.solve(case | {"control": {"cost": 1e-3}}))


def test_nor_does_one_that_a_free_control_meets_at_the_nodes():
    control = {"cost": 0, "lower": 0, "upper": 1000}
    assert not codes(pdectl.solve(square(32, objective={"target": "s"}, control=control)))


def test_nor_does_a_fit_that_only_the_mesh_keeps_from_being_exact():
    mesh = {"box": {"min": [1, 0], "max": [10, 1], "cells": [256, 4]}, "axisymmetric": True}
    result = pdectl.solve(
        {
            "mesh": mesh,
            "boundary_conditions": [{"where": "xmax", "dirichlet": 0}],
            "objective": {"where": "xmin", "target": 1},
            "control": {"where": "xmin", "space": "amplitude", "cost": 0},
        }
    )
    assert result.estimate.size > result.objective / 2
    assert not codes(result)


def users_problem(extra=None):
    """Two components, each the problem ``free``, on a mesh that DOLFINx has numbered."""
    from dolfinx import fem, mesh
    from mpi4py import MPI

    domain = mesh.create_unit_square(MPI.COMM_WORLD, 16, 16)
    space = fem.functionspace(domain, ("Lagrange", 1, (2,)))
    y, u, v = fem.Function(space), fem.Function(space), ufl.TestFunction(space)
    x = ufl.SpatialCoordinate(domain)
    miss = y - ufl.sin(np.pi * x[0]) * ufl.sin(np.pi * x[1]) * ufl.as_vector([1, 2])
    facets = mesh.locate_entities_boundary(domain, 1, lambda x: np.full(x.shape[1], True))
    wall = fem.dirichletbc(np.zeros(2), fem.locate_dofs_topological(space, 1, facets), space)
    equation = (ufl.inner(ufl.grad(y), ufl.grad(v)) - ufl.inner(u, v)) * ufl.dx
    return pdectl.Problem(
        state=y,
        control=u,
        equation=equation + extra(y, v) if extra else equation,
        objective=ufl.inner(miss, miss) / 2 * ufl.dx,
        cost=1e-3,
        bcs=[wall],
    )


def test_a_users_own_equation():
    result = pdectl.solve(users_problem())
    assert effectivity(result, 5 * closed_form.free(16)[1]) == pytest.approx(1, abs=0.02)


def test_a_form_that_depends_on_the_mesh_is_estimated_by_a_finer_run():
    def added(y, v):
        return ufl.CellDiameter(y.function_space.mesh) * ufl.inner(y, v) * ufl.dx

    assert pdectl.solve(users_problem(added), verify="none").summary["accuracy"] is None
    summary = pdectl.solve(users_problem(added)).summary
    assert summary["accuracy"]["objective"] > 0
    assert "cells' size" in summary["notes"][-1]
