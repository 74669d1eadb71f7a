"""Limits on a finer mesh and finer steps: `excess`, `checked`, `verify.tighten` and `no-limit`."""

import numpy as np
import pytest
import ufl
from basix.ufl import element, mixed_element, real_element
from dolfinx import fem, mesh
from mpi4py import MPI

import pdectl
from pdectl import api, config
from pdectl.driver.checking import checks
from pdectl.results.figures import answer_figures
from pdectl.results.report.sentences import answer
from support import closed_form
from support.closed_form import square

SLAB = {
    "units": {"state": "°C"},
    "mesh": {"box": {"min": [0], "max": [0.05], "cells": 8}},
    "time": {"end": 700, "steps": 8, "initial": 20},
    "pde": {"diffusion": 15, "capacity": 4e6},
    "control": {"where": "xmin", "cost": 1e-12, "lower": 0, "upper": 2e5},
    "state": [
        {"name": "surface", "upper": 230},
        {"name": "core", "where": "xmax", "lower": 200, "at": "end"},
    ],
}
SPOT = square(
    8,
    control={"space": "amplitude", "profile": "exp(-9*((x - 0.45)^2 + (y - 0.4)^2))", "cost": 1e-6},
    objective={"target": 2},
    state={"upper": 1},
    quantities={"mean": {"mean": "state"}, "out": {"flow": "xmin"}},
)


def codes(summary):
    return [warning["code"] for warning in summary["warnings"]]


def simulated(case, control, *overrides):
    return api.simulate(config.load(case, overrides), control, functions=False).summary


@pytest.fixture
def large(monkeypatch):
    """Treats every problem as too large for a finer run."""
    for name in ("TINY", "SMALL", "NARROW"):
        monkeypatch.setattr(checks, name, 0)


@pytest.mark.two_ranks
def test_a_simulation_names_each_limit_that_it_breaks():
    case = {
        "mesh": {"box": {"min": [0], "max": [1], "cells": 2}},
        "time": {"end": 10, "steps": 10},
        "control": {
            "name": "q",
            "space": "amplitude",
            "cost": 1,
            "upper": 12,
            "rate": {"lower": -1},
        },
        "state": [{"name": "tight", "upper": 60}, {"name": "loose", "upper": 70}],
        "quantities": {
            "E": {"total": "q", "over": "time", "upper": 10},
            "hot": {"max": "state", "upper": 12},
        },
    }
    summary = simulated(case, "where(t <= 5, 10, 0)")
    excesses = {name: limit["excess"] for name, limit in summary["limits"].items()}
    broken = {"E.upper": 40, "hot.upper": 38, "q.rate.lower": 9}
    assert excesses == pytest.approx(
        broken | {"q.upper": -2, "tight.upper": -10, "loose.upper": -20}
    )
    assert codes(summary) == ["limit-broken"] * 3
    assert "passed by 9" in dict(answer_figures(summary))["limit q.rate.lower"]


@pytest.mark.two_ranks
def test_checked_is_what_a_simulation_on_finer_steps_shows(folder):
    result = pdectl.solve(SLAB | {"verify": {"refine": 1, "steps": 16}})
    result.write(folder)
    summary, finer = result.summary, simulated(SLAB, str(folder), "time.steps=128", "mesh.refine=1")
    assert abs(summary["limits"]["surface.upper"]["excess"]) < 1e-3
    assert summary["limits"]["surface.upper"]["checked"] > 5
    for name, limit in summary["limits"].items():
        assert limit["checked"] == pytest.approx(finer["limits"][name]["excess"], abs=1e-4)
    assert codes(summary).count("limit-broken") == 1
    peak = f"{230 + finer['limits']['surface.upper']['excess']:.4g} °C on finer ones"
    assert peak in dict(answer_figures(summary))["limit surface.upper"]
    assert peak in dict(answer(summary))["Limits"]


def test_an_optimum_simulated_on_its_own_mesh_breaks_nothing(folder):
    pdectl.solve(SLAB, verify="none").write(folder)
    assert "limit-broken" not in codes(simulated(SLAB, str(folder)))


