"""What the solvers keep, and what they turn to."""

from dataclasses import replace

import pytest

import pdectl
from pdectl import api, config
from pdectl.linear import auto
from pdectl.linear.fieldsplit import Fieldsplit
from pdectl.linear.multigrid.solver import Multigrid
from pdectl.linear.petsc import factorization
from support.newton_systems import assert_close, prepared, solved, square
from support.transient import chase


def test_auto_turns_to_direct_when_multigrid_stalls(monkeypatch):
    monkeypatch.setattr(Multigrid, "invert", lambda self, right: right)
    solver, right, exact = prepared(auto.Auto, square([32, 32]))
    assert solver.name == "multigrid"
    step, _, converged = solver.solve(right, 1e-8)
    assert (solver.name, converged) == ("direct", True)
    assert_close(step, exact, 1e-8)

    monkeypatch.setattr(auto, "MOST_STATES", 1000)
    solver, right, _ = prepared(auto.Auto, square([32, 32]))
    assert not solver.solve(right, 1e-8).converged
    assert solver.name == "multigrid"


@pytest.mark.two_ranks
@pytest.mark.parametrize("kept", ["superlu_dist", "umfpack", "superlu", "petsc"])
def test_a_petsc_without_mumps_factorises_with_what_it_has(monkeypatch, kept):
    monkeypatch.setattr(factorization, "PARALLEL", [kept] if kept == "superlu_dist" else [])
    monkeypatch.setattr(factorization, "SERIAL", [kept])
    for mass in ("lumped", "consistent"):
        solved(Multigrid, square([20, 20], mass), weight=1e3)


def test_fieldsplit_keeps_its_hierarchies():
    solver, right, _ = prepared(Fieldsplit, square([24, 24]))

    def prolongation():
        gamg = solver.split.getFieldSplitSubKSP()[0].pc
        return gamg.getMGInterpolation(gamg.getMGLevels() - 1)

    first, system = prolongation(), solver._system
    before = solver.solve(right, 1e-8).step.state
    solver.update(replace(system, H=system.H.scaled(100)))
    after = solver.solve(right, 1e-8)
    assert after.converged
    assert after.step.state != pytest.approx(before, rel=1e-2)
    assert prolongation().handle == first.handle


PLANS = {
    "tiny": (square([8, 8]), {"linear": "direct"}),
    "plain": (square([32, 32]), {"linear": "multigrid", "elimination": "diagonal", "cycle": "W"}),
    "consistent": (square([32, 32], "consistent"), {"elimination": "lumped", "coarse": "lu"}),
    "smooth": (
        square([32, 32], control={"cost": 1e-6, "smoothness": 1e-5}),
        {"elimination": "third-field"},
    ),
    "amplitude": (
        square([32, 32], control={"cost": 1e-3, "space": "amplitude"}),
        {"method": "reduced-space"},
    ),
    "time": (chase(16, 4), {"time": "lines"}),
}


@pytest.mark.parametrize("name", PLANS)
def test_the_plan_is_known_beforehand_and_stored(name):
    case, wanted = PLANS[name]
    stored = pdectl.solve(case).summary["plan"]
    for plan in (stored, api.describe(config.load(case), quick=True)["plan"]):
        assert {part: plan[part]["name"] for part in wanted} == wanted
        assert all(plan[part]["reason"] for part in ("method", *wanted))
    sizes = [level["size"] for level in stored["levels"]]
    assert sizes == sorted(sizes, reverse=True)
    assert bool(sizes) == (name not in ("tiny", "amplitude"))


@pytest.mark.two_ranks
@pytest.mark.parametrize(
    ("case", "options"),
    [
        (square([32, 32]), {"elimination": "assembled"}),
        (square([32, 32]), {"coarse": "dissection", "patches": "wide", "cycle": "V"}),
        (chase(16, 6, "bdf2"), {"time": "steps"}),
        (chase(16, 6, "crank-nicolson"), {"time": "steps", "patches": "narrow"}),
    ],
)
def test_the_options_set_each_part(case, options):
    summary = pdectl.solve(case, linear=options).summary
    assert {part: summary["plan"][part]["name"] for part in options} == options
    assert summary["objective"] == pytest.approx(pdectl.solve(case, linear="direct").objective)


def test_an_elimination_that_does_not_fit_is_refused():
    with pytest.raises(pdectl.InputError, match="cannot be `along-time`.*assembled, diagonal"):
        pdectl.solve(square([8, 8]), linear={"elimination": "along-time"})


@pytest.mark.parametrize("linear", ["direct", "multigrid", "fieldsplit"])
@pytest.mark.parametrize("case", [square([12, 12]), square([12, 12], "consistent"), chase(8, 3)])
def test_petscs_krylov_method_runs_on_the_nested_matrix(case, linear, tmp_path):
    options = {"kkt_ksp_view": f"ascii:{tmp_path / 'view'}"}
    assert not pdectl.solve(case, linear=linear, petsc=options).summary["warnings"]
    view = (tmp_path / "view").read_text()
    part = {"direct": "mumps", "multigrid": "elimination", "fieldsplit": "type: gamg"}[linear]
    assert "type: fgmres" in view and "type: nest" in view and part in view


@pytest.mark.parametrize("cap", [{}, {"state": {"where": "zmax", "upper": 155}}])
def test_controls_apart_from_their_target_take_sweeps_over_the_steps(cap):
    case = {
        "mesh": {"box": {"min": [0, 0, 0], "max": [0.03, 0.03, 0.01], "cells": [12, 12, 4]}},
        "time": {"end": 300, "steps": 10, "initial": 20},
        "pde": {"diffusion": 15, "capacity": 3.9e6},
        "boundary_conditions": [{"where": ["zmax", "xmin"], "robin": 200, "ambient": 20}],
        "objective": {"target": "150 + 600*x", "where": "zmax"},
        "control": {"where": "zmin", "lower": 0, "upper": 8e4, "cost": 1e-10},
    }
    summary = pdectl.solve(case | cap, linear="multigrid", accuracy="none").summary
    finest = summary["levels"][-1]
    assert summary["plan"]["time"]["name"] == "steps"
    assert finest["linear_iterations"] <= 10 * finest["steps"]
