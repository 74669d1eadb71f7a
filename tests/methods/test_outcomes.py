"""How a solve ends: recovered, infeasible or given up, and never converged by mistake."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from ruamel.yaml import YAML

import oracle
import pdectl
from pdectl.methods.certificates.optimality import Point
from support.stationary import box, heating

ROOT = Path(__file__).parents[2]
CYCLING = heating(
    16,
    objective={"target": "sin(2*pi*x)*sin(2*pi*y)*exp(2*x)/6"},
    control={"cost": 1e-8, "lower": -30, "upper": 30},
)


def bar(lower):
    """The source 8 gives 4x(1 − x), exactly at the nodes, and nothing gives more."""
    return heating(
        mesh=box(16, "interval"),
        regions={"middle": {"cells": "abs(x - 0.5) < 0.25"}},
        control={"cost": 1e-2, "lower": 0, "upper": 8},
        objective={"target": 0},
        state={"where": "middle", "lower": f"{lower} + 0.1*(x - 0.5)"},
    )


def test_auto_recovers_where_newton_stalls_and_says_so():
    result = pdectl.solve(CYCLING, nested=False)
    assert result.objective == pytest.approx(oracle.solve(CYCLING).objective, rel=1e-6)
    assert result.summary["method"] == "interior-point"
    assert any("stalled" in note for note in result.summary["notes"])


@pytest.mark.parametrize("method", ["semismooth-newton", "interior-point"])
def test_a_named_method_is_the_one_that_runs(method):
    result = pdectl.solve(CYCLING, method=method, nested=False)
    assert result.summary["method"] == method
    assert result.objective == pytest.approx(oracle.solve(CYCLING).objective, rel=1e-6)


@pytest.mark.parametrize("method", ["auto", "semismooth-newton", "interior-point"])
def test_an_impossible_bound_is_located_and_measured(method):
    with pytest.raises(pdectl.Infeasible, match=r"0\.75") as caught:
        pdectl.solve(bar(0.8), method=method)
    assert caught.value.result.summary["violation"]["state"] == pytest.approx(0.075, rel=1e-3)


def test_a_bound_that_can_just_be_kept_is_not_called_impossible():
    config = bar(0.7249)
    assert pdectl.solve(config).objective == pytest.approx(oracle.solve(config).objective, rel=1e-4)


def distant(reaction, target=0, **control):
    """The control's effect decays by exp(−√reaction / 2) on its way to the bound."""
    return heating(
        mesh=box(40, "interval"),
        regions={"near": {"cells": "x < 0.2"}, "far": {"cells": "abs(x - 0.75) < 0.05"}},
        pde={"reaction": reaction},
        control={"cost": 1e-2, "where": "near", **control},
        objective={"target": target},
        state={"where": "far", "lower": 1},
    )


DISTANT = {
    "no bounds": distant(150),
    "pulled onto its bound": distant(150, -1, lower=0),
    "cheap": distant(150, 0.1, cost=1e-9),
    "zero under a mild penalty": distant(60, lower=0, sparsity=10),
}


@pytest.mark.parametrize("method", ["auto", "semismooth-newton", "active-set", "path-following"])
@pytest.mark.parametrize("problem", DISTANT)
def test_a_bound_that_the_control_hardly_reaches_is_met(problem, method):
    result = pdectl.solve(DISTANT[problem], method=method, feasibility=1e-9)
    assert result.objective == pytest.approx(oracle.solve(DISTANT[problem]).objective, rel=1e-4)


@pytest.mark.parametrize("method", ["auto", "active-set", "path-following"])
def test_one_amplitude_without_bounds_cannot_flatten_the_state(method):
    narrow = {"where": "middle", "lower": 0.5, "upper": 0.51}
    config = bar(0) | {"control": {"cost": 1e-2, "space": "amplitude"}, "state": narrow}
    with pytest.raises(pdectl.Infeasible, match="The control has no bounds"):
        pdectl.solve(config, method=method)


def test_too_few_steps_end_not_converged():
    with pytest.raises(pdectl.NotConverged) as caught:
        pdectl.solve(heating(16, state={"upper": 0.6}), max_steps=2, nested=False)
    assert caught.value.result.summary["status"] == "not-converged"


@pytest.mark.parametrize("field", ["state", "control", "adjoint", "multiplier"])
def test_the_residual_sees_an_error_in_each_field(field):
    result = pdectl.solve(heating(16, state={"upper": 0.6}))
    program, iterate = result.discretization.program, result.iterate
    wrong = replace(iterate, **{field: 1.0001 * getattr(iterate, field)})
    right, spoilt = (Point(program, x).residual(program, 1e-6) for x in (iterate, wrong))
    assert right <= 1e-8 < 1e-6 < spoilt


def test_newton_and_fieldsplit_solve_the_hot_plate():
    case = YAML(typ="safe").load(ROOT / "configs" / "hotplate_fieldsplit.yaml")
    case["mesh"] = {"file": str(ROOT / "meshes" / "hotplate.msh")}
    split, other = pdectl.solve(case), pdectl.solve(case, method="interior-point", linear="auto")
    assert (split.summary["method"], split.summary["linear"]) == ("semismooth-newton", "fieldsplit")
    assert split.summary["active"]["state"] > 0
    assert split.objective == pytest.approx(other.objective, rel=1e-4)


@pytest.mark.parametrize("sign", [1, -1])
def test_an_insulated_body_whose_sources_cannot_cancel_is_infeasible(sign):
    def body(reach):
        control = {"cost": 1, "lower" if sign > 0 else "upper": -sign * reach}
        return heating(4, boundary_conditions=[], pde={"source": 2 * sign}, control=control)

    with pytest.raises(pdectl.Infeasible, match=f"net source of {0.5 * sign} remains"):
        pdectl.solve(body(1.5))
    assert pdectl.solve(body(2.5)).summary["control_integral"] == pytest.approx(-2 * sign)


@pytest.mark.parametrize(
    ("solver", "allowed"),
    [
        ({"linear": {"name": "schur-cg", "preconditioner": "q0"}}, "'Q' or 'Q0'"),
        (
            {"method": {"name": "semismooth-newton", "forcing": "engle"}},
            "number.*'auto' or 'engel'",
        ),
    ],
)
def test_a_wrong_option_gets_all_its_values_as_they_are_spelt(solver, allowed):
    with pytest.raises(pdectl.InputError, match=allowed):
        pdectl.solve(heating(4), **solver)


def test_an_insulated_bodys_level_is_not_left_to_run_away():
    """With all controls at their bounds, a Newton system is singular, and its step is huge."""
    case = {
        "mesh": {"box": {"min": [0], "max": [1], "cells": 4}},
        "objective": {"target": 1},
        "control": {"cost": 1e-3, "lower": 0, "upper": 0},
    }
    program = pdectl.solve(case, method="interior-point", verify="none").discretization.program
    far = replace(program.guess, state=np.full(5, 1e9), adjoint=np.full(5, 1e30))
    assert Point(program, far).residual(program, 1e-6) > 0.5
