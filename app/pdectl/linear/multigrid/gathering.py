"""Small levels on fewer ranks, and the coarsest on one.

A level lives on every ``stride``-th rank. Each of those takes the rows of the ranks that follow it,
so the rows keep their numbers, and a prolongation carries the values from one set of ranks to the
next. For a rank that is left out, the hierarchy ends there, in a level without rows.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from mpi4py import MPI
from petsc4py import PETSc
from scipy import sparse

from pdectl.algebra import Matrix
from pdectl.algebra.communicator import team_of
from pdectl.algebra.spacetime import SpaceTime
from pdectl.linear.multigrid.coarsening import Transfer, spatial
from pdectl.runtime.parallel import summed

LEAST, LEAST_IN_TIME = 400, 100
"""Nodes a rank. With fewer, a sweep takes less time than the exchanges around it."""


def gathered(
    operators: Sequence[Matrix], transfers: Sequence[Transfer]
) -> tuple[list[Matrix], list[Transfer]]:
    """This rank's part of a hierarchy that all ranks have built. The finest level stays."""
    comm = operators[0].comm
    strides = [1, *map(_stride, operators[1:-1]), comm.size][: len(operators)]
    operators = [_operator(A, stride) for A, stride in zip(operators, strides, strict=True)]
    depth, kept = sum(comm.rank % stride == 0 for stride in strides), []
    for transfer, A, (above, below) in zip(
        transfers, operators[1:], pairwise(strides), strict=True
    ):
        P = (
            transfer.prolongation
            if below == 1
            else _moved(transfer.prolongation, above, spatial(A).rows)
        )
        kept.append(Transfer(P, team=A.comm if A.comm.size < P.comm.size else None))
    return operators[: depth + 1], kept[:depth]


def clean_up(transfers: Sequence[Transfer]) -> None:
    """PETSc frees dropped objects only when all ranks that hold them ask for it."""
    for transfer in transfers:
        if transfer.team is not None:
            PETSc.garbage_cleanup(transfer.team)


def _stride(A: Matrix) -> int:
    """A power of two, so that each level's ranks are among those of the level above."""
    least = LEAST_IN_TIME if isinstance(A, SpaceTime) else LEAST
    ranks = max(summed(A.comm, spatial(A).rows) // least, 1)
    return 1 << ((A.comm.size - 1) // ranks).bit_length()


def _operator(A: Matrix, stride: int) -> Matrix:
    if stride == 1:
        return A
    if not isinstance(A, SpaceTime):
        return _moved(A, stride)
    terms = [replace(t, blocks=t.blocks.mapped(lambda M: _moved(M, stride))) for t in A.terms]
    some = terms[0].blocks.distinct[0]
    return SpaceTime(some.comm, (some.rows, some.rows), terms)


def _moved(A: Matrix, stride: int, columns: int | None = None) -> Matrix:
    """Move each rank's rows to the last ``stride``-th rank up to it. Collective.

    Without ``columns``, the matrix is square. The communicator may be the user's, on which only a
    collective exchange cannot meet the user's own messages.
    """
    comm, own = A.comm, A.csr()
    taker = comm.rank - comm.rank % stride
    parts = comm.alltoall([own if rank == taker else None for rank in range(comm.size)])
    if comm.rank != taker:
        return Matrix.from_csr(MPI.COMM_SELF, own[:0], 0)
    rows = sparse.vstack(parts[taker : taker + stride], "csr")
    team = team_of(comm, range(0, comm.size, stride))
    return Matrix.from_csr(team, rows, rows.shape[0] if columns is None else columns)
