"""Collective operations on NumPy arrays that are spread over the ranks."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from pdectl.errors import InputError, Stopped

type Array = NDArray[Any]
type Comm = MPI.Intracomm


def total(comm: Comm, values: Array | float) -> float:
    return float(comm.allreduce(float(np.sum(values))))


def count(comm: Comm, mask: Array) -> int:
    return int(comm.allreduce(int(np.count_nonzero(mask))))


def largest(comm: Comm, values: Array | float, initial: float = -np.inf) -> float:
    """The maximum over all ranks; NaN if any value is NaN."""
    return float(np.max(comm.allgather(float(np.max(values, initial=initial)))))


def smallest(comm: Comm, values: Array | float, initial: float = np.inf) -> float:
    return -largest(comm, -float(np.min(values, initial=initial)))


def anywhere(comm: Comm, flags: Array | bool) -> bool:
    return bool(comm.allreduce(bool(np.any(flags)), op=MPI.LOR))


def dot(comm: Comm, left: Array, right: Array) -> float:
    return float(comm.allreduce(float(np.vdot(left, right))))


def norm1(comm: Comm, values: Array) -> float:
    return total(comm, np.abs(values))


def offset(comm: Comm, size: int) -> int:
    """Where this rank's ``size`` entries start in the global array."""
    return int(comm.exscan(size) or 0)


@contextmanager
def together(comm: Comm) -> Iterator[None]:
    """Raise on all ranks the bad input or signal that one meets. The block must not communicate."""
    failure: InputError | Stopped | None = None
    try:
        yield
    except InputError as error:
        failure = InputError(str(error), error.key)
    except Stopped as stop:
        failure = stop
    for found in comm.allgather(failure):
        if found:
            raise found from None


def on_root[T](comm: Comm, action: Callable[[], T]) -> T:
    """Run ``action`` on rank 0, and give every rank its result or its ``InputError``."""
    with together(comm):
        result = action() if comm.rank == 0 else None
    shared: T = comm.bcast(result)
    return shared


class Route:
    """Sends the rows of arrays to the ranks that ``destinations`` names, and answers back."""

    def __init__(self, comm: Comm, destinations: Array) -> None:
        self._comm = comm
        self._order = np.argsort(destinations, kind="stable")
        self._sent = np.bincount(destinations, minlength=comm.size)
        self._received = np.array(comm.alltoall(self._sent.tolist()))

    @property
    def senders(self) -> Array:
        """The rank that each received row came from."""
        return np.repeat(np.arange(self._comm.size, dtype=np.int32), self._received)

    def send(self, rows: Array) -> Array:
        return self._exchange(rows[self._order], self._sent, self._received)

    def answer(self, rows: Array) -> Array:
        """Return one row for each received row, in the order in which its sender had it."""
        answers = self._exchange(rows, self._received, self._sent)
        ordered = np.empty_like(answers)
        ordered[self._order] = answers
        return ordered

    def _exchange(self, rows: Array, outgoing: Array, incoming: Array) -> Array:
        width = int(np.prod(rows.shape[1:]))
        result = np.empty((incoming.sum(), *rows.shape[1:]), rows.dtype)
        self._comm.Alltoallv(
            [np.ascontiguousarray(rows), outgoing * width], [result, incoming * width]
        )
        return result
