"""Arrays from several ranks in one file."""

import h5py
import numpy as np
import pytest
from mpi4py import MPI

from pdectl.results import hdf5

COMM = MPI.COMM_WORLD


@pytest.mark.two_ranks
def test_hosts_write_in_turn_and_take_no_lock(tmp_path, monkeypatch):
    monkeypatch.setattr(MPI, "Get_processor_name", lambda: f"host{COMM.rank}")
    monkeypatch.setattr(MPI, "File", None)  # on NFS, MPI-IO locks what it writes
    path, whole = COMM.bcast(tmp_path / "a.h5"), np.arange(30.0).reshape(5, 6)[:, ::2]
    hdf5.write_arrays(path, {"rows": np.array_split(whole, COMM.size)[COMM.rank]}, COMM)
    with h5py.File(path, locking=False) as file:
        np.testing.assert_array_equal(file["rows"], whole)
