"""With a consistent mass the control stays a block of the system, and `auto` still iterates."""

import pytest

import pdectl
from papers.newton_systems import solved, square
from pdectl.linear.auto import Auto


@pytest.mark.parametrize("state", [{}, {"upper": 0.12}])
def test_the_default_finds_the_direct_solvers_optimum_by_multigrid(state):
    case = square(32, "consistent", state=state)
    ours, direct = (pdectl.solve(case, linear=linear) for linear in ("auto", "direct"))
    assert ours.summary["linear"] == "multigrid"
    assert ours.objective == pytest.approx(direct.objective, rel=1e-7)


def test_its_counts_do_not_grow_with_the_mesh():
    coarse, fine = (solved(Auto, square(cells, "consistent")) for cells in (48, 96))
    assert 0 < fine <= coarse + 2 <= 40
