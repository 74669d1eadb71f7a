"""The linear solvers for all steps at once, and the outer methods on them."""

from functools import cache

import pytest

import pdectl
from support.transient import chase, series

CONTROL = {"cost": 1e-4, "lower": 0, "upper": 10}
PROBLEMS = {
    "control bounds": chase(control=CONTROL),
    "state bound": chase(state={"upper": 0.2, "penalty": 100}),
    "convection": chase(pde={"convection": [20, 5], "nonlinearity": "state^3"}, control=CONTROL),
    "crank-nicolson": chase(scheme="crank-nicolson", control=CONTROL),
}
Q, Q0 = ({"name": "schur-cg", "preconditioner": name} for name in ("Q", "Q0"))
SOLVERS = {"multigrid": "multigrid", "fieldsplit": "fieldsplit", "Q": Q, "Q0": Q0}
ON_RANKS = {
    ("control bounds", "multigrid"): [pytest.mark.two_ranks, pytest.mark.three_ranks],
    ("control bounds", "fieldsplit"): [pytest.mark.two_ranks],
    ("control bounds", "Q"): [pytest.mark.two_ranks],
    ("control bounds", "Q0"): [pytest.mark.two_ranks],
}


@cache
def factorised(problem):
    return pdectl.solve(PROBLEMS[problem], linear="direct")


def per_step(result):
    finest = result.summary["levels"][-1]
    return finest["linear_iterations"] / finest["steps"]


@pytest.mark.parametrize(
    ("problem", "solver"),
    [
        pytest.param(problem, solver, marks=ON_RANKS.get((problem, solver), []))
        for problem in PROBLEMS
        for solver in SOLVERS
        if (problem, solver) != ("crank-nicolson", "Q")
    ],
)
def test_an_iterative_solver_agrees_with_the_direct_one(problem, solver):
    result, direct = pdectl.solve(PROBLEMS[problem], linear=SOLVERS[solver]), factorised(problem)
    assert per_step(result) >= 1
    assert result.objective == pytest.approx(direct.objective, rel=1e-7)
    assert series(result.control) == pytest.approx(series(direct.control), abs=1e-4)


@pytest.mark.parametrize("method", ["active-set", "interior-point", "path-following"])
def test_the_stationary_methods_take_time(method):
    problem = "state bound" if method == "path-following" else "control bounds"
    result = pdectl.solve(PROBLEMS[problem], method=method)
    assert result.summary["method"] == method
    assert result.objective == pytest.approx(factorised(problem).objective, rel=1e-6)


@pytest.mark.parametrize(
    ("solver", "scheme", "most"),
    [
        ("multigrid", "backward-euler", 9),
        ("multigrid", "crank-nicolson", 9),
        ("Q", "backward-euler", 18),
        ("Q0", "crank-nicolson", 18),
    ],
)
def test_iterations_stay_flat_when_both_steps_are_halved(solver, scheme, most):
    method = {"name": "semismooth-newton", "forcing": 1e-6}
    settings = {"method": method, "linear": SOLVERS[solver], "nested": False, "tolerance": 1e-4}
    cases = [chase(n, n // 2, scheme, control=CONTROL) for n in (8, 16, 32)]
    counts = [per_step(pdectl.solve(case, **settings)) for case in cases]
    assert max(counts) <= most
    assert counts[2] <= 1.2 * counts[1] + 1


@pytest.mark.two_ranks
def test_multigrid_converges_where_state_and_control_bounds_meet():
    case = chase(16, 16, control={"cost": 1e-5, "lower": 0, "upper": 60}, state={"upper": 0.6})
    result = pdectl.solve(case, method="interior-point", linear="multigrid")
    assert max(step["linear_iterations"] for step in result.summary["history"]) <= 15
    assert result.objective == pytest.approx(0.002273850864, rel=1e-6)  # by IPOPT


def test_coarser_meshes_in_space_and_time_leave_few_steps_for_the_finest():
    case = chase(32, 8, control=CONTROL)
    nested, alone = pdectl.solve(case), pdectl.solve(case, nested=False)
    assert len(nested.summary["levels"]) == 2
    assert nested.summary["levels"][-1]["steps"] < alone.summary["levels"][-1]["steps"]
    assert nested.objective == pytest.approx(alone.objective, rel=1e-8)
