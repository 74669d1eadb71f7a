"""Collective operations on NumPy arrays that are spread over the ranks."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from pdectl.runtime.errors import InputError, Stopped

type Array = NDArray[Any]
type Comm = MPI.Intracomm


def summed[T: (int, float, Array)](comm: Comm, own: T) -> T:
    """The sum of the ranks' numbers; or of their arrays, entry by entry."""
    if comm.size == 1:
        return own
    buffer = np.array(own, float, order="C")  # one type on all ranks, and exact for counts
    comm.Allreduce(MPI.IN_PLACE, buffer)
    if isinstance(own, np.ndarray):
        return buffer.astype(own.dtype, copy=False)
    return type(own)(buffer)


def maxima(comm: Comm, own: Array) -> Array:
    """The entrywise maximum of the ranks' arrays. It keeps a NaN, which MPI's maximum may drop."""
    if comm.size == 1:
        return own
    buffer = np.array([own, np.isnan(own)], float, order="C")
    comm.Allreduce(MPI.IN_PLACE, buffer, MPI.MAX)
    return np.where(buffer[1], np.nan, buffer[0])


def joined(comm: Comm, rows: Array) -> Array:
    """The rows of all ranks, in rank order and on each rank. For a few, such as amplitudes."""
    return np.concatenate(comm.allgather(rows))


def total(comm: Comm, values: Array | float) -> float:
    """The sum of all entries on all ranks."""
    return summed(comm, float(np.sum(values)))


def count(comm: Comm, mask: Array) -> int:
    """The number of true entries on all ranks."""
    return summed(comm, int(np.count_nonzero(mask)))


def largest(comm: Comm, values: Array | float, initial: float = -np.inf) -> float:
    """The maximum over all ranks; NaN if any value is NaN."""
    return float(maxima(comm, np.max(np.asarray(values, float), initial=initial)))


def smallest(comm: Comm, values: Array | float, initial: float = np.inf) -> float:
    return -largest(comm, -float(np.min(np.asarray(values, float), initial=initial)))


def anywhere(comm: Comm, flags: Array | bool) -> bool:
    """Whether any flag is true on any rank."""
    return summed(comm, int(np.any(flags))) > 0


def dot(comm: Comm, left: Array, right: Array) -> float:
    return summed(comm, float(np.vdot(left, right)))


def norm1(comm: Comm, values: Array) -> float:
    return total(comm, np.abs(values))


def offset(comm: Comm, size: int) -> int:
    """Where this rank's ``size`` entries start in the global array."""
    end = np.array(size, np.int64)
    if comm.size > 1:
        comm.Scan(MPI.IN_PLACE, end)
    return int(end) - size


def first_found[T](comm: Comm, found: T | None) -> T | None:
    """The value of the lowest rank whose ``found`` is not None, on every rank."""
    finder = smallest(comm, np.inf if found is None else comm.rank)
    return comm.bcast(found, int(finder)) if finder < comm.size else None


def at_largest[T](comm: Comm, value: float, detail: T) -> tuple[float, T]:
    """The largest of the ranks' values, and the detail that goes with it."""
    best = largest(comm, value)
    found = first_found(comm, (value, detail) if value == best or np.isnan(value) else None)
    assert found is not None
    return found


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
    if found := first_found(comm, failure):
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
        self._received = np.empty_like(self._sent)
        comm.Alltoall(self._sent, self._received)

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
