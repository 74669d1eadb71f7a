"""Curves beside a field of controls: the same optimum as with a solve for each step's row."""

import pytest

import pdectl
from pdectl.linear.low_rank import borders

SPOT = {"target": "exp(-30*((x - 0.25 - t)^2 + (y - 0.5)^2))"}
MEAN = {"mean": "state", "upper": 0.07}
POWER = {"mean": "control", "upper": 2}
CASES = {
    "target": {
        "quantities": {"a": {"mean": "state"}},
        "objective": {"quantity": "a", "target": "sin(20*t)"},
    },
    "mean": {"quantities": {"a": MEAN}},
    "sensor": {"quantities": {"a": {"point": [0.5, 0.5], "upper": 0.3}}},
    "power": {"quantities": {"a": POWER}, "control": {"cost": 1e-5, "lower": 0}},
    "both": {
        "quantities": {"a": MEAN, "b": POWER | {"upper": 1.5}},
        "control": {"cost": 1e-4, "lower": 0},
    },
    "no cost": {"quantities": {"a": POWER}, "control": {"cost": 0, "lower": 0, "upper": 20}},
    "rate": {"quantities": {"a": POWER}, "control": {"cost": 1e-5, "rate": {"upper": 100}}},
    "nonlinear": {"quantities": {"a": MEAN}, "pde": {"nonlinearity": "20*state^3"}},
    "flow": {"quantities": {"a": {"flow": "xmin", "upper": 0.3}}},
}


def solved(name, steps):
    case = {
        "mesh": {"box": {"min": [0, 0], "max": [1, 1], "cells": 8}},
        "boundary_conditions": [{"where": "boundary", "dirichlet": 0}],
        "time": {"end": 0.5, "steps": steps},
        "objective": SPOT,
        "control": {"cost": 1e-5},
    }
    return pdectl.solve(case | CASES[name], accuracy="none").summary


@pytest.mark.parametrize(
    "name", [pytest.param(x, marks=[pytest.mark.two_ranks] * (x == "both")) for x in CASES]
)
def test_the_optimum_is_that_of_a_solve_for_each_row(name, monkeypatch):
    found = solved(name, 24)
    monkeypatch.setattr(borders, "FEW", 24)
    assert found["objective"] == pytest.approx(solved(name, 24)["objective"], rel=1e-6)
    assert not found["notes"]


@pytest.mark.parametrize("name", ["target", "mean", "power"])
def test_the_iterations_do_not_follow_the_steps(name):
    few, many = (solved(name, steps)["levels"][-1] for steps in (30, 150))
    assert many["linear_iterations"] / many["steps"] < 2.5 * few["linear_iterations"] / few["steps"]


def test_a_curve_beside_a_state_bound_takes_the_steps_of_exact_forces(monkeypatch):
    case = {
        "mesh": {"box": {"min": [0, 0], "max": [1, 0.5], "cells": [8, 4]}},
        "time": {"end": 1, "steps": 20, "initial": 0.1},
        "boundary_conditions": [{"where": "ymax", "robin": 1}],
        "quantities": {"m": {"mean": "state"}},
        "objective": {"quantity": "m", "target": "2*t"},
        "control": {"cost": 1e-4, "lower": 0, "upper": 30},
        "state": {"upper": 1.5},
    }

    def steps():
        found = pdectl.solve(case, method="interior-point", linear="multigrid", accuracy="none")
        return found.summary["levels"][-1]["steps"]

    by_krylov = steps()
    monkeypatch.setattr(borders, "FEW", 20)
    assert by_krylov <= steps() + 4
