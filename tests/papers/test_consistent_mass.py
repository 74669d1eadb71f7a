"""With a consistent mass the control stays a block of the system, and `auto` still iterates."""

import numpy as np
import pytest
from scipy.sparse import csr_array

import pdectl
from pdectl.algebra import Matrix
from pdectl.linear.auto import Auto
from pdectl.linear.elimination.lumping import lumped_action
from support.newton_systems import solved, square

from mpi4py import MPI  # isort: skip


@pytest.mark.parametrize("state", [{}, {"upper": 0.12}])
def test_the_default_finds_the_direct_solvers_optimum_by_multigrid(state):
    case = square(32, "consistent", state=state)
    ours, direct = (pdectl.solve(case, linear=linear) for linear in ("auto", "direct"))
    assert ours.summary["linear"] == "multigrid"
    assert ours.objective == pytest.approx(direct.objective, rel=1e-7)


CHEAP_CONTROL = {
    "objective": {"target": "sin(3*x)*y"},
    "control": {"cost": 1e-9, "lower": -5, "upper": 30},
    "state": {"upper": 0.4},
}


@pytest.mark.parametrize(("cells", "more"), [(32, {}), (16, {"time": {"end": 0.2, "steps": 3}})])
def test_multigrid_alone_solves_a_small_cost_with_both_bounds(cells, more):
    case = square(cells, "consistent", **CHEAP_CONTROL, **more)
    ours, direct = (pdectl.solve(case, linear=linear) for linear in ("multigrid", "direct"))
    assert ours.objective == pytest.approx(direct.objective, rel=1e-6)
    level = ours.summary["levels"][-1]
    assert level["linear_iterations"] <= 40 * level["steps"]


def test_only_a_nodal_mass_is_lumped():
    def matrix(rows):
        return Matrix.from_csr(MPI.COMM_SELF, csr_array(np.array(rows, float)), len(rows[0]))

    mass = matrix([[1, 4, 1, 0, 0], [0, 1, 4, 1, 0], [0, 0, 1, 4, 0]])
    lumped = [[1, 5, 0, 0, 0], [0, 0, 6, 0, 0], [0, 0, 0, 5, 0]]
    assert lumped_action(mass).csr().toarray().tolist() == lumped
    for other in ([[1, 0], [1, 1], [0, 1]], [[-1, 0], [2, -1], [-1, 2]], [[2, 0], [0, 3], [0, 0]]):
        assert lumped_action(B := matrix(other)) is B


def test_its_counts_do_not_grow_with_the_mesh():
    coarse, fine = (solved(Auto, square(cells, "consistent")) for cells in (48, 96))
    assert 0 < fine <= coarse + 2 <= 40
