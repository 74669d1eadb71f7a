"""The solvers of both sources on two ranks. The test starts this file as their program."""

import sys
from pathlib import Path

TESTS = Path(__file__).parents[1]


def test_they_agree_with_the_direct_solver(mpirun):
    job = mpirun(2, sys.executable, "-m", "mpi4py", __file__, env={"PYTHONPATH": str(TESTS)})
    assert job.returncode == 0, job.stderr
    assert job.stdout.count("agreed") == 2


def main():
    from papers.newton_systems import MASSES, solved, square
    from pdectl.linear.constraint_gmres import ConstraintGmres
    from pdectl.linear.constraint_multigrid import ConstraintMultigrid
    from pdectl.linear.schur_cg import SchurCG
    from pdectl.linear.schur_minres import SchurMinres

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
    print("agreed")


if __name__ == "__main__":
    main()
