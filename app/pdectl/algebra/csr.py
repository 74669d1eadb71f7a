"""Between PETSc's matrices and SciPy's, by whole arrays where petsc4py goes row by row."""

from __future__ import annotations

from typing import Any

import pdectl.runtime.stack  # noqa: F401

# isort: split
import numpy as np
from petsc4py import PETSc
from scipy.sparse import csr_array

from pdectl.runtime.kernels import Rows, kernel
from pdectl.runtime.parallel import Comm, offset


def rows_of(matrix: Any) -> csr_array:
    """A copy of this rank's rows of an AIJ matrix, with global column indices. Not collective."""
    shape = matrix.getLocalSize()[0], matrix.getSize()[1]
    return csr_array(matrix.getValuesCSR()[::-1], shape=shape)


def matrix_of(comm: Comm, csr: csr_array, columns: int, block_size: int) -> Any:
    """From this rank's rows, with global column indices; it owns ``columns`` columns."""
    csr.sum_duplicates()
    starts, indices = (x.astype(PETSc.IntType, copy=False) for x in (csr.indptr, csr.indices))
    rows, whole = csr.shape[0], Rows(starts, indices, csr.data.astype(float, copy=False))
    if comm.size == 1:
        parts: Any = tuple(x.copy() for x in whole)
    else:
        first = offset(comm, columns)
        own = np.count_nonzero((indices >= first) & (indices < first + columns))
        parts = _room(rows, own), _room(rows, csr.nnz - own)
        _split(Rows(*map(np.ascontiguousarray, whole)), parts[0], parts[1], first, first + columns)
    size = (rows, None), (columns, None)
    return PETSc.Mat().createAIJWithArrays(size, parts, block_size, comm=comm)


def _room(rows: int, entries: Any) -> Rows:
    starts, columns = np.zeros(rows + 1, PETSc.IntType), np.empty(entries, PETSc.IntType)
    return Rows(starts, columns, np.empty(entries))


@kernel
def _split(whole: Rows, own: Rows, other: Rows, first: int, end: int) -> None:
    """Part the rows as PETSc keeps them: into the columns from ``first`` to ``end``, and others."""
    a = b = 0
    for i in range(len(whole.start) - 1):
        for k in range(whole.start[i], whole.start[i + 1]):
            j = whole.column[k]
            if first <= j < end:
                own.column[a], own.value[a] = j - first, whole.value[k]
                a += 1
            else:
                other.column[b], other.value[b] = j, whole.value[k]
                b += 1
        own.start[i + 1], other.start[i + 1] = a, b
