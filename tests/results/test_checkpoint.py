import signal
import sys

import h5py
import numpy as np
import pytest
from mpi4py import MPI

from pdectl.results import checkpoint, signals
from pdectl.results.checkpoint import Checkpoints, Located, Saved
from pdectl.runtime.errors import InputError, Stopped

POINTS = np.random.default_rng(0).random((500, 2))


def saved():
    return Saved(2, {"gamma": np.inf}, {"a/b": Located(POINTS, np.sin(POINTS))})


def keeper(folder, seconds=0, resume=False, fingerprint="same"):
    return Checkpoints(folder, fingerprint, seconds, resume, MPI.COMM_WORLD)


def test_rows_are_found_by_their_coordinates(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoint, "CHUNK", 300)
    keeper(tmp_path).offer(saved)
    assert [path.name for path in tmp_path.iterdir()] == ["checkpoint.h5"]
    resumed = keeper(tmp_path, resume=True)
    assert (resumed.resumed_level, resumed.scalars) == (2, {"gamma": np.inf})
    for rows in (slice(None), slice(None, None, -3), slice(0)):
        for rounding in (0, 1e-15):
            found = resumed.read("a/b", POINTS[rows] + rounding)
            np.testing.assert_array_equal(found, np.sin(POINTS)[rows])
    with pytest.raises(InputError, match="another mesh"):
        resumed.read("a/b", POINTS + 1e-6)
    resumed.discard()
    assert keeper(tmp_path, resume=True).resumed_level is None


@pytest.mark.parametrize("number", signals.STOPPING)
def test_a_signal_forces_a_checkpoint_that_is_not_due(tmp_path, number):
    checkpoints = keeper(tmp_path, seconds=60)
    with signals.heeded(pytest.fail):
        checkpoints.offer(pytest.fail)
        signal.raise_signal(number)
        with pytest.raises(Stopped):
            checkpoints.poll()
        with pytest.raises(Stopped) as stop:
            checkpoints.offer(saved)
    assert stop.value.signal == number
    assert keeper(tmp_path, resume=True).resumed_level == 2


def test_another_problem_or_format_is_refused(tmp_path, monkeypatch):
    keeper(tmp_path).offer(saved)
    with pytest.raises(InputError, match="problem has changed"):
        keeper(tmp_path, resume=True, fingerprint="other")
    assert keeper(tmp_path, fingerprint="other").resumed_level is None
    monkeypatch.setattr(checkpoint, "FORMAT", 2)
    with pytest.raises(InputError, match="has format 1"):
        keeper(tmp_path, resume=True)


@pytest.mark.parametrize("damage", ["cut", "text", "value"])
def test_damage_is_named(tmp_path, damage):
    keeper(tmp_path).offer(saved)
    path = tmp_path / "checkpoint.h5"
    if damage == "value":
        with h5py.File(path, "r+") as file:
            file["0/values"][7, 1] = 0
    else:
        path.write_bytes(path.read_bytes()[:-2000] if damage == "cut" else b"text")
    with pytest.raises(InputError, match="damaged"):
        keeper(tmp_path, resume=True)


def test_a_foreign_file_is_not_replaced(tmp_path):
    (tmp_path / "checkpoint.h5").write_text("mine")
    with pytest.raises(InputError, match="in the way"):
        keeper(tmp_path)


PARALLEL = """
import signal, sys
import numpy as np
from mpi4py import MPI
from pdectl.results import signals
from pdectl.results.checkpoint import *
comm, everything = MPI.COMM_WORLD, np.random.default_rng(0).random((500, 2))
points = everything[[slice(0, None, 2), slice(0), slice(1, None, 2)][comm.rank]]
checkpoints = Checkpoints(sys.argv[1], "same", 60, True, comm)
values = checkpoints.read("a/b", points)
with signals.heeded(print):
    if comm.rank == 1:
        signal.raise_signal(signal.SIGTERM)
    try:
        checkpoints.offer(lambda: Saved(3, {}, {"twice": Located(points, 2 * values)}))
    except Stopped:
        print("stopped")
"""


def test_three_ranks_resume_and_all_stop_for_a_signal_to_one(tmp_path, mpirun):
    keeper(tmp_path).offer(saved)
    done = mpirun(3, sys.executable, "-c", PARALLEL, tmp_path)
    assert done.stdout.count("stopped") == 3, done.stderr
    found = keeper(tmp_path, resume=True).read("twice", POINTS)
    np.testing.assert_array_equal(found, 2 * np.sin(POINTS))