def test_the_check_can_be_left_out():
    summary = pdectl.solve(SLAB | {"verify": "none"}).summary
    assert summary["limits"]["surface.upper"]["checked"] is summary["verified"] is None
    assert "limit-broken" not in codes(summary)


@pytest.mark.parametrize(
    ("verify", "message"),
    [
        ("off", "expected `none`"),
        ({"steps": 0}, "verify.steps"),
        ({"refine": 10}, "verify: .* GiB"),
    ],
)
def test_a_bad_check_is_refused_before_the_solve(verify, message):
    with pytest.raises(pdectl.InputError, match=message):
        pdectl.solve(square(64, control={"cost": 1}, verify=verify))


@pytest.mark.two_ranks
@pytest.mark.parametrize(
    "case", [SLAB | {"time": SLAB["time"] | {"end": 720}}, SPOT], ids=["in time", "steady"]
)
def test_tightened_bounds_hold_on_the_finer_run_and_say_their_cost(case):
    plain, tight = (pdectl.solve(case, verify={"tighten": x}).summary for x in (False, True))
    worst = max(
        limit["checked"] / limit["range"]
        for limit in tight["limits"].values()
        if limit["of"] == "state"
    )
    assert -0.01 < worst <= 1e-3 and "limit-broken" not in codes(tight)
    assert tight["tightened"]["cost"] == pytest.approx(tight["objective"] - plain["objective"])
    assert tight["tightened"]["cost"] > 0
    for name, margin in tight["tightened"]["margins"].items():
        assert margin > 0 and tight["limits"][name]["values"] == plain["limits"][name]["values"]


def test_tightening_that_leaves_no_room_says_what_it_moved():
    case = SLAB | {"time": SLAB["time"] | {"end": 683}, "verify": {"tighten": True}}
    pdectl.solve(case, verify="none")
    with pytest.raises(pdectl.Infeasible, match="has moved in `surface.upper` by"):
        pdectl.solve(case)


@pytest.mark.two_ranks
@pytest.mark.usefixtures("large")
@pytest.mark.parametrize("cells", [32, 23], ids=["from a coarser mesh", "from the defect"])
@pytest.mark.parametrize("time", [None, {"end": 0.1, "steps": 8}], ids=["steady", "in time"])
def test_a_large_problem_extrapolates_to_what_a_finer_run_shows(cells, time):
    case = SPOT | {
        "mesh": square(cells)["mesh"],
        "time": time,
        "state": {"lower": "0.3 - 9*(1 - s)"},
    }
    case |= {"objective": {"target": 0}, "pde": {"diffusion": "1 + 3*x"}}
    found = pdectl.solve(case).summary
    right = pdectl.solve(case, verify={"refine": 2, "steps": 8}).summary
    assert found["verified"] == {"mesh": True, "steps": bool(time), "run": None}
    ours, theirs = (summary["limits"]["state.lower"] for summary in (found, right))
    assert ours["checked"] == pytest.approx(theirs["checked"], rel=0.5, abs=2e-3 * ours["range"])
    for name, error in right["accuracy"]["quantities"].items():
        assert 0.3 < found["accuracy"]["quantities"][name] / error < 4


@pytest.mark.two_ranks
@pytest.mark.parametrize("space", ["nodal", "cellwise"])
@pytest.mark.parametrize("where", ["domain", "xmin"])
def test_the_finer_run_takes_each_kind_of_control_as_it_is(space, where, folder):
    case = square(
        6,
        boundary_conditions=[{"where": "xmax", "dirichlet": 0}],
        control={"space": space, "where": where, "cost": 1e-4},
        objective={"target": "sin(7*y)"},
        state={"upper": 0.3},
        verify={"refine": 1},
    )
    (result := pdectl.solve(case)).write(folder)
    finer = simulated(case, str(folder), "mesh.refine=1")
    limits = result.summary["limits"]["state.upper"], finer["limits"]["state.upper"]
    assert limits[0]["checked"] == pytest.approx(limits[1]["excess"], abs=1e-8)


