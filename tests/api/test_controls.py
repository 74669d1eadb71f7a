"""Budgets, ramps, extremes and tuning: against the oracle, and through a result's whole life."""

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from mpi4py import MPI

import pdectl
from oracle.controls.trial import trial
from pdectl import api, config
from pdectl.results.checkpoint import Checkpoints
from pdectl.results.report.page import write_report

WARM_UP = {
    "mesh": {"box": {"min": [0], "max": [1], "cells": 8}},
    "time": {"end": 1, "steps": 4},
    "boundary_conditions": [{"where": "xmax", "robin": "h"}],
    "control": [
        {"name": "heat", "cost": 1e-3, "smoothness": 1e-4, "rate": {"upper": 4, "from": 0}},
        {"name": "h", "type": "coefficient", "where": "xmax", "space": "amplitude", "steady": True}
        | {"cost": 0.1, "reference": 1, "lower": 0.5},
    ],
    "quantities": {
        "energy": {"total": "heat", "over": "time", "upper": 1},
        "miss": {"max": "abs(state - 1)", "at": "end"},
    },
    "objective": {"minimize": "miss"},
}
BAR = {
    "mesh": {"box": {"min": [0], "max": [1], "cells": 4}},
    "pde": {"reaction": 1},
    "objective": {"target": 1},
    "control": {"cost": 1e-3},
}


@pytest.mark.parametrize("seed", [2, 3, 6, 7, 9051])
def test_a_drawn_problem_has_the_oracles_answer(seed):
    assert trial(pdectl, seed) is None


def test_a_result_is_priced_resumed_simulated_and_reported(tmp_path):
    case, comm = config.load(WARM_UP), MPI.COMM_WORLD
    result = api.run(case, checkpoints=Checkpoints(tmp_path, "", 0, False, comm))
    resumed = api.run(case, checkpoints=Checkpoints(tmp_path, "", 0, True, comm))
    assert resumed.summary["resumed"]
    assert resumed.objective == pytest.approx(result.objective, rel=1e-6)
    raised = api.run(config.load(WARM_UP, ["quantities.energy.upper=1.001"]), start=result)
    slope = (raised.objective - result.objective) / 0.001
    assert result.summary["prices"]["energy.upper"] == pytest.approx(slope, rel=1e-2)

    result.write(tmp_path / "out")
    again = config.load(tmp_path / "out/config.yaml")
    assert again.fingerprint() == case.fingerprint()
    simulated = api.simulate(again, str(tmp_path / "out")).summary
    assert simulated["quantities"] == pytest.approx(result.summary["quantities"], rel=1e-6)
    assert api.run(again, start=tmp_path / "out").objective == pytest.approx(
        result.objective, rel=1e-6
    )
    assert "heat.rate.upper" in write_report(tmp_path / "out").read_text()


@pytest.mark.two_ranks
def test_an_infeasible_problem_names_what_conflicts():
    quantities = {"power": {"total": "control", "upper": 1}, "idle": {"mean": "state", "upper": 9}}
    case = BAR | {"quantities": quantities, "state": [{"name": "warm", "lower": 2}]}
    with pytest.raises(pdectl.Infeasible, match="together: `warm.lower`, `power.upper`\\."):
        pdectl.solve(case)


@pytest.mark.two_ranks
def test_tuning_finds_the_cost_of_a_given_miss():
    """The miss is cost / (1 + cost)."""
    summary = pdectl.solve(BAR | {"tune": {"miss": 0.2}}).summary
    assert 0.25 / 1.01 <= summary["tuned"]["control.cost"] <= 0.25 * (1 + 1e-6)
    with pytest.raises(pdectl.Infeasible, match=r"The least is 0\.5"):
        pdectl.solve(BAR | {"control": {"cost": 1, "upper": 0.5}, "tune": {"miss": 0.2}})


def test_tuning_finds_the_least_feasible_bound():
    tune = {"least": "control.upper", "between": [2.9, 3.05]}
    summary = pdectl.solve(BAR | {"state": {"lower": 3}, "tune": tune}).summary
    assert 3 - 1e-5 <= summary["tuned"]["control.upper"] <= 3.003


@pytest.mark.two_ranks
def test_a_problem_in_ufl_takes_controls_and_quantities():
    """The dearer of two equal sources supplies a quarter of the level that is asked."""
    domain = mesh.create_unit_interval(MPI.COMM_WORLD, 8)
    space, dx = fem.functionspace(domain, ("P", 1)), ufl.dx(domain)
    y, a, b, v = *(fem.Function(space) for _ in range(3)), ufl.TestFunction(space)
    problem = pdectl.Problem(
        state=y,
        control=[pdectl.Control(a, name="a", cost=1), pdectl.Control(b, name="b", cost=3)],
        equation=(ufl.dot(ufl.grad(y), ufl.grad(v)) + (y - a - b) * v) * dx,
        quantities={"low": pdectl.Quantity("min", y, bounds=(2, None))},
    )
    result = pdectl.solve(problem)
    assert result.controls["b"].x.array == pytest.approx(np.full_like(b.x.array, 0.5), rel=1e-4)
    assert result.summary["prices"]["low.lower"] == pytest.approx(1.5, rel=1e-4)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"control": [{"cost": 1}, {"name": "b", "cost": 1}]}, "required in a list"),
        ({"control": {"name": "k", "type": "coefficient", "cost": 1}}, "acts on nothing"),
        ({"pde": {"reaction": "control"}}, "needs `type: coefficient`"),
        ({"control": {"cost": 1, "rate": {"upper": 1}}}, "needs a `time` section"),
        ({"control": {"cost": 1, "normalize": True}}, "space: amplitude"),
        ({"quantities": {"top": {"max": "state", "lower": 0}}}, "only be bounded above"),
        ({"quantities": {"top": {"max": "state"}}, "objective": {"maximize": "top"}}, "`minimize`"),
        ({"objective": {"minimize": "top"}}, "no quantity"),
        (
            {"objective": None, "control": {"cost": 0, "space": "amplitude"}},
            "unless a control has a cost",
        ),
        ({"state": [{"lower": 1}, {"upper": 0}]}, "bounds cross"),
        ({"tune": {"least": "control.uper", "between": [0, 1]}}, "unknown key"),
        ({"mesh": {"box": {"min": [-1], "max": [1], "cells": 2}, "axisymmetric": True}}, "radius"),
    ],
)
def test_what_makes_no_sense_is_refused(change, message):
    with pytest.raises(pdectl.InputError, match=message):
        pdectl.solve(BAR | change)


def test_a_control_is_simulated_over_the_time_that_was_tuned(tmp_path):
    tune = {"least": "time.end", "between": [2, 3]}
    case = config.load(BAR | {"time": {"end": 9, "steps": 2}, "tune": tune})
    (result := api.run(case)).write(tmp_path)
    simulated = api.simulate(case, str(tmp_path))
    assert simulated.times[-1] == 2 and simulated.objective == pytest.approx(result.objective)
