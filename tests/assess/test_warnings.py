"""Each warning comes where it is due, and not on a sound neighbour of that problem."""

import numpy as np
import pytest

import pdectl
from pdectl import api, config
from support.plume import plume
from support.stationary import box, heating, values
from support.transient import rod


def summary(case):
    return api.run(config.load(case)).summary


def stock(target):
    """Under a harvest of 12, it is steady at 3 and at 4. Only 4 is stable."""
    return {
        "mesh": box(8, "interval"),
        "pde": {"nonlinearity": "-state*(7 - state)"},
        "objective": {"target": target},
        "control": {"profile": -1, "lower": 0, "upper": 12, "cost": 1e-3},
    }


def floor(skew):
    return heating(
        12,
        regions={"heater": {"cells": "abs(x - 0.5) < 1/12 and abs(y - 0.5) < 1/12"}},
        pde={"diffusion": [[1, skew], [skew, 1]]},
        objective={"target": 0.01},
        control={"where": "heater", "cost": 1e-6, "lower": 1, "upper": 10},
        state={"lower": 0},
    )


def warming(mass):
    return rod(
        regions={"end": {"cells": "x < 0.25"}},
        boundary_conditions=[],
        time={"end": 1e-3, "steps": 2, "initial": 20},
        objective={"target": 100, "where": "end"},
        control={"where": "end", "space": "amplitude", "cost": 1e-12, "lower": 0, "upper": 1e5},
        state={"lower": 20},
        discretization={"mass": mass},
    )


def sudden(scheme):
    return rod(20, scheme, boundary_conditions=[], control={"cost": 1e-7})


def front(diffusion):
    return rod(
        mesh=box(32, "interval"),
        time={"end": 0.5, "steps": 32, "initial": "exp(-100*(x - 0.25)^2)", "scheme": "bdf2"},
        pde={"diffusion": diffusion, "convection": [1]},
        control={"cost": 1e6},
    )


def integrand(text):
    return heating(8, objective=[{"target": 1}, {"integrand": text}])


def walled(where, **control):
    return heating(8, control={"type": "dirichlet", "where": where, "cost": 1e-3} | control)


def target(text):
    return heating(16, objective={"target": text})


def capped(width):
    return heating(16, state={"upper": f"1 - 0.9*exp(-((x - 0.41)/{width})^2)"})


def heater(radius):
    regions = {"heater": {"cells": f"(x - 0.5)^2 + (y - 0.5)^2 < {radius}^2"}}
    return heating(12, regions=regions, control={"where": "heater", "cost": 1e-3})


def layer(thickness):
    return heating(8, pde={"diffusion": f"where(0.5 < x < 0.5 + {thickness}, 1e-3, 1)"})


def outflow(speed):
    return heating(16, "interval", pde={"convection": [speed]}, control={"cost": 1e-3})


def schedule(text):
    return rod(boundary_conditions=[{"where": "xmin", "dirichlet": text}])


TWO_WALLS = {"boundary_conditions": [{"where": "xmin", "dirichlet": 0}]}
CASES = {
    "smeared": ("stabilization", plume(discretization={"stabilization": "upwind"}), plume()),
    "askew": ("stabilization", plume(32, -np.pi / 4), plume(32, np.pi / 4)),
    "layer": ("stabilization", outflow(300), outflow(20)),
    "front": ("stabilization", front(1e-3), front(0.012)),
    "skew": ("undershoot", floor(-0.9), floor(0.9)),
    "mass": ("undershoot", warming("consistent"), warming("lumped")),
    "spike": (
        "unresolved-data",
        target("300 + exp(-1e4*((x - 0.41)^2 + (y - 0.53)^2))"),
        target("300 + exp(-30*((x - 0.41)^2 + (y - 0.53)^2))"),
    ),
    "aliased": ("unresolved-data", target("sin(32*pi*x)^2"), target("x > 0.5")),
    "insulation": ("unresolved-data", layer(0.01), layer(0.25)),
    "flash": ("unresolved-data", schedule("0.2 < t < 0.21"), schedule("t")),
    "prize": (
        "unresolved-data",
        integrand("-state*exp(-1e4*(x - 0.43)^2)"),
        integrand("-state*exp(-10*(x - 0.43)^2)"),
    ),
    "dip": ("unresolved-data", capped(1e-3), capped(0.2)),
    "region": ("unresolved-data", heater(0.065), heater(0.25)),
    "ringing": ("oscillation", sudden("crank-nicolson"), sudden("backward-euler")),
    "jump": (
        "not-smooth",
        integrand("state > 0.6"),
        integrand("where(state > 0.6, (state - 0.6)^2, 0)"),
    ),
    "sign": (
        "not-smooth",
        integrand("sign(state + 1)"),
        integrand("sign(state + 1)*abs(state + 1)^1.5"),
    ),
    "switch": (
        "not-smooth",
        heating(8, pde={"diffusion": "where(state > 5, 2, 1)"}),
        heating(8, pde={"diffusion": "where(x > 0.5, 2, 1)*(1 + state^2)"}),
    ),
    "stock": ("unstable", stock(3), stock(5)),
    "fixed": ("no-effect", walled("ymax"), walled("ymax") | TWO_WALLS),
    "amplitude": (
        "no-effect",
        walled(["xmax", "xmin"], space="amplitude") | TWO_WALLS,
        walled(["xmax", "ymin"], space="amplitude") | TWO_WALLS,
    ),
}
ON_TWO = ("smeared", "skew", "spike", "ringing", "jump", "stock", "amplitude")


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.two_ranks] * (n in ON_TWO)) for n in CASES]
)
def test_a_warning_comes_only_where_it_is_due(name):
    code, doubtful, sound = CASES[name]
    alone = {"solver": {"accuracy": "none"}, "verify": "none"}  # These meshes are all coarse.
    assert [warning["code"] for warning in summary(doubtful | alone)["warnings"]] == [code]
    assert summary(sound | alone)["warnings"] == []