def reacting(domain, steps=8):
    """Two fields in time, with a Function as data, tagged cells and a moving wall."""
    linear = element("Lagrange", domain.basix_cell(), 1)
    space = fem.functionspace(domain, mixed_element([linear, linear]))
    state, t = fem.Function(space), fem.Constant(domain, 0.0)
    (a, b), (v, w), x = ufl.split(state), ufl.TestFunctions(space), ufl.SpatialCoordinate(domain)
    heat = fem.Function(fem.functionspace(domain, real_element(domain.basix_cell(), ())))
    slope = fem.Function(fem.functionspace(domain, linear))
    slope.interpolate(lambda p: 1 + p[1])
    left = mesh.locate_entities(domain, 2, lambda p: p[0] < 0.501)
    dx = ufl.Measure("dx", domain, subdomain_data=mesh.meshtags(domain, 2, left, 1))
    wall = mesh.locate_entities_boundary(domain, 1, lambda p: (p[0] > 0.999) | (p[1] < 0.001))
    value = fem.Constant(domain, 0.0)
    held = fem.dirichletbc(value, fem.locate_dofs_topological(space.sub(0), 1, wall), space.sub(0))
    flow = slope * ufl.inner(ufl.grad(a), ufl.grad(v)) + ufl.inner(ufl.grad(b), ufl.grad(w))
    return pdectl.Problem(
        state=state,
        fields=("a", "b"),
        control=heat,
        cost=1e-4,
        equation=(flow + (b - a * (1 + t)) * w) * dx - heat * (1 + x[1]) * v * dx(1),
        objective=(b - 1) ** 2 / 2 * dx,
        bcs=[held],
        state_bounds=[pdectl.StateBounds(upper={"a": 1}, measure=dx(1), name="hot")],
        time=pdectl.Time(0.2, steps, t=t, update=lambda now: setattr(value, "value", now)),
    )


@pytest.mark.two_ranks
def test_a_problem_without_a_builder_is_checked_as_one_with():
    domain, verify = mesh.create_unit_square(MPI.COMM_WORLD, 4, 4), {"refine": 2, "steps": 2}
    ways = (reacting(domain), None), (reacting, domain)
    alone, built = (pdectl.solve(p, mesh=m, verify=verify).summary for p, m in ways)
    assert abs(alone["limits"]["hot.upper"]["checked"]) > 0.01
    checked = [summary["limits"]["hot.upper"]["checked"] for summary in (alone, built)]
    assert checked[0] == pytest.approx(checked[1])
    assert alone["accuracy"] == pytest.approx(built["accuracy"])


def test_a_builder_that_cannot_go_finer_costs_only_the_check():
    domain = mesh.create_unit_square(MPI.COMM_WORLD, 4, 4)
    summary = pdectl.solve(
        lambda given: {id(domain): reacting}[id(given)](given), mesh=domain
    ).summary
    assert summary["verified"] is None and "the builder fails there" in summary["notes"][0]


@pytest.mark.parametrize("name", ["No bounds", "Control bound", "State bound on an area"])
def test_the_interval_holds_at_degree_two(name):
    case, objective = closed_form.PROBLEMS[name][0](6)
    result = pdectl.solve(case | {"discretization": {"degree": 2}})
    assert 1 < result.summary["accuracy"]["objective"] / abs(result.objective - objective) < 8


@pytest.mark.two_ranks
def test_a_mesh_of_degree_two_is_adapted_to_a_corner():
    case, objective = closed_form.l_shape(8)
    case |= {"discretization": {"degree": 2}}
    case["mesh"] = case["mesh"] | {"adapt": {"tolerance": 2e-3}}
    result = pdectl.solve(case)
    assert len(result.summary["levels"]) > 2 and result.summary["nodes"] < 600
    assert result.objective == pytest.approx(objective, rel=2e-3)


STAIRCASE = {
    "mesh": square(16)["mesh"],
    "regions": {"h": {"cells": "x < 0.21"}},
    "boundary_conditions": [{"where": "xmax", "dirichlet": 0}],
    "control": {"where": "h", "space": "amplitude", "cost": 1e-3, "upper": 2},
    "objective": {"target": "0.5*(1 - x)"},
}


