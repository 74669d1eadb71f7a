"""Smoothness and rates on the fast path: against factorised interior-point steps."""

import pytest

import pdectl
from support.stationary import heating
from support.transient import chase

SMOOTH = {"cost": 1e-8, "smoothness": 1e-6, "lower": 0, "upper": 25}
RAMP = {"cost": 1e-3, "lower": 0, "upper": 6, "rate": {"lower": -17, "upper": 20, "from": 0}}
BUDGET = {"energy": {"total": "control", "over": "time", "upper": 0.3}}


def checked(case):
    summary = pdectl.solve(case, linear="multigrid").summary
    exact = pdectl.solve(case, linear="direct", method="interior-point").summary
    assert summary["objective"] == pytest.approx(exact["objective"], rel=1e-6)
    return summary, exact


@pytest.mark.two_ranks
def test_a_smooth_control_takes_a_few_newton_steps():
    summary, _ = checked(heating(40, control=SMOOTH))
    assert summary["method"] == "semismooth-newton" and summary["active"]["control"] > 0.1
    assert summary["levels"][-1]["steps"] <= 6 and summary["levels"][-1]["linear_iterations"] <= 18


@pytest.mark.parametrize(
    "scheme", [pytest.param("backward-euler", marks=pytest.mark.two_ranks), "bdf2"]
)
def test_a_ramp_and_a_budget_take_a_few_newton_steps(scheme):
    summary, exact = checked(chase(16, 8, scheme, control=RAMP) | {"quantities": BUDGET})
    assert summary["method"] == "semismooth-newton"
    assert summary["levels"][-1]["steps"] <= 8 and summary["levels"][-1]["linear_iterations"] <= 50
    assert summary["prices"] == pytest.approx(exact["prices"], rel=1e-2, abs=1e-9)
    assert summary["prices"]["energy.upper"] < 0 > summary["prices"]["control.rate.upper"]


def test_multigrid_takes_a_ramp_beside_a_state_bound():
    summary, _ = checked(chase(8, 8, control=RAMP, state={"upper": 0.05}))
    assert max(step["linear_iterations"] for step in summary["history"][1:]) <= 15


SWING = {"cost": 1e-6, "lower": -3, "upper": 3, "rate": {"lower": -4, "upper": 4}}
NODES, CELLS = SWING | {"name": "heat"}, SWING | {"name": "heat", "space": "cellwise"}
WALL = {"name": "wall", "where": "ymin", "cost": 1e-6, "lower": 0, "upper": 1}
ZONES = SWING | {"name": "heat", "space": "amplitude", "where": ["left", "right"]}
SUPPLY = {"power": {"total": "heat", "upper": 0.3}}
TOGETHER = {
    "a cellwise ramp": ([CELLS], {}),
    "two nodal ramps": ([WALL | {"rate": SWING["rate"]}, NODES], {}),
    "a ramp beside a steady control": ([WALL | {"steady": True}, CELLS], {}),
    "zones with ramps and one supply beside a field": ([WALL, ZONES], SUPPLY),
    "the same beside a smooth field": ([WALL | {"smoothness": 1e-6}, ZONES], SUPPLY),
    "a free field with a supply at each step": ([NODES | {"cost": 0}], SUPPLY),
}


@pytest.mark.two_ranks
@pytest.mark.parametrize("name", TOGETHER)
def test_multigrid_sees_controls_that_move_together(name):
    controls, quantities = TOGETHER[name]
    case = {
        "mesh": {"box": {"min": [0, 0], "max": [1, 1], "cells": 10}},
        "regions": {"left": {"cells": "x < 0.5"}, "right": {"cells": "x > 0.5"}},
        "time": {"end": 1, "steps": 6},
        "pde": {"diffusion": 0.3},
        "boundary_conditions": [{"where": "xmax", "dirichlet": 0}],
        "objective": {"target": "sin(pi*y) * (1 - x) * sin(2*pi*t)^2"},
        "control": controls,
        "quantities": quantities,
        "solver": {"accuracy": "none"},
    }
    summary, exact = checked(case)
    assert summary["levels"][-1]["steps"] <= exact["levels"][-1]["steps"] + 6
