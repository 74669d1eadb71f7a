"""The papers' solvers agree with the direct one on two ranks, whose program is this file."""

import sys
from pathlib import Path

import pytest

from pdectl.linear.auto import Auto
from pdectl.papers.engel import experiments as engel
from pdectl.papers.engel.constraint_gmres import ConstraintGmres
from pdectl.papers.engel.constraint_multigrid import ConstraintMultigrid
from pdectl.papers.herzog_sachs.schoeberl_zulehner import SchoeberlZulehner
from pdectl.papers.rees_stoll_wathen.block_minres import BlockMinres
from pdectl.papers.rees_stoll_wathen.bramble_pasciak import BramblePasciak
from pdectl.papers.reproduce.model_system import ModelSystem
from pdectl.papers.schiela_ulbrich.schur_cg import SchurCG
from pdectl.papers.schiela_ulbrich.schur_minres import SchurMinres
from support.newton_systems import MASSES, solved, square

TESTS = Path(__file__).parents[1]


@pytest.mark.parametrize("group", ["saddle_point", "schur_and_constraint"])
def test_they_agree_with_the_direct_solver(mpirun, group):
    command = [sys.executable, "-m", "mpi4py", __file__, group]
    job = mpirun(2, *command, env={"PYTHONPATH": str(TESTS)})
    assert job.returncode == 0, job.stderr
    assert job.stdout.count("agreed") == 2


def saddle_point():
    for mass in MASSES:
        # The first mesh has multigrid levels; on the second, one rank owns no control.
        wall = {"cost": 1e-2, "where": "ymax"}
        fixed = [{"where": "ymin", "dirichlet": 0}]
        for case in (square(40, mass), square(6, mass, control=wall, boundary_conditions=fixed)):
            for kind in (SchoeberlZulehner, BlockMinres, BramblePasciak, Auto):
                assert solved(kind, case) < 150
        mixed = square(8, mass, state={"upper": 0.08, "lavrentiev": 1e-2})
        solved(SchoeberlZulehner, mixed, weight=1e4)


def schur_and_constraint():
    # One rank owns no control and observes nothing.
    wall = {
        "boundary_conditions": [{"where": "ymin", "dirichlet": 0}],
        "objective": {"target": 1, "where": "ymax"},
        "control": {"cost": 1e-1, "where": "ymax"},
    }
    for mass in MASSES:
        for case in (square(36, mass), square(36, mass, **wall)):
            assert solved(SchurCG, case, 1e-8) < 30
            assert solved(SchurMinres, case, 1e-8, preconditioner="Q0") < 30
            assert solved(ConstraintGmres, case, 1e-6) == 3
            assert 1 < solved(ConstraintMultigrid, case, 1e-8) < 30
    assert solved(SchurCG, square(20), 1e-8, inner="gamg") < 30
    assert engel.rate(ModelSystem(engel.square(6)), cycle="W") < 0.082  # the slides' rate


if __name__ == "__main__":
    globals()[sys.argv[1]]()
    print("agreed")
