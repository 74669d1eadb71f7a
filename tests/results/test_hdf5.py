"""Arrays from several ranks in one file."""

import h5py
import numpy as np
import pytest
from mpi4py import MPI

from pdectl.results import hdf5

COMM = MPI.COMM_WORLD


@pytest.mark.two_ranks
def test_rows_are_stacked_in_rank_order_and_a_users_message_is_left_alone(tmp_path):
    path, rows = COMM.bcast(tmp_path / "a.h5"), np.arange(30.0).reshape(5, 6)[:, ::2]
    sent = COMM.isend("the user's", 0)
    with hdf5.hdf5_writer(path, COMM) as write:
        write({"rows": np.array_split(rows, COMM.size)[COMM.rank]})
        write({"last": rows[: 2 * (COMM.rank == COMM.size - 1)], "none": rows[:0]})
    if COMM.rank == 0:
        assert {COMM.recv() for _ in range(COMM.size)} == {"the user's"}
    sent.wait()
    with h5py.File(path, locking=False) as file:
        np.testing.assert_array_equal(file["rows"], rows)
        np.testing.assert_array_equal(file["last"], rows[:2])
        assert file["none"].shape == (0, 3)
