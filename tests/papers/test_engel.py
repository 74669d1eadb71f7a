"""The constraint preconditioner, the multigrid that it smooths, and the slides' figures."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

import pdectl
from pdectl.papers.engel import experiments as engel
from pdectl.papers.engel.constraint_gmres import ConstraintGmres
from pdectl.papers.engel.constraint_multigrid import ConstraintMultigrid
from pdectl.papers.engel.gmres import gmres
from pdectl.papers.reproduce.model_system import ModelSystem
from support.newton_systems import MASSES, dense, prepared, solved, square

from mpi4py import MPI  # isort: skip

CELLS = 36
"""On smaller squares the multigrid has a single level."""
PROBLEMS = {
    "control bounds": {},
    "penalty": {"state": {"upper": 0.08, "penalty": 1e2}},
    "boundary control and observation": {
        "pde": {"reaction": 1},
        "boundary_conditions": [],
        "objective": {"target": "4*x*y - 1", "where": "boundary"},
        "control": {"cost": 1e-1, "where": "boundary", "lower": -1, "upper": 2},
    },
    "insulated": {"boundary_conditions": [], "control": {"cost": 1e-2}},
    "amplitudes": {
        "regions": {"left": {"cells": "x < 0.3"}, "right": {"cells": "x > 0.6"}},
        "control": {"cost": 1e-2, "space": "amplitude", "where": ["left", "right"], "lower": 0},
    },
}


@pytest.fixture(scope="module")
def level_7():
    return ModelSystem(engel.square(7))


@pytest.mark.parametrize("mass", MASSES)
@pytest.mark.parametrize("problem", PROBLEMS)
def test_they_find_the_direct_solvers_optimum(problem, mass):
    case = square(CELLS, mass, **PROBLEMS[problem], solver={"nested": False, "tolerance": 1e-10})
    direct = pdectl.solve(case, linear="direct")
    for name in ("constraint-gmres", "constraint-multigrid"):
        ours = pdectl.solve(case, linear=name)
        (level,) = ours.summary["levels"]
        assert ours.summary["linear"] == name and not ours.summary["notes"]
        assert level["steps"] < level["linear_iterations"]
        assert ours.objective == pytest.approx(direct.objective, rel=1e-7)
        assert np.allclose(ours.control.x.array, direct.control.x.array, atol=1e-5)


@pytest.mark.parametrize("mass", MASSES)
@pytest.mark.parametrize("inner", ["direct", "gamg"])
def test_the_exact_preconditioner_takes_three_iterations(inner, mass):
    for sections in ({}, {"pde": {"convection": [20, 5]}}):
        case = square(15, mass, **sections)
        assert solved(ConstraintGmres, case, 1e-7, weight=1e2, inner=inner) == 3


def test_it_does_with_terms_that_couple_state_and_control():
    case = square(15, state={"upper": 0.08, "lavrentiev": 1e-2})
    assert solved(ConstraintGmres, case, 1e-7, weight=1e2) == 3


def test_the_preconditioned_matrix_is_one_plus_a_nilpotent_of_index_three():
    solver, right, _ = prepared(ConstraintGmres, square(5))
    P = solver._inverse
    kept = P.pack(type(right)(*map(np.ones_like, right))) != 0
    matrix = dense(lambda x: P.multiply(P(x)), len(kept))[np.ix_(kept, kept)]
    rest = matrix - np.eye(len(matrix))
    assert abs(rest @ rest @ rest).max() < 1e-10 * abs(rest @ rest).max()


def test_the_control_is_exact_after_the_third_iteration():
    errors = engel.gmres_errors(ModelSystem(engel.square(4, pde={"source": "10*x"})))
    assert errors[1] > 1e-3 and errors[2] < 1e-11


@pytest.mark.parametrize(
    "options",
    [
        {"smoother": "gauss-seidel"},
        {"coarse": "gmres"},
        {"krylov": True},
        {"full": True, "cg_steps": 3},
    ],
    ids=str,
)
def test_the_multigrids_options_give_the_same_step(options):
    assert 1 < solved(ConstraintMultigrid, square(CELLS), 1e-8, **options) <= 16


def test_the_cycles_are_as_fast_as_on_the_slides(level_7):
    ours = {name: engel.rate(level_7, **options) for name, options in engel.CYCLES.items()}
    assert all(a <= b for a, b in zip(ours.values(), engel.RATES[7], strict=True) if b)
    assert ours["V(2,2)"] < ours["V(2,1)"] < ours["V(1,1)"]
    assert ours["W(1,1)"] < ours["variable V"] < ours["V(1,1)"]
    assert ours["F(1,1)"] == pytest.approx(ours["W(1,1)"], rel=0.05)


@pytest.mark.parametrize("sections", [engel.VARIABLE_DIFFUSION, engel.DISTORTED])
def test_the_cycle_bears_variable_diffusion_and_a_distorted_mesh(sections):
    # The cycles that a given accuracy takes are at most 30% above the slides'.
    assert engel.rate(ModelSystem(engel.square(6) | sections)) ** 1.3 < engel.DISTORTED_RATES[7]


def test_a_small_cost_spoils_coarse_levels_so_they_are_left_out():
    model = ModelSystem(engel.square(7, 1e-8))
    assert engel.rate(model, levels=3) > 0.3 and engel.rate(model) < 0.1


def test_a_coarse_control_is_active_only_if_all_under_it_are(level_7):
    places = level_7.discretization.controls.fields[0].places
    free = np.hypot(places[:, 0] - 0.5, places[:, 1] - 0.5) > 0.3
    solver = ConstraintMultigrid(level_7.layout)
    solver.update(replace(level_7.system, free=free))
    fine, coarse = solver.levels
    share = (fine.P @ (1.0 * coarse.smoother.system.free))[~level_7.program.fixed]
    inner = np.abs(places[~level_7.program.fixed, :2] - 0.5).max(axis=1) < 0.48
    assert np.all(share[free[~level_7.program.fixed] & inner] == 1) and np.any(share[inner] == 0)


def test_scattered_free_controls_with_a_consistent_mass_do_not_slow_the_cycle():
    model = ModelSystem(square(CELLS, "consistent", control={"cost": 1e-5}))
    free = np.random.default_rng(0).random(len(model.system.free)) < 0.1
    model.system = replace(model.system, free=free)
    assert engel.rate(model) < 0.3


def test_a_tolerance_below_rounding_is_no_failure(level_7):
    solver = ConstraintMultigrid(level_7.layout)
    solver.update(level_7.system)
    _, cycles, converged = solver.solve(level_7.right, 1e-16)
    assert converged and cycles < 20 and solver.residuals[-1] < 1e-6 * solver.residuals[0]


@pytest.mark.parametrize(("bounded", "steps"), [(False, 1), (True, 3)])
def test_one_full_cycle_reaches_the_discretisation_error(bounded, steps):
    def error(level, **solver):
        return engel.summary(engel.manufactured(level, bounded=bounded), **solver)["errors"]

    few = {"method": "active-set", "linear": engel.ONE_FULL_CYCLE, "max_steps": steps}
    coarse, fine = (error(level, **few)["control"] for level in (6, 7))
    assert fine / coarse == pytest.approx(0.25, rel=0.05)
    assert fine < 2 * error(7)["control"]


def test_forcing_terms_keep_newton_quadratic_where_one_cycle_is_linear():
    one, many, forced = (engel.inexact_newton(6, 10, cycles) for cycles in (1, 10, None))
    assert one["status"] == many["status"] == forced["status"] == "converged"
    assert forced["objective"] == pytest.approx(many["objective"], rel=1e-9)

    def residuals(summary):
        return [step["residual"] for step in summary["history"]]

    assert all(0.01 < b / a < 0.3 for a, b in pairwise(residuals(one)))
    assert all(b < max(3 * a**2, 1e-13) for a, b in pairwise(residuals(forced)))
    counts = [step["linear_iterations"] for step in forced["history"]]
    assert counts[-1] > 2 * counts[1] and sum(counts) < many["levels"][0]["linear_iterations"]


@pytest.mark.parametrize("cost", engel.ACTIVE_SET_STEPS)
def test_the_active_set_steps_do_not_grow_with_the_level(cost):
    for level in (6, 7):
        case = engel.manufactured(level, cost, bounded=True)
        found = engel.summary(case, method="active-set", linear="constraint-multigrid")
        assert found["status"] == "converged"
        assert found["levels"][0]["steps"] <= engel.ACTIVE_SET_STEPS[cost][9]


def test_a_failing_cycle_is_reported_with_advice():
    case = square(CELLS, state={"upper": 0.08, "penalty": 1e12}, control={"cost": 1e-4})
    found = engel.summary(case, method="active-set", linear="constraint-multigrid")
    assert found["status"] == "not-converged" and "krylov: true" in found["notes"][0]


def test_the_multigrid_refuses_exact_state_bounds():
    with pytest.raises(pdectl.InputError, match=r"state\.penalty"):
        pdectl.solve(square(4, state={"upper": 0.2}), linear="constraint-multigrid")


def test_gmres_gives_up_where_it_makes_no_progress():
    shift = np.roll(np.eye(40), 1, axis=0)  # GMRES gains nothing before its last iteration
    system = MPI.COMM_WORLD, shift.__matmul__, np.copy, np.eye(40)[0], np.ones(40), 1e-8
    assert gmres(*system)[1:] == (40, True)
    assert gmres(*system, patience=10)[1:] == (10, False)
