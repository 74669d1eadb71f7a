"""The reduced-space method: published optima, and the all-at-once method's on every feature."""

import numpy as np
import pytest

import pdectl
from pdectl.methods.reduced import sqp
from support.stationary import simulate, steps

SCHEMES = ["backward-euler", "crank-nicolson", "bdf2"]
ZONES = {
    "name": "q",
    "where": ["a", "b"],
    "space": "amplitude",
    "cost": 1e-4,
    "lower": 0,
    "upper": 30,
}
PLATE = {
    "mesh": {"box": {"min": [0, 0], "max": [1, 0.5], "cells": [16, 8]}},
    "regions": {"a": {"cells": "x < 0.25"}, "b": {"cells": "x > 0.75 and y < 0.25"}},
    "time": {"end": 1, "steps": 12, "initial": 0.1},
    "pde": {"diffusion": 0.3},
    "boundary_conditions": [{"where": "ymax", "robin": 1, "ambient": 0}],
    "objective": {"target": "1 + x*t", "where": "ymax"},
    "control": ZONES,
    "state": {"upper": 1.8},
}
HEAT = {"heat": {"integral": "q", "where": ["a", "b"], "over": "time", "upper": 0.9}}
FILM = {
    "name": "h",
    "type": "coefficient",
    "where": ["ymax"],
    "space": "amplitude",
    "cost": 1e-3,
    "lower": 0.2,
    "upper": 3,
}
FEATURES = {
    "cap": {},
    "rates": {"control": ZONES | {"rate": {"lower": -40, "upper": 40, "cost": 1e-5, "from": 0}}},
    "budget": {"quantities": HEAT},
    "curve": {
        "quantities": {"m": {"mean": "state"}},
        "objective": {"quantity": "m", "target": "2*t"},
    },
    "flow": {"quantities": {"out": {"flow": "ymax", "upper": 1.0}}},
    "max": {
        "quantities": {"worst": {"max": "abs(state - t)", "where": "ymax", "over": "time"}},
        "objective": {"minimize": "worst"},
    },
    "max at each step": {
        "quantities": {"worst": {"max": "abs(state - t)", "where": "ymax"}},
        "objective": {"minimize": "worst"},
    },
    "sensors": {"objective": {"points": [[0.5, 0.4], [0.9, 0.1]], "values": [1, 1.5]}},
    "uneven": {"time": {"times": [0, 0.01, 0.03, 0.1, 0.2, 0.3, 0.6, 1]}},
    "penalty": {"state": {"upper": 1.5, "penalty": 30}},
    "sparsity": {"control": ZONES | {"sparsity": 1e-2}},
    "steady": {"control": ZONES | {"steady": True}},
    "moving": {"control": ZONES | {"profile": "exp(-20*(y - t/2)^2)"}},
    "radiation": {"pde": {"diffusion": 0.3, "nonlinearity": "0.2*state^4"}},
    "latent": {"pde": {"diffusion": 0.3, "capacity": "1 + 2*exp(-((state - 0.8)/0.3)^2)"}},
    "film": {
        "control": [ZONES, FILM],
        "boundary_conditions": [{"where": "ymax", "robin": "h", "ambient": 0}],
    },
}


SPREAD = "rates", "budget", "max"


@pytest.mark.parametrize(
    ("number", "name"),
    [
        pytest.param(number, name, marks=[pytest.mark.two_ranks] * (name in SPREAD))
        for number, name in enumerate(FEATURES)
    ],
)
def test_the_optimum_is_that_of_the_method_with_all_states(number, name):
    case = PLATE | FEATURES[name]
    case["time"] = case["time"] | {"scheme": SCHEMES[number % 3]}
    found, right = pdectl.solve(case), pdectl.solve(case, method="interior-point", linear="direct")
    assert found.summary["method"] == "reduced-space"
    assert found.objective == pytest.approx(right.objective, rel=2e-6)
    assert steps(found) <= (3 if found.discretization.program.model.quadratic else 12)


@pytest.mark.two_ranks
def test_the_basis_is_far_smaller_than_the_mesh_and_multigrid_makes_it():
    mesh = {"box": {"min": [0, 0, 0], "max": [1, 0.5, 0.5], "cells": [12, 12, 12]}}
    case = PLATE | {"mesh": mesh, "objective": {"target": "1 + x*t"}}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("pdectl.linear.low_rank.pde_solves.MOST_ROWS", 0)
        patch.setattr("pdectl.linear.equation.kept.ALL_COPIES", 0)
        found = pdectl.solve(case, nested=False, accuracy="none")
    plan = found.summary["plan"]
    assert plan["equation"]["name"] == "multigrid"
    assert int(plan["basis"]["name"].split()[0]) < 50
    assert found.objective == pytest.approx(pdectl.solve(case, accuracy="none").objective, rel=1e-7)