@pytest.mark.two_ranks
@pytest.mark.parametrize(
    ("cells", "cell", "wanted"),
    [
        (1, "interval", "x"),
        (2, "interval", "x"),
        (2, "triangle", "x - y"),
        (1, "hexahedron", "x*z"),
    ],
)
def test_a_datum_that_the_elements_follow_is_resolved_on_any_mesh(cells, cell, wanted):
    case = heating(cells, cell, objective={"target": wanted}, boundary_conditions=[])
    assert summary(case | {"solver": {"accuracy": "none"}})["warnings"] == []


def test_an_infeasible_verdict_says_that_it_may_come_from_the_discretization():
    with pytest.raises(pdectl.Infeasible, match="discretisation.*`undershoot`"):
        pdectl.solve(floor(-0.9))


def test_ringing_is_not_called_infeasible():
    """No air at 90 heats a rod above 100."""
    case = rod(
        time={"end": 1, "steps": 10, "initial": 20, "scheme": "crank-nicolson"},
        boundary_conditions=[{"where": "xmax", "robin": 1e4, "ambient": 90}],
        control={"cost": 1, "lower": 0, "upper": 1},
        state={"upper": 100},
    )
    with pytest.raises(pdectl.NotConverged, match="swings.*bdf2"):
        pdectl.solve(case)
    assert not pdectl.solve(case | {"time": case["time"] | {"scheme": "bdf2"}}).summary["warnings"]


@pytest.mark.two_ranks
def test_no_iterate_has_a_negative_diffusion():
    """Even a dry well leaves the head in the pit at 8.94."""
    case = {
        "mesh": {"box": {"min": [0], "max": [100], "cells": 10}},
        "regions": {"pit": {"cells": "80 < x < 90"}},
        "pde": {"diffusion": "1e-4*state"},
        "boundary_conditions": [{"where": "xmin", "dirichlet": 20}],
        "objective": {"target": 0, "weight": 0},
        "control": {"where": "xmax", "profile": -1, "lower": 0, "upper": 1e-3, "cost": 1},
        "state": {"where": "pit", "upper": 8},
    }
    with pytest.raises(
        (pdectl.NotConverged, pdectl.Infeasible), match="diffusion is negative at .100"
    ) as failure:
        pdectl.solve(case, max_steps=25)
    assert values(failure.value.result.state).min() > -1e-9


@pytest.mark.two_ranks
def test_a_control_on_fixed_nodes_takes_its_reference():
    control = {"cost": 0, "lower": 0, "upper": 1000}
    case = heating(16, objective={"target": "0.01*sin(pi*x)*sin(pi*y)"}, control=control)
    assert pdectl.solve(case).summary["control_integral"] == pytest.approx(0.08, rel=0.02)


def test_check_refuses_what_solve_refuses(tmp_path):
    for solver in ({"linear": "block-minres"}, {"start": str(tmp_path)}):
        with pytest.raises(pdectl.InputError, match="solver"):
            api.describe(config.load(heating(8, state={"upper": 0.5}, solver=solver)))
