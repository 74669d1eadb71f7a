"""Between PETSc's matrices and SciPy's, by whole arrays.

petsc4py goes row by row in both directions. On two ranks that takes a sixth of a solve's time.
"""

from __future__ import annotations

import ctypes
from functools import cache
from typing import Any

import pdectl.stack  # noqa: F401

# isort: split
import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy.sparse import csr_array

from pdectl.kernels import Kernels, Pointers, kernels
from pdectl.parallel import Array, Comm, offset

type Parts = tuple[Array, Array, Array]
"""Row starts, columns and values."""

_LIBPETSC = ctypes.CDLL(PETSc.__file__)


def rows_of(matrix: Any) -> csr_array:
    """A copy of this rank's rows of an AIJ matrix, with global column indices."""
    handle, rows = ctypes.c_void_p(matrix.handle), matrix.getLocalSize()[0]
    if matrix.getType() == PETSc.Mat.Type.SEQAIJ:
        whole: Any = tuple(x.copy() for x in _views(handle, rows))
    else:
        *blocks, numbers = _outputs("MatMPIAIJGetSeqAIJ", handle)
        own, other = (_views(block, rows) for block in blocks)
        whole, first = _room(rows, len(own[1]) + len(other[1])), matrix.getOwnershipRangeColumn()[0]
        _kernels().merge(*map(_struct, (whole, own, other)), first, numbers)
    return csr_array(whole[::-1], shape=(rows, matrix.getSize()[1]))


def matrix_of(comm: Comm, csr: csr_array, columns: int, block_size: int) -> Any:
    """From this rank's rows, with global column indices; it owns ``columns`` columns."""
    csr.sum_duplicates()
    starts, indices = (x.astype(PETSc.IntType, copy=False) for x in (csr.indptr, csr.indices))
    rows, whole = csr.shape[0], (starts, indices, csr.data.astype(float, copy=False))
    if comm.size == 1:
        parts: Any = tuple(x.copy() for x in whole)
    else:
        owned = (first := offset(comm, columns)), first + columns
        own = int(_kernels().count_own(_struct(whole), *owned))
        parts = _room(rows, own), _room(rows, csr.nnz - own)
        _kernels().split(*map(_struct, (whole, *parts)), *owned)
    size = (rows, None), (columns, None)
    return PETSc.Mat().createAIJWithArrays(size, parts, block_size, comm=comm)


@cache
def _kernels() -> Kernels:
    """Not collective, as reading a rank's rows is not."""
    return kernels(__file__, MPI.COMM_SELF, WIDE=int(PETSc.IntType == np.int64))


def _room(rows: int, entries: int) -> Parts:
    return np.empty(rows + 1, PETSc.IntType), np.empty(entries, PETSc.IntType), np.empty(entries)


def _struct(parts: Parts) -> Pointers:
    pointers = Pointers(len(parts[0]) - 1, "start", "column", "value")
    pointers.set(start=parts[0], column=parts[1], value=parts[2])
    return pointers


def _outputs(name: str, matrix: ctypes.c_void_p, *unwanted: None) -> list[ctypes.c_void_p]:
    outputs = [ctypes.c_void_p() for _ in range(3)]
    if code := getattr(_LIBPETSC, name)(matrix, *map(ctypes.byref, outputs), *unwanted):
        raise PETSc.Error(code)
    return outputs


def _views(matrix: ctypes.c_void_p, rows: int) -> Parts:
    def view(address: ctypes.c_void_p, length: int, kind: Any) -> Array:
        size = int(length) * np.dtype(kind).itemsize
        return np.frombuffer((ctypes.c_char * size).from_address(address.value or 0), kind)

    starts, columns, values = _outputs("MatSeqAIJGetCSRAndMemType", matrix, None)
    indptr = view(starts, rows + 1, PETSc.IntType)
    return indptr, view(columns, indptr[-1], PETSc.IntType), view(values, indptr[-1], float)