def test_limits_that_no_control_keeps_are_missed_least():
    """Without any heating, the plate is still warmer than the cap after the first step."""
    case = PLATE | {"state": {"upper": 0.05}}
    with pytest.raises(pdectl.Infeasible) as failure:
        pdectl.solve(case)
    summary = failure.value.result.summary
    assert summary["method"] == "reduced-space"
    warmest = simulate(case, 0).summary["fields"]["state"]["max"][0]
    assert summary["violation"]["state"] == pytest.approx(warmest - 0.05, rel=1e-6)


def test_a_series_of_costs_keeps_its_basis(monkeypatch):
    first, made = pdectl.solve(PLATE), []
    responses = sqp.responses
    monkeypatch.setattr(sqp, "responses", lambda *x, **y: made.append(1) or responses(*x, **y))
    dearer = PLATE | {"control": ZONES | {"cost": 1e-2}}
    found = pdectl.solve(dearer, start=first)
    assert not made
    assert found.objective == pytest.approx(pdectl.solve(dearer).objective, rel=1e-7)
    assert made


@pytest.mark.two_ranks
def test_more_steps_than_mpi_has_communicators():
    mesh = {"box": {"min": [0], "max": [1], "cells": 8}}
    case = {
        "mesh": mesh,
        "time": {"end": 1, "steps": 2100},
        "control": {"where": ["xmin"], "space": "amplitude", "cost": 1e-3},
        "objective": {"target": 1},
    }
    found = pdectl.solve(case, accuracy="none")
    assert len(found.state) == len(found.control) == 2101
    assert found.summary["fields"]["state"]["max"][0] > 1


def test_a_field_of_controls_is_refused_by_name():
    case = PLATE | {
        "mesh": {"box": {"min": [0, 0], "max": [1, 0.5], "cells": 20}},
        "control": {"cost": 1},
    }
    with pytest.raises(pdectl.InputError, match="does not take as many controls as 441"):
        pdectl.solve(case, method="reduced-space", nested=False)


def extrapolated(objective, cells):
    coarse, fine = objective(cells), objective(2 * cells)
    return fine + (fine - coarse) / 3


def test_betts_and_campbells_heated_rod():
    """From Discretize then optimize: both ends keep a rod of 20 cells above a wave."""

    def objective(count):
        ends = {"type": "dirichlet", "where": ["xmin", "xmax"], "space": "amplitude", "cost": 2e-3}
        case = {
            "mesh": {"box": {"min": [0], "max": ["pi"], "cells": 20}},
            "time": {"end": 5, "steps": count, "scheme": "bdf2"},
            "objective": {"target": 0, "weight": 2},
            "control": ends,
            "state": {"lower": "sin(x)*sin(pi*t/5) - 0.7"},
        }
        found = pdectl.solve(case, accuracy="none", nested=False)
        assert found.summary["method"] == "reduced-space"
        return found.objective

    assert extrapolated(objective, 300) == pytest.approx(0.46816, abs=1e-5)


def test_goldberg_and_troeltzschs_radiating_rod():
    """From On a Lagrange–Newton method for a nonlinear parabolic boundary control problem."""
    ramp = "min(1, max(0, (exp(t) - exp(1/3))/(exp(2/3) - exp(1/3))))"

    def objective(cells):
        case = {
            "mesh": {"box": {"min": [0], "max": ["pi/4"], "cells": cells}},
            "time": {"end": 1, "steps": 3 * cells, "initial": "cos(x)", "scheme": "crank-nicolson"},
            "boundary_conditions": [
                {"where": "xmax", "nonlinearity": f"state + state^4 - exp(-4*t)/4 + {ramp}"}
            ],
            "control": {
                "name": "u",
                "where": ["xmax"],
                "space": "amplitude",
                "lower": 0,
                "upper": 1,
                "cost": "sqrt(2)/2*(exp(2/3) - exp(1/3))",
            },
            "quantities": {
                "price": {"integral": "sqrt(2)/2*exp(1/3)*u - exp(-2*t)*state", "where": "xmax"}
            },
            "objective": [
                {"target": "(exp(1) + exp(-1))*cos(x)", "at": "end"},
                {"minimize": "price"},
            ],
        }
        found = pdectl.solve(case, accuracy="none", nested=False)
        summary, t = found.summary, np.array(found.summary["control_times"])
        exact = np.clip((np.exp(t) - np.exp(1 / 3)) / (np.exp(2 / 3) - np.exp(1 / 3)), 0, 1)
        assert summary["amplitudes"]["xmax"][1:] == pytest.approx(exact, abs=0.5 / cells**2)
        return found.objective

    assert extrapolated(objective, 10) == pytest.approx(2.719799, abs=3e-6)
