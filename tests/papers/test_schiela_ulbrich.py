"""CG and MINRES on the Schur complement, the theory of Q and Q₀, and the paper's figures."""

import numpy as np
import pytest
from scipy.linalg import eigvalsh

import pdectl
from pdectl.papers.schiela_ulbrich import experiments as paper
from pdectl.papers.schiela_ulbrich.schur_cg import SchurCG
from pdectl.papers.schiela_ulbrich.schur_minres import SchurMinres
from support.newton_systems import MASSES, dense, prepared, solved, square

SOLVERS = [SchurCG, SchurMinres]
HALF = {"half": {"cells": "x < 0.5"}}


def on_the_boundary(cost=1e-3, **bounds):
    return {
        "pde": {"reaction": 1},
        "boundary_conditions": [],
        "objective": {"target": "4*x*y - 1", "where": "boundary"},
        "control": {"cost": cost, "where": "boundary", **bounds},
    }


PROBLEMS = {
    "control bounds": {},
    "state bound": {"state": {"upper": 0.12}},
    "boundary control and observation": on_the_boundary(lower=-1, upper=2),
    "target on a part": {"regions": HALF, "objective": {"target": 1, "where": "half"}},
    "no free control": {"control": {"cost": 1e-2, "lower": 1, "upper": 1}},
    "insulated": {"boundary_conditions": [], "control": {"cost": 1e-2}},
}


@pytest.mark.parametrize("mass", MASSES)
@pytest.mark.parametrize("problem", PROBLEMS)
def test_they_find_the_direct_solvers_optimum(problem, mass):
    case = square(11, mass, **PROBLEMS[problem], solver={"tolerance": 1e-10, "feasibility": 1e-9})
    direct = pdectl.solve(case, linear="direct")
    for kind in SOLVERS:
        ours = pdectl.solve(case, linear=kind.name)
        assert ours.summary["linear"] == kind.name
        assert ours.objective == pytest.approx(direct.objective, rel=1e-7)
        assert np.allclose(ours.control.x.array, direct.control.x.array, atol=1e-5)


@pytest.mark.parametrize("mass", MASSES)
@pytest.mark.parametrize("preconditioner", ["Q", "Q0"])
@pytest.mark.parametrize("kind", SOLVERS)
def test_gamg_inside_needs_no_more_iterations(kind, preconditioner, mass):
    for case in (square(21, mass), square(21, mass, pde={"convection": [20, 5]})):
        direct, gamg = (
            solved(kind, case, 1e-8, weight=1e2, preconditioner=preconditioner, inner=inner)
            for inner in ("direct", "gamg")
        )
        assert gamg <= direct + 2


def dense_schur_complement(system):
    """K = A H⁻¹ Aᵀ + C, and its parts A, h and c on the inner nodes."""
    h, A = system.H.diagonal, dense(system.A.__matmul__, system.B.rows)
    c = system.B @ (system.free / system.R.diagonal * system.B.column_sums)
    inner = system.B.row_sums > 0
    A, h, c = A[np.ix_(inner, inner)], h[inner], c[inner]
    return A / h @ A.T + np.diag(c), inner, (A, h, c)


@pytest.mark.parametrize(("bound", "power"), [("control", 4), ("control", 8), ("state", 8)])
def test_the_spectrum_obeys_lemmas_3_1_and_3_6(bound, power):
    disc = paper.ActiveDisc(12)
    system = disc.system(bound, power)
    K, inner, (A, h, c) = dense_schur_complement(system)
    for name, shift in (("Q", np.sqrt(h * c)), ("Q0", 0 * h)):
        solver = SchurCG(disc.model.layout, preconditioner=name)
        solver.update(system)
        inverse = dense(lambda load, s=solver: s.precondition(load)[0][1], len(inner))
        Q = (A + np.diag(shift)) / h @ (A + np.diag(shift)).T
        assert np.allclose(inverse[np.ix_(inner, inner)] @ Q, np.eye(len(h)), atol=1e-6)

        values, gamma = eigvalsh(K, Q), eigvalsh(np.diag(c), Q).max()
        low, high = (0.5, 2 + 3 * gamma) if name == "Q" else (1, 1 + gamma)
        assert low * (1 - 1e-6) <= values.min() and values.max() <= high * (1 + 1e-6)


