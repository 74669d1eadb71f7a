"""Both papers' solvers and `auto` on two ranks. The test starts this file as their program."""

import sys
from pathlib import Path

TESTS = Path(__file__).parents[1]


def test_they_agree_with_the_direct_solver(mpirun):
    job = mpirun(2, sys.executable, "-m", "mpi4py", __file__, env={"PYTHONPATH": str(TESTS)})
    assert job.returncode == 0, job.stderr
    assert job.stdout.count("agreed") == 2


def main():
    from papers.newton_systems import MASSES, solved, square
    from pdectl.linear.auto import Auto
    from pdectl.linear.block_minres import BlockMinres
    from pdectl.linear.bramble_pasciak import BramblePasciak
    from pdectl.linear.schoeberl_zulehner import SchoeberlZulehner

    for mass in MASSES:
        # The first mesh has multigrid levels; on the second, one rank owns no control.
        wall = {"cost": 1e-2, "where": "ymax"}
        fixed = [{"where": "ymin", "dirichlet": 0}]
        for case in (square(40, mass), square(6, mass, control=wall, boundary_conditions=fixed)):
            for kind in (SchoeberlZulehner, BlockMinres, BramblePasciak, Auto):
                assert solved(kind, case) < 150
        mixed = square(8, mass, state={"upper": 0.08, "lavrentiev": 1e-2})
        solved(SchoeberlZulehner, mixed, weight=1e4)
    print("agreed")


if __name__ == "__main__":
    main()
