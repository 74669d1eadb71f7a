"""Several controls, coefficients, totals and round parts, against closed forms."""

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from mpi4py import MPI

import pdectl
from pdectl import api, config

pytestmark = pytest.mark.two_ranks

BAR = {"box": {"min": [0], "max": [1], "cells": 16}}
TWO = {
    "mesh": BAR,
    "boundary_conditions": [{"where": "xmax", "robin": "h"}],
    "objective": {"target": "2 - x"},
    "control": [
        {"name": "inflow", "where": "xmin", "space": "amplitude", "profile": 1e-6, "cost": 0},
        {"name": "h", "type": "coefficient", "where": "xmax", "space": "amplitude", "cost": 0}
        | {"reference": 3, "lower": 0.1},
    ],
}


def test_a_flux_and_a_transfer_coefficient_are_found_together_and_simulated():
    result = pdectl.solve(TWO)
    assert result.summary["amplitudes"] == pytest.approx({"xmin": 1e6, "xmax": 1}, rel=1e-5)
    assert list(result.controls) == ["inflow", "h"]
    assert not result.summary["warnings"]
    simulated = api.simulate(config.load(TWO), ["h=2", "inflow=1e6"]).summary
    assert simulated["regions"]["xmax"]["mean"] == pytest.approx(0.5)
    with pytest.raises(pdectl.InputError, match="no value for inflow"):
        api.simulate(config.load(TWO), ["h=2"])


def test_a_tube_needs_the_flux_of_the_logarithm():
    box = {"min": [1, 0], "max": [10, 1], "cells": [90, 1]}
    case = {
        "mesh": {"box": box, "axisymmetric": True},
        "boundary_conditions": [{"where": "xmax", "dirichlet": 0}],
        "objective": {"where": "xmin", "target": 1},
        "control": {"where": "xmin", "space": "amplitude", "normalize": True, "cost": 0},
        "quantities": {"loss": {"flow": "xmax"}, "volume": {"integral": 1}},
    }
    summary, total = pdectl.solve(case).summary, 2 * np.pi / np.log(10)
    assert summary["amplitudes"]["xmin"] == pytest.approx(total, rel=1e-3)
    assert summary["quantities"] == pytest.approx({"loss": total, "volume": 99 * np.pi}, rel=1e-3)


def test_a_rod_is_bounded_on_its_axis_which_is_no_boundary():
    """A uniform source q heats the axis by q R² / 4."""
    case = {
        "mesh": {"box": {"min": [0, 0], "max": [1, 1], "cells": [64, 1]}, "axisymmetric": True},
        "boundary_conditions": [{"where": "xmax", "dirichlet": 0}],
        "control": {"space": "amplitude", "cost": 1},
        "state": {"where": "xmin", "lower": 1},
        "quantities": {"skin": {"integral": 1, "where": "boundary"}},
    }
    summary = pdectl.solve(case).summary
    assert summary["amplitudes"]["domain"] == pytest.approx(4, rel=5e-3)
    assert summary["quantities"]["skin"] == pytest.approx(4 * np.pi)


@pytest.mark.parametrize(
    "peak",
    ["exp(-((state - 5.3)/0.002)^2)/(0.002*sqrt(pi))", "where(abs(state - 5.3) < 0.01, 50, 0)"],
)
def test_one_step_does_not_skip_a_narrow_peak_of_latent_heat(peak):
    case = {
        "mesh": {"box": BAR["box"] | {"cells": 2}},
        "time": {"end": 1, "steps": 1},
        "pde": {"capacity": f"1 + 3*{peak}"},
        "control": {"cost": 1},
    }
    summary = api.simulate(config.load(case), "13").summary
    assert summary["regions"]["domain"]["mean"][-1] == pytest.approx(10, rel=1e-7)


def test_free_amplitudes_meet_as_many_targets_on_quantities():
    case = {
        "mesh": BAR,
        "boundary_conditions": [{"where": "boundary", "dirichlet": 0}],
        "control": {"points": {"A": [0.25], "B": [0.5]}, "cost": 0},
        "quantities": {"level": {"mean": "state"}, "centre": {"point": [0.5]}},
        "objective": [{"quantity": "level", "target": 1}, {"quantity": "centre", "target": 3}],
    }
    assert pdectl.solve(case).summary["quantities"] == pytest.approx({"level": 1, "centre": 3})


@pytest.mark.parametrize(("sensors", "codes"), [([0.8], ["not-unique"]), ([0.1, 0.8], [])])
def test_two_free_sources_need_two_sensors(sensors, codes):
    case = {
        "mesh": BAR,
        "boundary_conditions": [{"where": "boundary", "dirichlet": 0}],
        "objective": {"points": [[x] for x in sensors], "values": [1] * len(sensors)},
        "control": {"points": {"A": [0.25], "B": [0.5]}, "cost": 0},
    }
    summary = pdectl.solve(case).summary
    assert summary["objective"] < 1e-12
    assert [warning["code"] for warning in summary["warnings"]] == codes


@pytest.mark.parametrize("scheme", ["crank-nicolson", "bdf2"])
def test_the_derivatives_by_an_initial_state_are_exact(scheme):
    """Also for readings within the first step, which see it directly."""
    domain = mesh.create_unit_interval(MPI.COMM_WORLD, 6)
    space = fem.functionspace(domain, ("P", 1))
    y, start, v = fem.Function(space), fem.Function(space), ufl.TestFunction(space)
    start.x.array[:] = 1
    problem = pdectl.Problem(
        state=y,
        control=pdectl.Control(start, cost=1, steady=True),
        equation=(ufl.dot(ufl.grad(y), ufl.grad(v)) + y**3 * v) * ufl.dx,
        objective=y**2 * ufl.dx,
        sensors=[pdectl.Sensors([[0.3], [0.6]], [2, 3], times=[0, 0.1])],
        time=pdectl.Time(1, 3, initial=2 * start, scheme=scheme),
    )
    assert pdectl.check_derivatives(problem).passed