@pytest.mark.parametrize("tolerance", [1e-2, 1e-4, 1e-6])
@pytest.mark.parametrize("kind", SOLVERS)
def test_the_stopping_rule_holds_the_energy_error(kind, tolerance):
    disc = paper.ActiveDisc(24)
    system = disc.system("control", 8)
    K, inner, _ = dense_schur_complement(system)
    exact = -np.linalg.solve(K, disc.right.adjoint[inner])
    solver = kind(disc.model.layout, restarts=0)
    solver.update(system)
    error = solver.solve(disc.right, tolerance).step.adjoint[inner] - exact
    assert 1e-3 * tolerance < np.sqrt(error @ K @ error / (exact @ K @ exact)) <= tolerance


@pytest.mark.parametrize("bound", ["control", "state"])
def test_the_counts_of_figures_1_and_3(bound):
    disc = paper.ActiveDisc(64)
    robust = [disc.iterations(bound, power, "Q") for power in paper.POWERS]
    plain = [disc.iterations(bound, power, "Q0") for power in paper.POWERS[:4]]
    assert robust == pytest.approx(paper.PRINTED[bound, "Q"][64], rel=0.3)
    assert np.all(plain <= 1.3 * np.array(paper.PRINTED[bound, "Q0"][64][:4]))
    # Over a factor of 100, the eighth root is 1.8 and the square root 10.
    assert robust[3] < 100 ** (1 / 8) * robust[2] and plain[3] > 5 * plain[2]


def test_without_bounds_q_does_not_feel_the_cost():
    """Corollary 4.6: here the spectrum lies in [1/2, 1]."""
    for cost in (1e-2, 1e-6, 1e-12):
        model = paper.ModelSystem(square(32, control={"cost": cost}))
        solver = SchurCG(model.layout, restarts=0)
        solver.update(model.system)
        assert solver.solve(model.right, 1e-8).iterations <= 13


@pytest.mark.parametrize("mass", MASSES)
def test_q_keeps_its_advantage_on_the_boundary(mass):
    case = square(48, mass, **on_the_boundary(1e-5))
    robust, plain = (solved(SchurCG, case, 1e-8, preconditioner=name) for name in ("Q", "Q0"))
    assert 2 * robust < plain


def test_the_counts_of_figure_4():
    stated = list(paper.falling_costs(32, "sin(pi*x*y)"))
    assert [active for _, _, active in stated] == [0] * 6
    found = list(paper.falling_costs(32, "sin(2*pi*x*y)"))
    assert found[-1][2] > 0.2
    assert np.all(np.sum(found, axis=0)[:2] <= np.sum([*paper.FIGURE_4.values()], axis=0))


def test_continuation_in_the_cost_saves_steps_and_changes_no_answer():
    case = paper.square(48, pde={"source": "-sin(2*pi*x*y)"}, control={"cost": 1e-10, "lower": 0})
    plain, continued = (
        pdectl.solve(
            case,
            method={"name": "semismooth-newton", "cost_continuation": wanted},
            linear="schur-cg",
            nested=False,
        )
        for wanted in (False, True)
    )
    assert continued.objective == pytest.approx(plain.objective, rel=1e-8)
    assert continued.summary["levels"][0]["steps"] < plain.summary["levels"][0]["steps"]
    assert not continued.summary["notes"]


@pytest.mark.parametrize("kind", SOLVERS)
def test_running_out_of_iterations_is_reported(kind):
    solver, right, _ = prepared(kind, square(11), max_iterations=2)
    assert solver.solve(right, 1e-10)[1:] == (2, False)


@pytest.mark.parametrize(
    ("case", "options", "advice"),
    [
        (square(4, **PROBLEMS["insulated"]), {"preconditioner": "Q0"}, "preconditioner: Q`"),
        (square(4, "consistent", state={"upper": 0.1, "lavrentiev": 1e-2}), {}, "mass: lumped"),
        (square(4), {"restarts": -1}, "greater than or equal to 0"),
    ],
)
def test_what_they_cannot_solve_is_refused(case, options, advice):
    with pytest.raises(pdectl.InputError, match=advice):
        pdectl.solve(case, linear={"name": "schur-cg", **options})
