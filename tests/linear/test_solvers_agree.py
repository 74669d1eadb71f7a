"""Each linear solver gives the oracle's optimum, on any number of ranks."""

from functools import cache

import pytest

import oracle
import pdectl
from support.stationary import box, heating

pytestmark = pytest.mark.two_ranks

SOLVERS = ["direct", "multigrid", "fieldsplit"]
# On several ranks, only the first has any of this corner.
CORNER = {"corner": {"cells": "x < 0.25 and y < 0.25"}}
CASES = {
    "state bound": heating(20, state={"upper": 0.6}),
    "control in a corner": heating(
        20, regions=CORNER, control={"where": "corner", "cost": 1e-5, "lower": 0, "upper": 200}
    ),
    "semilinear flux": heating(
        20,
        pde={"nonlinearity": "state^3"},
        boundary_conditions=[{"where": "xmax", "dirichlet": 0}],
        regions={"inlet": {"facets": "x < 0.001 and y < 0.25"}},
        control={"where": "inlet", "cost": 1e-2, "upper": 5},
    ),
}


@cache
def optimum(name):
    return oracle.solve(CASES[name]).objective


@pytest.mark.parametrize("linear", SOLVERS)
@pytest.mark.parametrize("name", CASES)
def test_the_solvers_agree(name, linear):
    result = pdectl.solve(CASES[name], linear=linear)
    assert result.summary["linear"] == linear
    assert result.objective == pytest.approx(optimum(name), rel=1e-5)


@pytest.mark.parametrize("linear", SOLVERS)
@pytest.mark.parametrize("space", ["nodal", "cellwise", "amplitude"])
@pytest.mark.three_ranks
def test_a_rank_may_own_no_cell(space, linear):
    config = {
        "mesh": box([2, 1], "quadrilateral"),
        "regions": {"right": {"cells": "x > 0.5"}},
        "boundary_conditions": [{"where": "xmin", "dirichlet": 0}],
        "objective": [{"target": "1 + y"}, {"points": [[0.5, 0.5]], "values": [2]}],
        "control": {"where": "right", "space": space, "cost": 1e-2, "upper": 6},
    }
    result = pdectl.solve(config, linear=linear)
    assert result.objective == pytest.approx(oracle.solve(config, "clarabel").objective, rel=1e-6)
