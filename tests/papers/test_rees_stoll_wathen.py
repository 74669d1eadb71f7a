"""Block-diagonal MINRES and Bramble and Pasciak's CG, and the paper's figures."""

from functools import reduce

import numpy as np
import pytest

import pdectl
from pdectl.papers.fixed_inverses import chebyshev
from pdectl.papers.rees_stoll_wathen import experiments as rees_stoll_wathen
from pdectl.papers.rees_stoll_wathen.block_minres import BlockMinres
from pdectl.papers.rees_stoll_wathen.bramble_pasciak import BramblePasciak
from support.newton_systems import (
    MASSES,
    assert_positive_in_its_inner_product,
    dense,
    prepared,
    solved,
    square,
)

SOLVERS = [BlockMinres, BramblePasciak]
CONVECTION = {"pde": {"convection": [40, 10]}}
HALF = {"regions": {"half": {"cells": "x < 0.5"}}, "objective": {"target": 1, "where": "half"}}
PROBLEMS = {
    "control bounds": {},
    "penalty": {"state": {"upper": 0.08, "penalty": 1e2}},
    "no free control": {"control": {"cost": 1e-2, "lower": 1, "upper": 1}},
    "insulated": {"boundary_conditions": [], "control": {"cost": 1e-2}},
}


def assert_optimal(case, name):
    ours, direct = (pdectl.solve(case, linear=linear) for linear in (name, "direct"))
    assert ours.summary["linear"] == name and ours.summary["levels"][-1]["linear_iterations"] > 0
    assert ours.objective == pytest.approx(direct.objective, rel=1e-7)
    assert np.allclose(ours.control.x.array, direct.control.x.array, atol=1e-5)


@pytest.mark.parametrize("mass", MASSES)
@pytest.mark.parametrize("problem", PROBLEMS)
@pytest.mark.parametrize("kind", SOLVERS)
def test_it_finds_the_direct_solvers_optimum(kind, problem, mass):
    assert_optimal(square(12, mass, **PROBLEMS[problem]), kind.name)


def test_minres_takes_a_target_on_a_part():
    assert_optimal(square(12, **HALF), "block-minres")


@pytest.mark.parametrize("steps", [1, 3, 10])
@pytest.mark.parametrize("mass", MASSES)
def test_bramble_pasciaks_matrix_is_positive(mass, steps):
    solver, right, _ = prepared(BramblePasciak, square(6, mass), chebyshev_steps=steps)
    K = solver.blocks.K
    assert_positive_in_its_inner_product(solver.precondition, K, len(K.pack(right)))


@pytest.mark.parametrize("tolerance", [1e-8, 1e-11])
def test_the_plain_residual_falls_after_the_preconditioned_one_has_reached_rounding(tolerance):
    solver, right, _ = prepared(BramblePasciak, square(64, "consistent"), norm="euclidean")
    step, iterations, converged = solver.solve(right, tolerance)
    K, load = solver.blocks.K, solver.blocks.K.pack(right)
    assert converged and iterations < 20
    assert np.linalg.norm(load - K @ K.pack(step)) <= 2 * tolerance * np.linalg.norm(load)


@pytest.mark.parametrize("steps", [2, 5, 10])
def test_chebyshevs_steps_meet_wathens_bound(steps):
    """On triangles the Jacobi-scaled mass has its eigenvalues in [1/2, 2]."""
    mass = prepared(BramblePasciak, square(8, "consistent"))[0].blocks.K.R
    inverse, least = chebyshev(mass.matrix.comm, mass, steps)
    values = np.linalg.eigvals(dense(lambda x: inverse(mass @ x), len(mass.diagonal))).real
    assert least <= values.min() and values.max() <= 2 - least
    assert 1 - least <= 1.5 / np.cosh(steps * np.arccosh(5 / 3))


def test_the_preconditioner_stays_symmetric_with_convection():
    solver, right, _ = prepared(BlockMinres, square(48, **CONVECTION))
    blocks = solver._blocks
    x, y = np.random.default_rng(0).standard_normal((2, len(right.state)))
    assert x @ blocks.invert_schur(y) == pytest.approx(y @ blocks.invert_schur(x), rel=1e-9)
    assert solver.solve(right, 1e-8).converged


