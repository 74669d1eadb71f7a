"""The work on the finest level stays bounded as the mesh and the parameters get harder."""

import pytest

import pdectl
from support.stationary import box, heating

WAVE = {"target": "10*(sin(2*pi*x) + y)"}
SIDES = {"left": {"cells": "x < 0.375"}, "right": {"cells": "x > 0.625"}}


def finest(config, **solver):
    summary = pdectl.solve(config, **{"linear": "multigrid"} | solver).summary
    return summary["levels"][-1]["steps"], summary["levels"][-1]["linear_iterations"]


@pytest.mark.parametrize("cost", [1e-3, 1e-6, 1e-9])
@pytest.mark.parametrize("cells", [32, 64, 128])
def test_an_exact_state_bound(cells, cost):
    config = heating(cells, objective=WAVE, control={"cost": cost}, state={"upper": 0.01})
    steps, iterations = finest(config)
    assert steps <= 12
    assert iterations <= 35


@pytest.mark.parametrize("transfers", ["geometric", "gamg"])
@pytest.mark.parametrize("cells", [16, 32])
def test_control_bounds_in_3d(cells, transfers):
    config = heating(cells, "tetrahedron", control={"cost": 1e-4, "lower": 0, "upper": 30})
    steps, iterations = finest(config, linear={"name": "multigrid", "transfers": transfers})
    assert steps <= 6
    assert iterations <= 20


@pytest.mark.parametrize("cells", [32, 128])
def test_both_kinds_of_bound(cells):
    config = heating(cells, control={"cost": 1e-4, "lower": 0, "upper": 30}, state={"upper": 0.8})
    steps, iterations = finest(config)
    assert steps <= 25
    assert iterations <= 150


def test_a_bound_far_from_the_control():
    """Without the softened cycle this takes ten times as many."""
    control, state = {"where": "left", "cost": 1e-4}, {"where": "right", "upper": 0.05}
    config = heating(32, "tetrahedron", regions=SIDES, control=control, state=state)
    assert finest(config)[1] <= 250


@pytest.mark.parametrize("speed", [10, 1000])
def test_convection(speed):
    control = {"cost": 1e-6, "upper": 2 * speed}
    config = heating(64, pde={"convection": [speed, speed / 3]}, control=control)
    assert finest(config)[1] <= 40


def test_stretched_cells():
    assert finest(heating(state={"upper": 0.6}) | {"mesh": box([16, 512])})[1] <= 35


@pytest.mark.parametrize("cells", [32, 64])
def test_fieldsplit(cells):
    config = heating(cells, control={"cost": 1e-4, "lower": 0, "upper": 30})
    assert finest(config, linear="fieldsplit")[1] <= 40


def test_petscs_smoother_takes_about_as_many_as_the_compiled_one():
    config = heating(64, control={"cost": 1e-4, "lower": 0, "upper": 30}, state={"upper": 0.8})
    plain = finest(config, linear={"name": "multigrid", "smoother": "petsc"})
    assert plain == pytest.approx(finest(config), rel=0.25)
