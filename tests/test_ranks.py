"""Runs the tests that are marked `two_ranks` or `three_ranks` again under mpirun."""

import sys
from pathlib import Path

import pytest

TESTS = Path(__file__).parent
MARKERS = {2: "two_ranks", 3: "three_ranks"}


def folders_with(marker):
    marked = (path for path in TESTS.glob("*/**/test_*.py") if f"mark.{marker}" in path.read_text())
    return sorted({path.relative_to(TESTS).parts[0] for path in marked})


@pytest.mark.parametrize(
    ("ranks", "folder"),
    [(ranks, folder) for ranks, marker in MARKERS.items() for folder in folders_with(marker)],
)
def test_on_several_ranks(mpirun, ranks, folder):
    # Through mpi4py, a rank that fails ends the others.
    command = [sys.executable, "-m", "mpi4py", "-m", "pytest", "-xq", "-p", "no:cacheprovider"]
    done = mpirun(ranks, *command, "-m", MARKERS[ranks], folder, cwd=TESTS, timeout=600)
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.count(" passed") == ranks
