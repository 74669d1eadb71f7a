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
