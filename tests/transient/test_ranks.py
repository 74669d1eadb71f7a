"""Some of this folder's tests, again under mpirun."""

import sys
from pathlib import Path

import pytest

CHOICES = {
    2: "(agrees and control) or bounds_meet or nearest_step or tables_act or named_time",
    3: "agrees and control and multigrid",
}


@pytest.mark.parametrize("ranks", CHOICES)
def test_on_several_ranks(mpirun, ranks):
    # Through mpi4py, a rank that fails ends the others.
    command = [sys.executable, "-m", "mpi4py", "-m", "pytest", "-xq", "-p", "no:cacheprovider"]
    done = mpirun(
        ranks, *command, ".", "-k", CHOICES[ranks], cwd=Path(__file__).parent, timeout=600
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.count(" passed") == ranks
