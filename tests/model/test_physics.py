"""Units, convection and jumps in the coefficients."""

import numpy as np
import pytest
from scipy.optimize import brentq

import pdectl
from pdectl import api, config
from support.stationary import box, by_position, heating, steps, values


def plate(metre):
    """A steel plate of 0.1 m, in a unit of length of which `metre` make a metre."""
    return {
        "mesh": box(32, size=0.1 * metre),
        "pde": {"diffusion": 15 / metre},
        "boundary_conditions": [{"where": "boundary", "robin": 500 / metre**2, "ambient": 293}],
        "objective": {"target": 350},
        "control": {"cost": 1e-11 * metre**6, "lower": 0, "upper": 4e6 / metre**3},
        "state": {"upper": 352},
    }


def test_millimetres_give_the_same_answer_as_metres_in_as_many_steps():
    metres, millimetres = pdectl.solve(plate(1)), pdectl.solve(plate(1000))
    assert min(metres.summary["active"].values()) > 0
    assert millimetres.objective == pytest.approx(1e6 * metres.objective, rel=1e-5)
    assert values(millimetres.state) == pytest.approx(values(metres.state), abs=1e-3)
    assert abs(steps(millimetres) - steps(metres)) <= 2


def transported(cell, speed, stabilization):
    """A front between 0 and 1 that a flow carries against a cold wall."""
    flow = [speed, f"{speed}*(0.7 - x)", speed / 3][: 2 if cell == "triangle" else 3]
    walls = [{"where": "boundary", "dirichlet": 0}, {"where": "xmin", "dirichlet": "y > 0.4"}]
    case = heating(
        16 if cell == "triangle" else 6,
        cell,
        pde={"convection": flow},
        boundary_conditions=walls,
        discretization={"stabilization": stabilization},
    )
    result = api.simulate(config.load(case), "0")
    assert result.summary["status"] == "converged"
    return values(result.state)


@pytest.mark.parametrize("speed", [100, 1e5])
@pytest.mark.parametrize("cell", ["triangle", "tetrahedron"])
def test_upwinding_keeps_the_maximum_principle(cell, speed):
    state = transported(cell, speed, "upwind")
    assert state.min() > -1e-7 and state.max() < 1 + 1e-7
    assert np.any((state > 0.5) & (state < 0.999))


@pytest.mark.parametrize(
    ("cell", "flow", "stabilization"),
    [
        ("triangle", [500, -300], "auto"),
        ("quadrilateral", [500, -300], "auto"),
        ("interval", [12], "none"),
    ],
)
def test_a_flow_may_enter_through_a_corner(cell, flow, stabilization):
    """The wall's value, fixed or a control, is carried everywhere."""
    case = heating(
        6, cell, pde={"convection": flow}, discretization={"stabilization": stabilization}
    )
    walls = [{"where": "boundary", "dirichlet": 1}]
    steered = {
        "where": "boundary",
        "type": "dirichlet",
        "space": "amplitude",
        "cost": 0.5 / len(flow),
    }
    fixed = pdectl.solve(case | {"boundary_conditions": walls, "objective": {"integrand": 1}})
    assert values(fixed.state) == pytest.approx(1)
    free = pdectl.solve(case | {"boundary_conditions": [], "control": steered})
    assert values(free.state) == pytest.approx(0.5)


def test_stabilization_acts_only_where_it_is_needed():
    assert transported("triangle", 200, "none").max() > 1.1
    assert transported("triangle", 10, "auto") == pytest.approx(transported("triangle", 10, "none"))


def test_a_jump_of_a_million_gives_the_closed_form():
    case = heating(
        32,
        regions={"left": {"cells": "x < 0.5"}},
        pde={"diffusion": {"left": 1e6, "default": 1}},
        boundary_conditions=[{"where": "xmin", "dirichlet": 0}, {"where": "xmax", "neumann": 1}],
    )
    points, state = by_position(api.simulate(config.load(case), "0").state)
    x = points[:, 0]
    assert state == pytest.approx(np.minimum(x, 0.5) / 1e6 + np.maximum(x - 0.5, 0), rel=1e-5)


@pytest.mark.parametrize("jump", [1e6, 1e-6])
def test_multigrid_is_right_across_a_jump_of_a_million(jump):
    case = heating(
        32,
        regions={"inclusion": {"cells": "abs(x - 0.5) < 0.25 and abs(y - 0.5) < 0.25"}},
        pde={"diffusion": {"inclusion": jump, "default": 1}},
        control={"cost": 1e-3, "lower": 0, "upper": 12},
    )
    direct, multigrid = (pdectl.solve(case, linear=name) for name in ("direct", "multigrid"))
    assert multigrid.objective == pytest.approx(direct.objective, rel=1e-6)
    assert values(multigrid.state) == pytest.approx(values(direct.state), abs=1e-4)


def test_a_configs_diffusion_may_depend_on_the_state():
    """With diffusion 1 + y, the function y + y²/2 is linear in x."""
    walls = [{"where": "xmin", "dirichlet": 0}, {"where": "xmax", "dirichlet": 2}]
    case = heating(16, "interval", pde={"diffusion": "1 + state"}, boundary_conditions=walls)
    points, state = by_position(api.simulate(config.load(case), "0").state)
    assert state + state**2 / 2 == pytest.approx(4 * points[:, 0], abs=1e-7)


@pytest.mark.parametrize("loss", ["abs(state)^0.25 * state", "max(state, 0)^1.25"])
def test_a_fractional_power_of_a_state_that_is_zero_on_the_wall(loss):
    """One free node: the control is 8 state + state^1.25, and the optimum solves one equation."""
    result = pdectl.solve(heating(2, "interval", pde={"nonlinearity": loss}))
    best = brentq(lambda y: y - 1 + 1e-3 * (8 * y + y**1.25) * (8 + 1.25 * y**0.25), 0, 1)
    assert values(result.state) == pytest.approx([0, best, 0], abs=1e-8)


def test_a_saddle_point_is_not_called_converged():
    """The state 0 is stationary, and a minimum while the weight is below cost · π⁴ / 2 = 0.0487."""
    stable, unstable = (
        heating(32, "interval", objective={"integrand": f"-{weight} * state^2"})
        for weight in (0.047, 0.05)
    )
    assert pdectl.solve(stable).objective == 0
    with pytest.raises(pdectl.NotConverged, match="saddle"):
        pdectl.solve(unstable)


@pytest.mark.parametrize(("control", "cause"), [("1/0", "not finite"), ("t", "no `time`")])
def test_simulate_refuses_a_control_without_values(control, cause):
    with pytest.raises(pdectl.InputError, match=cause):
        api.simulate(config.load(heating(2)), control)
