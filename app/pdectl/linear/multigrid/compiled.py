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
from pdectl.linear.multigrid.damping import give
from pdectl.parallel import Array, Comm

_POINTERS = ("start", "middle", "column", "a", "at", "h", "diagonal", "c", "give")


class _Arguments(ctypes.Structure):
    _fields_ = (
        ("n", ctypes.c_int64),
        ("stride", ctypes.c_int64),
        *((name, ctypes.c_void_p) for name in _POINTERS),
    )


class CompiledLevel:
    def __init__(self, A: Matrix) -> None:
        self._library, self._A = _library(A.comm), A
        csr, ghosts = _off_diagonal(A)
        n, stride = A.rows, A.rows + len(ghosts)
        rows = np.repeat(np.arange(n, dtype=np.int32), np.diff(csr.indptr))
        start = csr.indptr.astype(np.int32)
        a = np.ascontiguousarray(csr.data.real)
        self._arguments, self._arrays = _Arguments(n, stride), dict[str, Array]()
        self._set(
            start=start,
            middle=(start[:-1] + np.bincount(rows[csr.indices < rows], minlength=n)).astype(
                np.int32
            ),
            column=csr.indices.astype(np.int32),
            a=a,
            at=a if A.symmetric else np.ascontiguousarray(csr.data.imag),
        )
        self._padded, self._work, self._residual = (
            np.zeros((2, stride)),
            np.empty(2 * n),
            np.empty((2, n)),
        )
        self._halo = _halo(A, ghosts) if A.comm.size > 1 else None
        self.x = self._padded[:, :n]

    def update(self, h: Array, shift: Array, c: Array) -> None:
        self._set(h=np.asarray(h, float), diagonal=self._A.diagonal + shift, c=np.asarray(c, float))
        self._arguments.give = None
        if (damping := give(self._A, h, shift, c)) is not None:
            self._set(give=damping)

    def smooth(self, right: Array, *, from_zero: bool) -> None:
        if from_zero:
            self._padded[:, self.x.shape[1] :] = 0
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
            self._halo.bcastBegin(MPI.DOUBLE, self._padded, self._padded, MPI.REPLACE)
            self._halo.bcastEnd(MPI.DOUBLE, self._padded, self._padded, MPI.REPLACE)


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
    """Fills the ghosts of both fields in one exchange."""
    starts, stride = A.petsc.getOwnershipRanges(), A.rows + len(ghosts)
    owner = np.searchsorted(starts, ghosts, side="right") - 1
    index, strides = ghosts - starts[owner], np.array(A.comm.allgather(stride))
    local = np.concatenate([np.arange(A.rows, stride), stride + np.arange(A.rows, stride)])
    remote = np.stack([np.tile(owner, 2), np.concatenate([index, index + strides[owner]])], axis=1)
    halo = PETSc.SF().create(A.comm)
    halo.setGraph(2 * stride, local.astype(PETSc.IntType), remote.astype(PETSc.IntType).ravel())
    return halo
