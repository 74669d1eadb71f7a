"""Problems on which a plain interior-point method jams or stops on a saddle; how a failure ends."""

from pathlib import Path

import numpy as np
import pytest
import ufl
from basix.ufl import real_element
from mpi4py import MPI

import pdectl.runtime.stack

# isort: split
from dolfinx import fem, mesh

import oracle
from pdectl.driver import watching
from support.parts import board
from support.stationary import box, heating


def test_a_linear_programme():
    """The state is control · x, so the cap stops the control at 1."""
    result = pdectl.solve(
        {
            "mesh": box(8, "interval"),
            "boundary_conditions": [{"where": "xmin", "dirichlet": 0}],
            "objective": {"integrand": "-state"},
            "control": {"where": "xmax", "space": "amplitude", "cost": 0, "lower": 0, "upper": 2},
            "state": {"upper": 1},
        }
    )
    assert result.objective == pytest.approx(-0.5, rel=1e-6)
    assert result.summary["levels"][-1]["steps"] <= 12


def test_a_narrow_window_that_needs_a_large_control():
    config = heating(
        24,
        regions={"core": {"cells": "max(abs(x - 0.5), abs(y - 0.5)) < 0.13"}},
        pde={"diffusion": 1e-3, "reaction": 1, "source": 37},
        boundary_conditions=[{"where": "boundary", "dirichlet": 37}],
        objective={"target": 37},
        control={"cost": 1e-6, "lower": 0, "upper": 60},
        state={"lower": {"core": 43, "default": "-inf"}, "upper": 43.5},
    )
    result = pdectl.solve(config, nested=False)
    assert result.objective == pytest.approx(oracle.solve(config).objective, rel=1e-5)
    assert result.summary["levels"][-1]["steps"] <= 25


def reactor(cells):
    wall = {"cost": 1e-6, "reference": 300, "lower": 280, "upper": 400}
    return {
        "mesh": {"box": {"min": [0, 0], "max": [0.1, 0.1], "cells": cells}},
        "pde": {"nonlinearity": "-1e14*exp(-8000/state)"},
        "objective": {"integrand": "-1e10*exp(-8000/state)"},
        "control": {"where": "boundary", "type": "dirichlet"} | wall,
        "state": {"upper": 345},
    }


def test_a_saddle_under_a_cap_is_left():
    """The symmetric optimum of this reactor, at −0.0073797, is no minimum."""
    assert pdectl.solve(reactor(8)).objective < -0.007381


@pytest.mark.parametrize("cells", [7, 9, 10])
def test_a_cap_that_is_met_late_along_a_valley_takes_few_steps(cells):
    assert pdectl.solve(reactor(cells)).summary["levels"][-1]["steps"] <= 50


def test_an_offset_does_not_loosen_the_bounds():
    config = heating(
        16,
        boundary_conditions=[{"where": "boundary", "dirichlet": 1e5}],
        objective={"target": "1e5 + 0.1*sin(pi*x)*sin(pi*y)"},
        control={"cost": 1e-6},
        state={"upper": 1e5 + 0.07},
    )
    assert pdectl.solve(config).state.x.array.max() - 1e5 == pytest.approx(0.07, abs=1e-7)


@pytest.mark.parametrize(("cells", "cost"), [(32, 1e-6), (96, 1e-7)])
def test_a_potential_whose_level_is_free(cells, cost):
    """The field 0.2 in a conductivity of 0.33 takes the currents ±0.066."""
    square = mesh.create_unit_square(MPI.COMM_WORLD, cells, cells)
    y = fem.Function(fem.functionspace(square, ("P", 1)))
    u = fem.Function(fem.functionspace(square, real_element("triangle", (2,))))
    ends = mesh.locate_entities_boundary(square, 1, lambda x: np.isclose(abs(x[0] - 0.5), 0.5))
    sides = np.int32(1 + (mesh.compute_midpoints(square, 1, ends)[:, 0] > 0.5))
    ds = ufl.Measure("ds", square, subdomain_data=mesh.meshtags(square, 1, ends, sides))
    v, miss = ufl.TestFunction(y.function_space), ufl.grad(y) + ufl.as_vector([0.2, 0])
    equation = (
        0.33 * ufl.dot(ufl.grad(y), ufl.grad(v)) * ufl.dx - u[0] * v * ds(1) - u[1] * v * ds(2)
    )
    result = pdectl.solve(
        pdectl.Problem(
            state=y,
            control=u,
            equation=equation,
            objective=miss**2 * ufl.dx,
            cost=cost,
            control_measure=[ds(1), ds(2)],
        )
    )
    assert result.control.x.array == pytest.approx([0.066, -0.066], rel=1e-4)
    assert result.state.x.array.max() == pytest.approx(0.1, rel=1e-4)
    assert any("level" in note for note in result.summary["notes"])


def test_a_failure_names_its_limit_and_keeps_the_best_iterate():
    with pytest.raises(pdectl.NotConverged, match=r"all 6 steps.*KKT residual.*Try more") as caught:
        pdectl.solve(board(40), nested=False, max_steps=6)
    summary = caught.value.result.summary
    assert summary["kkt_residual"] <= max(step["residual"] for step in summary["history"])


@pytest.mark.parametrize(("verbose", "speaks"), [(None, True), (False, False)])
def test_a_long_run_speaks_unless_asked_not_to(monkeypatch, capsys, verbose, speaks):
    monkeypatch.setattr(watching, "LONG", 0.0)
    pdectl.solve(heating(4), verbose=verbose)
    printed = capsys.readouterr()
    assert (printed.out, "step 1" in printed.err) == ("", speaks)


def test_a_penalty_too_stiff_to_be_reached_is_not_reported_as_large():
    config = heating(8, control={"cost": 1e-3}, state={"upper": 0.05, "penalty": 1e20})
    result = pdectl.solve(config | {"objective": {"target": 1}})
    assert 0 <= result.summary["terms"]["penalty"] < 1e-7 * result.objective


def test_a_state_that_lies_flat_along_its_bound():
    """No control is free there, so nothing can mend the misses that obtuse cells cause."""
    config = {
        "mesh": {
            "file": str(Path(__file__).parents[2] / "benchmarks/parts/clamp.geo"),
            "refine": 1,
        },
        "pde": {"diffusion": {"base": 40, "cap": 160}},
        "boundary_conditions": [{"where": "zmax", "robin": 600, "ambient": 20}],
        "objective": {"target": "120 + 300*x"},
        "control": {"cost": 1e-13, "lower": 0, "upper": 3e7},
        "state": {"upper": 145},
        "verify": "none",
    }
    summary = pdectl.solve(config).summary
    assert summary["status"] == "converged" and summary["levels"][-1]["steps"] <= 40
