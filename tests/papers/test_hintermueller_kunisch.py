"""The four outer methods find the default method's optimum, and refuse what they cannot solve.

Run as a script, this file checks the same on the ranks that it is given.
"""

import json
import sys
from functools import cache

import numpy as np
import pytest

import pdectl

MTY = {"name": "interior-point", "variant": "mizuno-todd-ye"}
METHODS = {
    "active-set": "active-set",
    "path-following": "path-following",
    "mizuno-todd-ye": MTY,
    "short-step": "short-step",
}
WALLS = [{"where": "boundary", "dirichlet": 0}]
PROBLEMS = {
    "state": {"state": {"upper": 0.01}},
    "two-sided": {"state": {"lower": -0.004, "upper": 0.01}, "objective": {"target": "20*x - 9"}},
    "lavrentiev": {"state": {"upper": "0.01 + 0.02*x", "lavrentiev": 1e-3}},
    "mixed-on-the-walls": {
        "state": {"upper": 0.01, "lavrentiev": 1e-2},
        "control": {"cost": 0.1, "reference": 2},
    },
    "control": {"control": {"cost": 0.01, "lower": -1, "upper": 20}},
    "penalty": {"state": {"upper": 0.01, "penalty": 1e4}},
    "sparse": {"control": {"cost": 0.01, "sparsity": 0.1, "upper": 20}},
    "semilinear": {
        "pde": {"nonlinearity": "50*state^3"},
        "control": {"cost": 0.01},
        "state": {"upper": 0.4, "lavrentiev": 1e-3},
    },
    "unbounded": {},
}
CYCLING = {
    "small cost": {
        "objective": {"target": "0.1*x*y"},
        "control": {"cost": 1e-8, "lower": -1, "upper": 1},
    },
    "small cost, sparse": {
        "objective": {"target": "0.05*sin(2*pi*x)*sin(2*pi*y) + 0.01"},
        "control": {"cost": 1e-8, "lower": -2, "upper": 2, "sparsity": 5e-5},
    },
    "both bounds": {"control": {"cost": 1e-3, "lower": 0, "upper": 20}, "state": {"upper": 0.4}},
}
NOT_FOR_SHORT_STEP = ("state", "two-sided", "penalty", "sparse")


def case(name, mass="lumped", cells=8):
    return {
        "mesh": {"box": {"min": [0, 0], "max": [1, 1], "cells": cells}},
        "boundary_conditions": WALLS,
        "objective": {"target": "10*(sin(2*pi*x) + y)"},
        "control": {"cost": 0.1},
        "discretization": {"mass": mass},
    } | (PROBLEMS | CYCLING)[name]


@cache
def reference(*which):
    return pdectl.solve(case(*which), linear="direct", feasibility=1e-8)


def check(method, linear, *which):
    found, wanted = pdectl.solve(case(*which), method=method, linear=linear), reference(*which)
    assert found.summary["method"] == (method if isinstance(method, str) else method["name"])
    assert found.objective == pytest.approx(wanted.objective, rel=1e-7)
    for field, share in (("state", 1e-4), ("control", 1e-3)):
        ours, theirs = getattr(found, field).x.array, getattr(wanted, field).x.array
        assert np.abs(ours - theirs).max() <= share * np.abs(theirs).max()
    return found


@pytest.mark.parametrize("problem", PROBLEMS)
@pytest.mark.parametrize("method", METHODS)
def test_each_kind_of_bound(method, problem):
    if method == "short-step" and problem in NOT_FOR_SHORT_STEP:
        with pytest.raises(pdectl.InputError, match=r"`short-step`.*`interior-point`"):
            pdectl.solve(case(problem), method=method)
    else:
        check(METHODS[method], "direct", problem)


@pytest.mark.parametrize("linear", ["direct", "multigrid"])
@pytest.mark.parametrize("method", METHODS)
def test_consistent_mass_on_nested_grids(method, linear):
    problem = "lavrentiev" if method == "short-step" else "state"
    found = check(METHODS[method], linear, problem, "consistent", 20)
    assert len(found.summary["levels"]) == 2


@pytest.mark.parametrize("problem", CYCLING)
@pytest.mark.parametrize("method", ["active-set", "path-following"])
def test_the_safeguard_ends_a_cycle_and_says_so(method, problem):
    with pytest.raises(pdectl.NotConverged):
        pdectl.solve(case(problem), method={"name": method, "safeguard": False})
    summary = check(method, "direct", problem).summary
    assert any("milder problems" in note for note in summary["notes"])
    assert {step["method"] for step in summary["history"]} == {method}


