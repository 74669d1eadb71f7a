"""Coarse levels on fewer ranks."""

import numpy as np
import pytest
from mpi4py import MPI
from scipy import sparse

from pdectl.algebra import Matrix
from pdectl.linear.multigrid.coarsening import Transfer
from pdectl.linear.multigrid.gathering import gathered


@pytest.mark.two_ranks
@pytest.mark.three_ranks
def test_the_coarsest_level_reaches_rank_0_and_leaves_the_users_messages_alone():
    comm = MPI.COMM_WORLD
    values = np.arange(1.0, 2 * comm.size + 1)
    A = Matrix.from_diagonal(comm, values[2 * comm.rank :][:2])
    letter = comm.isend(f"from {comm.rank}", (comm.rank - 1) % comm.size, tag=7)

    operators, _ = gathered([A, A], [Transfer(Matrix.from_diagonal(comm, np.ones(2)))])

    sender = (comm.rank + 1) % comm.size
    assert comm.recv(source=sender, tag=7) == f"from {sender}"
    letter.wait()
    if comm.rank == 0:
        assert (operators[-1].csr() != sparse.diags_array(values)).nnz == 0
    else:
        assert operators[-1].rows == 0