@pytest.mark.two_ranks
@pytest.mark.parametrize("adapt", [None, {"max_nodes": 1500}])
@pytest.mark.parametrize("verify", [None, "none"])
def test_the_interval_sees_an_edge_that_cuts_cells(adapt, verify):
    """The state is 2 (0.21 (1 − x) − ½ max(0.21 − x, 0)²), since the control is at its bound."""
    x = np.linspace(0, 1, 100_001)
    miss = 0.42 * (1 - x) - np.maximum(0.21 - x, 0) ** 2 - 0.5 * (1 - x)
    truth = np.trapezoid(miss**2, x) / 2 + 1e-3 / 2 * 4 * 0.21
    result = pdectl.solve(STAIRCASE | {"mesh": STAIRCASE["mesh"] | {"adapt": adapt}}, verify=verify)
    error = abs(result.objective - truth)
    assert error < result.summary["accuracy"]["objective"] < (0.1 * truth if adapt else 3 * error)


def test_adaptation_does_not_depend_on_an_offset():
    def rise(wall):
        case = square(
            4,
            pde={"source": "30*exp(-20*((x - 0.4)^2 + (y - 0.4)^2))"},
            boundary_conditions=[{"where": "boundary", "dirichlet": wall}],
            control={"space": "amplitude", "cost": 1e-6, "lower": -1},
            quantities={"hot": {"max": "state"}},
            objective={"minimize": "hot"},
        )
        case["mesh"]["adapt"] = {"tolerance": 1e-2}
        return pdectl.solve(case, verify="none").objective - wall

    assert rise(273.15) == pytest.approx(rise(0), rel=1e-3) == pytest.approx(0.762, rel=1e-2)


@pytest.mark.two_ranks
def test_adaptation_can_aim_at_a_limit_that_the_objective_hardly_feels():
    def error(**adapt):
        case = SPOT | {"mesh": SPOT["mesh"] | {"adapt": {"tolerance": 1} | adapt}}
        summary = pdectl.solve(case, verify={"refine": 2}).summary
        return abs(summary["limits"]["state.upper"]["checked"]), summary["nodes"]

    (before, _), (after, nodes) = error(), error(limits=2e-3)
    assert before > 1e-2 and after < 3e-3 and nodes < 1500


POINT = square(
    8,
    control={"name": "q", "points": {"p": [0.5, 0.5]}, "cost": 0, "lower": 0, "upper": 100},
    quantities={"P": {"total": "q"}},
    objective={"maximize": "P"},
)


@pytest.mark.two_ranks
@pytest.mark.parametrize("verify", [None, "none"])
def test_a_cap_on_a_point_source_has_no_limit(verify):
    summary = pdectl.solve(POINT | {"state": {"upper": 1}}, verify=verify).summary
    assert codes(summary).count("no-limit") == 1
    assert summary["accuracy"]["objective"] >= abs(summary["objective"])


def test_one_beside_it_has():
    case = POINT | {
        "regions": {"far": {"cells": "x > 0.75"}},
        "state": {"upper": 1, "where": "far"},
    }
    assert "no-limit" not in codes(pdectl.solve(case).summary)


def test_a_peak_that_grows_with_each_refinement_has_none():
    case = square(
        8,
        pde={"source": "1/((x - 0.5)^2 + (y - 0.5)^2 + 1e-12)^1.05"},
        discretization={"data": "integrated"},
        control={"space": "amplitude", "cost": 1},
        quantities={"peak": {"max": "state"}},
    )
    assert "no-limit" in codes(pdectl.solve(case).summary)


@pytest.mark.parametrize(("width", "warned"), [(0.01, True), (0.15, False)])
def test_a_narrow_source_whose_place_is_a_control_has_none(width, warned):
    place = {"name": "at", "type": "coefficient", "space": "amplitude", "reference": 0.43}
    case = square(
        16,
        dim=1,
        pde={"source": f"exp(-((x - at)/{width})^2)/{width}"},
        control=place | {"cost": 1e-3, "lower": 0.2, "upper": 0.8},
        objective={"target": 1},
    )
    assert ("no-limit" in codes(pdectl.solve(case).summary)) == warned
