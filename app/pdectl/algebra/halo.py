"""The exchange of ghost values between neighbouring ranks.

An array of lines has a row for each unknown, and a column for each field or time step.
"""

from __future__ import annotations

from functools import cache

import pdectl.runtime.stack  # noqa: F401

# isort: split
import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy.sparse import csr_array

from pdectl.runtime.kernels import Rows, helper, kernel, rows
from pdectl.runtime.parallel import Array, Comm


class Halo:
    """The lines of other ranks among some global ``columns``; this rank has ``owned`` lines."""

    def __init__(self, comm: Comm, owned: int, columns: Array) -> None:
        starts = np.zeros(comm.size + 1, np.int64)
        comm.Allgather(np.array(owned, np.int64), starts[1:])
        starts = starts.cumsum()
        self._first, self._owned = int(starts[comm.rank]), owned
        self.ghosts = np.unique(columns[self._foreign(columns)])
        self._forest = None
        if comm.size > 1:
            owner = np.searchsorted(starts, self.ghosts, side="right") - 1
            remote = np.stack([owner, self.ghosts - starts[owner]], axis=1)
            self._forest = PETSc.SF().create(comm)
            self._forest.setGraph(owned, None, remote.astype(PETSc.IntType).ravel())

    def local(self, columns: Array) -> Array:
        """The owned lines are numbered first, and the ghosts after them."""
        foreign, local = self._foreign(columns), (columns - self._first).astype(np.int32)
        local[foreign] = self._owned + np.searchsorted(self.ghosts, columns[foreign])
        return np.asarray(local)

    def fetch(self, lines: Array, ghosts: Array | None = None) -> Array:
        """The ghosts' lines; into ``ghosts``, if that contiguous array is given."""
        if ghosts is None:
            ghosts = np.empty((len(self.ghosts), *lines.shape[1:]))
        if self._forest is not None and all(lines.shape[1:]):
            arguments = _line(lines.shape[1:]), np.ascontiguousarray(lines), ghosts, MPI.REPLACE
            self._forest.bcastBegin(*arguments)
            self._forest.bcastEnd(*arguments)
        return ghosts

    def add_back(self, ghosts: Array, lines: Array) -> None:
        if self._forest is not None and all(lines.shape[1:]):
            arguments = _line(lines.shape[1:]), np.ascontiguousarray(ghosts), lines, MPI.SUM
            self._forest.reduceBegin(*arguments)
            self._forest.reduceEnd(*arguments)

    def _foreign(self, columns: Array) -> Array:
        return np.asarray((columns < self._first) | (columns >= self._first + self._owned))


class OnLines:
    """A matrix that is read once for all columns of an array of lines."""

    def __init__(self, comm: Comm, csr: csr_array, owned: int) -> None:
        self._halo = halo = Halo(comm, owned, csr.indices)
        shape = (csr.shape[0], owned + len(halo.ghosts))
        local = csr_array((csr.data, halo.local(csr.indices), csr.indptr), shape=shape)
        own, foreign = local[:, :owned], local[:, owned:]
        self._own, self._shape = rows(own.indptr, own.indices, own.data), own.shape
        self._border = np.flatnonzero(np.diff(foreign.indptr))
        self._foreign, self._parallel = foreign[self._border], comm.size > 1

    def __matmul__(self, lines: Array) -> Array:
        product = np.zeros((self._shape[0], lines.shape[1]))
        self.add_product(lines, product)
        return product

    def add_product(self, lines: Array, total: Array) -> None:
        """``total`` is contiguous."""
        lines = np.ascontiguousarray(lines, float)
        _add_product(self._own, lines, total.reshape(len(total), lines.shape[1]), False)
        if self._parallel:
            total[self._border] += self._foreign @ self._halo.fetch(lines)

    def transposed_times(self, lines: Array) -> Array:
        lines, width = np.ascontiguousarray(lines, float), lines.shape[1]
        product = np.zeros((self._shape[1], width))
        _add_product(self._own, lines, product, True)
        if self._parallel:
            self._halo.add_back(self._foreign.T @ lines[self._border], product)
        return product


def taken(comm: Comm, lines: Array, numbers: Array) -> Array:
    """Of all ranks' lines, those with these global numbers."""
    halo, lines = Halo(comm, len(lines), numbers), np.asarray(lines, float)
    local, found = halo.local(numbers), np.empty((len(numbers), *lines.shape[1:]))
    own = local < len(lines)
    found[own], found[~own] = lines[local[own]], halo.fetch(lines)[local[~own] - len(lines)]
    return found


@cache
def _line(shape: tuple[int, ...]) -> MPI.Datatype:
    width = int(np.prod(shape))
    return MPI.DOUBLE if width == 1 else MPI.DOUBLE.Create_contiguous(width).Commit()


@kernel
def _add_product(A: Rows, x: Array, y: Array, transposed: bool) -> None:
    """y += A x, or y += Aᵀx."""
    if x.shape[1] == 2:
        _add_to_pairs(A, x, y, transposed)
        return
    for i in range(len(A.start) - 1):
        for k in range(A.start[i], A.start[i + 1]):
            value, j = A.value[k], A.column[k]
            source, target = (x[i], y[j]) if transposed else (x[j], y[i])
            for t in range(len(source)):
                target[t] += value * source[t]


@helper
def _add_to_pairs(A: Rows, x: Array, y: Array, transposed: bool) -> None:
    """The same for a state and its adjoint, which stay in registers."""
    for i in range(len(A.start) - 1):
        if transposed:
            state, adjoint = x[i, 0], x[i, 1]
            for k in range(A.start[i], A.start[i + 1]):
                value, j = A.value[k], A.column[k]
                y[j, 0], y[j, 1] = y[j, 0] + value * state, y[j, 1] + value * adjoint
        else:
            state, adjoint = y[i, 0], y[i, 1]
            for k in range(A.start[i], A.start[i + 1]):
                value, j = A.value[k], A.column[k]
                state, adjoint = state + value * x[j, 0], adjoint + value * x[j, 1]
            y[i, 0], y[i, 1] = state, adjoint
