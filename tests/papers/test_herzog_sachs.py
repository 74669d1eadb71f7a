"""CG in Schöberl and Zulehner's inner product, and the paper's figures."""

import numpy as np
import pytest

import pdectl
from pdectl.papers.herzog_sachs import experiments as herzog_sachs
from pdectl.papers.herzog_sachs.schoeberl_zulehner import SchoeberlZulehner
from support.newton_systems import (
    MASSES,
    assert_close,
    assert_positive_in_its_inner_product,
    prepared,
    solved,
    square,
)

NAME = "schoeberl-zulehner"
MIXED = {"upper": 0.08, "lavrentiev": 1e-2}
PENALTY = {"upper": 0.08, "penalty": 1e2}
PROBLEMS = {
    "control bounds": {},
    "mixed bounds": {"state": MIXED, "control": {"cost": 1e-2}},
    "penalty": {"state": PENALTY},
    "sparsity": {"control": {"cost": 1e-2, "sparsity": 5e-3, "upper": 2}},
    "convection": {"pde": {"convection": [40, 10]}},
    "insulated": {"boundary_conditions": [], "control": {"cost": 1e-2}},
}


@pytest.mark.parametrize("mass", MASSES)
@pytest.mark.parametrize("problem", PROBLEMS)
def test_it_finds_the_direct_solvers_optimum(problem, mass):
    case = square(12, mass, **PROBLEMS[problem])
    ours, direct = (pdectl.solve(case, linear=linear) for linear in (NAME, "direct"))
    assert ours.summary["linear"] == NAME and ours.summary["levels"][-1]["linear_iterations"] > 0
    assert ours.objective == pytest.approx(direct.objective, rel=1e-6)
    assert np.allclose(ours.control.x.array, direct.control.x.array, atol=1e-4)


@pytest.mark.parametrize("mass", MASSES)
@pytest.mark.parametrize(("state", "weight"), [({}, 0), (PENALTY, 1e2), (MIXED, 1e4)])
def test_the_preconditioned_matrix_is_positive(mass, state, weight):
    case = square(6, mass, state=state)
    solver, right, _ = prepared(SchoeberlZulehner, case, weight=weight)
    assert solver.solve(right, 1e-10).converged
    assert_positive_in_its_inner_product(solver.precondition, solver.K, len(solver.K.pack(right)))


@pytest.mark.parametrize(("sigma", "tau"), [(8, 1), (1, 1 / 8)])
def test_the_safeguard_repairs_a_bad_scaling(sigma, tau):
    solver, right, exact = prepared(SchoeberlZulehner, square(12))
    estimates = solver.sigma, solver.tau
    assert solver.solve(right, 1e-10).converged and (solver.sigma, solver.tau) == estimates

    solver.sigma, solver.tau = bad = sigma * solver.sigma, tau * solver.tau
    step, _, converged = solver.solve(right, 1e-10)
    assert converged and solver.sigma < bad[0] and solver.tau > bad[1]
    assert_close(step, exact, 1e-6)


@pytest.mark.parametrize("mass", MASSES)
def test_the_counts_do_not_grow_with_the_mesh(mass):
    coarse, fine = (solved(SchoeberlZulehner, square(cells, mass)) for cells in (48, 96))
    assert fine <= 1.2 * coarse <= 100


def test_the_scaled_norms_do_not_depend_on_units():
    stiff = square(12, pde={"diffusion": 1e3}, control={"cost": 1e-8})
    plain = square(12, pde={"diffusion": 1}, control={"cost": 1e-2})
    counts = [pdectl.solve(case, linear=NAME).summary["history"][0] for case in (stiff, plain)]
    assert abs(counts[0]["linear_iterations"] - counts[1]["linear_iterations"]) <= 1


def test_too_few_iterations_are_reported():
    solver, right, _ = prepared(SchoeberlZulehner, square(12), max_iterations=3)
    assert solver.solve(right, 1e-8)[1:] == (3, False)


@pytest.mark.parametrize(
    ("sections", "advice"),
    [
        ({"state": {"upper": 0.2}}, "state.penalty"),
        ({"control": {"cost": 0, "lower": 0, "upper": 1}}, "control.cost"),
    ],
)
def test_what_it_cannot_solve_is_refused(sections, advice):
    with pytest.raises(pdectl.InputError, match=advice):
        pdectl.solve(square(4, **sections), linear=NAME)


def test_table_4_1_to_every_printed_digit():
    [table] = herzog_sachs.table_4_1(quick=True)
    cells = [cell for row in table.rows for cell in row[1:] if cell.printed is not None]
    assert len(cells) == 16
    assert [f"{cell.ours:.2e}" for cell in cells] == [f"{cell.printed:.2e}" for cell in cells]


def test_the_counts_of_example_4_2():
    for case, name in [(herzog_sachs.bounded_cube(16), "3D"), (herzog_sachs.bounded_disc(2), "2D")]:
        count = herzog_sachs.per_step(herzog_sachs.by_cg(case))
        assert count <= 1.3 * herzog_sachs.ITERATIONS_4_2[name]


def test_table_4_2_starts_each_mesh_from_the_one_before():
    table, steps = herzog_sachs.table_4_2(quick=True)
    residuals = [cell for cell in steps.column("residual") if cell.printed > 1e-9]
    assert len(residuals) == 5
    assert [f"{cell.ours:.2e}" for cell in residuals] == [
        f"{cell.printed:.2e}" for cell in residuals
    ]
    assert [cell.ours for cell in table.column("Newton steps")] == [4, 3]
    for cell in table.column("CG iterations"):
        ours, printed = (sum(map(int, counts.split())) for counts in cell[:2])
        assert ours <= printed


def test_trilinear_levels_change_the_counts_but_not_the_optimum():
    case = herzog_sachs.penalised(16, 1e-2)
    trilinear, linear = herzog_sachs.by_cg(case), pdectl.solve(case, **herzog_sachs.PCG)
    assert trilinear.objective == pytest.approx(linear.objective, rel=1e-10)
    assert herzog_sachs.per_step(trilinear) < 0.8 * herzog_sachs.per_step(linear)
