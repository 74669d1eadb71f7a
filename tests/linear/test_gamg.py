"""GAMG's truncated prolongations: as good as the whole ones, and sparser."""

from itertools import accumulate

import numpy as np
import pytest
from mpi4py import MPI
from scipy import sparse

from pdectl.algebra import Matrix
from pdectl.linear.multigrid.coarsening import Transfer
from pdectl.linear.petsc import gamg
from pdectl.papers.fixed_inverses import v_cycles
from pdectl.runtime.parallel import dot

SWEEP = {
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "sor",
}


def poisson_cycle(side):
    """A V-cycle's contraction on the five-point Laplacian, and its coarse levels' entries."""
    comm = MPI.COMM_WORLD
    line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    own = np.array_split(np.arange(side**2), comm.size)[comm.rank]
    A = Matrix.from_csr(comm, sparse.csr_array(sparse.kronsum(line, line))[own], len(own))
    transfers = [Transfer(P) for P in gamg.gamg_prolongations(A, None, 1, 100)]
    operators = list(accumulate(transfers, lambda A, transfer: transfer.galerkin(A), initial=A))
    cycle, error = v_cycles(operators, transfers, SWEEP), np.ones(A.rows)
    for _ in range(10):
        error /= np.sqrt(dot(comm, error, error))
        error -= cycle(A @ error)
    return np.sqrt(dot(comm, error, error)), comm.allreduce(sum(A.csr().nnz for A in operators[1:]))


@pytest.mark.two_ranks
@pytest.mark.parametrize("side", [64, 256])
def test_truncation_saves_entries_and_does_not_slow_the_cycle(side, monkeypatch):
    rate, entries = poisson_cycle(side)
    monkeypatch.setattr(gamg, "SLIGHT", 0.0)
    whole_rate, whole_entries = poisson_cycle(side)
    assert entries < whole_entries
    assert rate <= whole_rate + 0.03 <= 0.55