@pytest.mark.parametrize("kind", SOLVERS)
def test_the_counts_grow_as_the_cost_falls_but_not_with_the_mesh(kind):
    coarse, fine = (solved(kind, square(cells, "consistent")) for cells in (48, 96))
    cheap = solved(kind, square(48, "consistent", control={"cost": 1e-5}))
    assert fine <= coarse + 2 <= 25 and cheap > 2 * coarse


def test_the_counts_stay_level_on_a_deep_hierarchy():
    """Faults of the coarse levels show only from about five levels on."""

    def counts(cells):
        case = square(cells, "consistent", control={"cost": 1e-2})
        levels = pdectl.solve(case, linear="bramble-pasciak").summary["levels"]
        return levels[-1]["linear_iterations"] / levels[-1]["steps"]

    assert counts(255) <= counts(47) + 2


@pytest.mark.parametrize(
    ("name", "sections", "advice"),
    [
        ("block-minres", {"state": {"upper": 0.2}}, "state.penalty"),
        ("bramble-pasciak", {"control": {"cost": 0, "lower": 0, "upper": 1}}, "control.cost"),
        ("bramble-pasciak", HALF, "block-minres"),
        ("bramble-pasciak", {"pde": {"nonlinearity": "50*state^3"}}, "linear PDE"),
    ],
)
def test_what_they_cannot_solve_is_refused(name, sections, advice):
    with pytest.raises(pdectl.InputError, match=advice):
        pdectl.solve(square(4, **sections), linear=name)


@pytest.mark.parametrize(("dim", "cells", "mass"), [(2, 64, "consistent"), (3, 8, "lumped")])
def test_the_counts_of_tables_1_and_2(dim, cells, mass):
    ours = rees_stoll_wathen.measure(dim, cells, 1e-2, mass)
    printed = rees_stoll_wathen.PRINTED[dim][cells]
    assert ours.active_set_steps == printed.active_set_steps
    assert all(count <= 1.3 * theirs for count, theirs in zip(ours, printed, strict=True))


def steps_of_algorithm_3(cells, mass):
    """In 3D, with dense matrices made of Kronecker products, and exact solves."""
    h, side = 1 / cells, np.eye(cells + 1, k=1) + np.eye(cells + 1, k=-1)
    m, k = h / 6 * (4 * np.eye(cells + 1) + side), (2 * np.eye(cells + 1) - side) / h
    K = sum(reduce(np.kron, factors) for factors in ([k, m, m], [m, k, m], [m, m, k]))
    M = reduce(np.kron, [m, m, m]) if mass == "consistent" else h**3 * np.eye(len(K))
    x = np.mgrid[0 : 1 : (cells + 1) * 1j, 0 : 1 : (cells + 1) * 1j, 0 : 1 : (cells + 1) * 1j]
    x = x.reshape(3, -1)
    inner, target = np.all(x * (1 - x) > 0, axis=0), -x[0] * np.exp(-((x - 0.5) ** 2).sum(0))
    lower, upper = np.where(x[0] < 0.5, -0.35, -0.4)[inner], -0.1 * np.exp(-(x**2).sum(0))[inner]
    wanted, wall = (M @ (target * inner))[inner], (K @ (target * ~inner))[inner]
    K, M = K[inner][:, inner], M[inner][:, inner]
    S = np.linalg.solve(K, M)
    hessian, pull = S.T @ M @ S + 1e-2 * M, S.T @ (wanted + M @ np.linalg.solve(K, wall))
    control, earlier, steps = upper, None, 0
    while True:
        trial = control - (hessian @ control - pull) / (1e-2 * h**3)
        sides = np.sign(trial - np.clip(trial, lower, upper))
        if np.array_equal(sides, earlier):
            return steps
        earlier, free, steps = sides, sides == 0, steps + 1
        control = np.clip(trial, lower, upper) * ~free
        control[free] = np.linalg.solve(hessian[free][:, free], (pull - hessian @ control)[free])


@pytest.mark.parametrize(("mass", "steps"), [("consistent", 3), ("lumped", 2)])
def test_the_step_that_table_2_lacks_comes_from_the_consistent_mass(mass, steps):
    ours = rees_stoll_wathen.measure(3, 8, 1e-2, mass).active_set_steps
    assert ours == steps_of_algorithm_3(8, mass) == steps
