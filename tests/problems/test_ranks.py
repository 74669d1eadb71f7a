"""The tests of these files hold on any number of ranks, so they are run again under mpirun."""

import sys
from pathlib import Path

import pytest

TESTS = Path(__file__).parents[1]
ON_TWO = [
    "geometry",
    "api/test_examples.py",
    "api/test_manners.py::test_solves_leave_memory_and_communicators_flat",
    "api/test_problems.py",
    "api/test_refusals.py",
    "api/test_taylor.py::test_the_taylor_test_sees_second_order_and_leaves_the_functions_alone",
    "problems/test_solvers_agree.py",
    "problems/test_errors.py",
    "problems/test_interfaces.py",
    "problems/test_stored_fields.py",
]
# Ranks wait busily, so more of them than cores are slow.
ON_THREE = ["geometry", "problems/test_solvers_agree.py::test_a_rank_may_own_no_cell"]


@pytest.mark.parametrize(("ranks", "chosen"), [(2, ON_TWO), (3, ON_THREE)], ids=["2", "3"])
def test_on_several_ranks(mpirun, ranks, chosen):
    # Through mpi4py, a rank that fails ends the others.
    command = [sys.executable, "-m", "mpi4py", "-m", "pytest", "-xq", "-p", "no:cacheprovider"]
    done = mpirun(ranks, *command, *chosen, cwd=TESTS, timeout=600)
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.count(" passed") == ranks