def test_after_the_safeguard_the_active_states_are_on_their_bound_to_rounding():
    found = pdectl.solve(case("both bounds"), method="active-set")
    gammas = [step["gamma"] for step in found.summary["history"]]
    assert any(gammas) and gammas[0] is gammas[-1] is None
    assert found.state.x.array.max() == pytest.approx(0.4, abs=1e-12)


@pytest.mark.parametrize("method", ["active-set", "path-following"])
def test_the_safeguard_changes_no_run_without_a_cycle(method):
    bare, guarded = (
        pdectl.solve(case("state", cells=16), method={"name": method, "safeguard": on}).summary
        for on in (False, True)
    )
    assert bare["history"] == guarded["history"] and not guarded["notes"]


@pytest.mark.parametrize("method", ["active-set", "path-following"])
def test_a_radiating_wall_keeps_its_positive_temperature(method):
    """The PDE has a second solution with negative states, and a stationary point on it."""
    radiating = case("unbounded", cells=12) | {
        "regions": {"middle": {"cells": "max(abs(x - 0.5), abs(y - 0.5)) < 0.25"}},
        "boundary_conditions": [
            {"where": "xmax", "nonlinearity": "state^4"},
            {"where": "ymin", "robin": 1, "ambient": 0.2},
        ],
        "objective": {"target": 1.2, "where": "ymin"},
        "control": {"where": ["xmin", "ymax"], "cost": 1e-4, "lower": 0, "upper": 4},
        "state": {"where": "middle", "upper": 1.3},
    }
    found = pdectl.solve(radiating, method=method)
    assert found.state.x.array.min() > 0
    assert found.objective == pytest.approx(pdectl.solve(radiating).objective, rel=1e-5)


@pytest.mark.parametrize("cells", [16, 48])
def test_steps_far_beyond_the_bounds_of_a_semilinear_problem_stay_few(cells):
    tight = case("unbounded", cells=cells) | {
        "pde": {"nonlinearity": "state^3"},
        "objective": {"target": "3*(sin(2*pi*x) + y)"},
        "control": {"cost": 1e-6, "lower": -1, "upper": 1},
    }
    found = pdectl.solve(tight, method="active-set", nested=False)
    assert found.summary["levels"][-1]["steps"] <= 8
    assert found.objective == pytest.approx(pdectl.solve(tight).objective, rel=1e-8)


@pytest.mark.parametrize("method", ["active-set", "path-following"])
def test_no_cost_is_refused(method):
    free = case("unbounded") | {"control": {"cost": 0, "lower": -1, "upper": 1}}
    with pytest.raises(pdectl.InputError, match=r"positive `control\.cost`"):
        pdectl.solve(free, method=method)


@pytest.mark.parametrize("method", METHODS)
def test_an_infeasible_problem_is_called_so(method):
    changes = {"control": {"cost": 0.1, "lower": 1}, "state": {"upper": 0.01, "lavrentiev": 1e-3}}
    with pytest.raises(pdectl.Infeasible):
        pdectl.solve(case("state") | changes, method=METHODS[method])


@pytest.mark.parametrize("method", METHODS)
def test_too_few_steps_are_not_called_converged(method):
    with pytest.raises(pdectl.NotConverged) as failure:
        pdectl.solve(case("lavrentiev"), method=METHODS[method], max_steps=2)
    assert failure.value.result.summary["levels"][-1]["steps"] == 2


ON_RANKS = [("lavrentiev", "consistent", 8)]


def test_two_ranks(mpirun):
    job = mpirun(2, sys.executable, __file__)
    assert job.returncode == 0, job.stderr
    wanted = [reference(*which).objective for which in ON_RANKS for _ in METHODS]
    wanted += [reference("state", "lumped", 20).objective] * 3
    wanted += [reference("both bounds").objective] * 2
    assert json.loads(job.stdout) == pytest.approx(wanted, rel=1e-7)


if __name__ == "__main__":
    from mpi4py import MPI

    runs = [(which, method) for which in ON_RANKS for method in METHODS.values()]
    runs += [(("state", "lumped", 20), method) for method in list(METHODS.values())[:3]]
    runs += [(("both bounds",), method) for method in ("active-set", "path-following")]
    objectives = [pdectl.solve(case(*which), method=method).objective for which, method in runs]
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(objectives))
