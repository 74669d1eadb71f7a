"""A multigrid level whose sweeps run in ``smoother.c``."""

from __future__ import annotations

import ctypes
from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy.sparse import csr_array

from pdectl.algebra import Matrix
from pdectl.jit import compile_library
from pdectl.linear.multigrid.damping import Ceiling, give
from pdectl.parallel import Array, Comm

_POINTERS = ("start", "middle", "column", "a", "at", "h", "diagonal", "c", "give")


class _Arguments(ctypes.Structure):
    _fields_ = (("n", ctypes.c_int64), *((name, ctypes.c_void_p) for name in _POINTERS))


class CompiledLevel:
    def __init__(self, A: Matrix) -> None:
        self._library, self._A = _library(A.comm), A
        csr, ghosts = _off_diagonal(A)
        n = A.rows
        rows = np.repeat(np.arange(n, dtype=np.int32), np.diff(csr.indptr))
        start = csr.indptr.astype(np.int32)
        a = np.ascontiguousarray(csr.data.real)
        self._arguments, self._arrays = _Arguments(n), dict[str, Array]()
        self._set(
            start=start,
            middle=(start[:-1] + np.bincount(rows[csr.indices < rows], minlength=n)).astype(
                np.int32
            ),
            column=csr.indices.astype(np.int32),
            a=a,
            at=a if A.symmetric else np.ascontiguousarray(csr.data.imag),
        )
        self._padded = np.zeros((n + len(ghosts), 2))
        self._work, self._residual = np.empty(2 * n), np.empty((2, n))
        self._halo = _halo(A, ghosts) if A.comm.size > 1 else None
        self.x = self._padded[:n].T

    def update(self, h: Array, shift: Array, c: Array, ceiling: Ceiling) -> None:
        self._set(h=np.asarray(h, float), diagonal=self._A.diagonal + shift, c=np.asarray(c, float))
        self._arguments.give = None
        if (damping := give(self._A, h, shift, c, ceiling)) is not None:
            self._set(give=damping)

    def smooth(self, right: Array, *, from_zero: bool) -> None:
        if from_zero:
            self._padded[self._A.rows :] = 0
        else:
            self._exchange()
        self._call(self._library.sweep, right, self._padded, self._work, int(from_zero))

    def residual(self, right: Array) -> Array:
        self._exchange()
        self._call(self._library.residual, right, self._padded, self._residual)
        return self._residual

    def multiply(self, x: Array) -> Array:
        self.x[:] = x
        self._exchange()
        self._call(self._library.residual, None, self._padded, self._residual)
        return self._residual

    def _set(self, **arrays: Array) -> None:
        for name, array in arrays.items():
            self._arrays[name] = kept = np.ascontiguousarray(array)
            setattr(self._arguments, name, kept.ctypes.data)

    def _call(self, kernel: Callable[..., int], *arguments: Array | int | None) -> None:
        plain = [
            np.ascontiguousarray(x).ctypes if isinstance(x, np.ndarray) else x for x in arguments
        ]
        kernel(ctypes.byref(self._arguments), *plain)

    def _exchange(self) -> None:
        if self._halo is not None:
            pairs = self._padded.view(complex)
            self._halo.bcastBegin(MPI.C_DOUBLE_COMPLEX, pairs, pairs, MPI.REPLACE)
            self._halo.bcastEnd(MPI.C_DOUBLE_COMPLEX, pairs, pairs, MPI.REPLACE)


def _library(comm: Comm) -> ctypes.CDLL:
    return _load(compile_library(Path(__file__).with_name("smoother.c").read_text(), comm))


@cache
def _load(path: Path) -> ctypes.CDLL:
    return ctypes.CDLL(str(path))


def _off_diagonal(A: Matrix) -> tuple[csr_array, Array]:
    """A + iAᵀ without its diagonal, in local columns; and the ghosts' global indices."""
    csr = A.csr() if A.symmetric else A.csr() + 1j * A.transpose.csr()
    first, last = A.petsc.getOwnershipRange()
    foreign = (csr.indices < first) | (csr.indices >= last)
    ghosts, ghost = np.unique(csr.indices[foreign], return_inverse=True)
    columns = csr.indices - np.int32(first)
    columns[foreign] = A.rows + ghost
    csr.data[columns == np.repeat(np.arange(A.rows, dtype=np.int32), np.diff(csr.indptr))] = 0
    local = csr_array((csr.data, columns, csr.indptr), shape=(A.rows, A.rows + len(ghosts)))
    local.eliminate_zeros()
    local.sort_indices()
    return local, ghosts


def _halo(A: Matrix, ghosts: Array) -> PETSc.SF:
    starts, size = A.petsc.getOwnershipRanges(), A.rows + len(ghosts)
    owner = np.searchsorted(starts, ghosts, side="right") - 1
    local, remote = np.arange(A.rows, size), np.stack([owner, ghosts - starts[owner]], axis=1)
    halo = PETSc.SF().create(A.comm)
    halo.setGraph(size, local.astype(PETSc.IntType), remote.astype(PETSc.IntType).ravel())
    return halo
