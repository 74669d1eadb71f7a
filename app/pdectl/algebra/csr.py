"""Between PETSc's matrices and SciPy's, by whole arrays where petsc4py goes row by row."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import pdectl.runtime.stack  # noqa: F401

# isort: split
import numpy as np
from petsc4py import PETSc
from scipy.sparse import csr_array

from pdectl.runtime.kernels import Rows, kernel
from pdectl.runtime.parallel import Array, Comm, offset


def parts_of(matrix: Any) -> list[Rows]:
    """The arrays that an AIJ matrix lives in, where they are known; or else a copy of its rows."""
    return matrix.getAttr("parts") or [Rows(*matrix.getValuesCSR())]


def rows_of(matrix: Any) -> csr_array:
    """A copy of this rank's rows of an AIJ matrix, with global column indices. Not collective."""
    shape = matrix.getLocalSize()[0], matrix.getSize()[1]
    if (parts := matrix.getAttr("parts")) is None:
        whole = Rows(*matrix.getValuesCSR())
    elif len(parts) == 1:
        whole = Rows(*(x.copy() for x in parts[0]))
    else:
        whole = _room(shape[0], len(parts[0].value) + len(parts[1].value))
        _join(parts[0], parts[1], whole, matrix.getOwnershipRangeColumn()[0])
    return csr_array(whole[::-1], shape=shape)


def matrix_of(comm: Comm, csr: csr_array, columns: int, block_size: int) -> Any:
    """An AIJ matrix from this rank's rows, with global column indices.

    Args:
        columns: How many of the columns this rank owns.
    """
    csr.sum_duplicates()
    starts, indices = (x.astype(PETSc.IntType, copy=False) for x in (csr.indptr, csr.indices))
    whole = Rows(*map(np.ascontiguousarray, (starts, indices, csr.data.astype(float, copy=False))))
    if comm.size == 1:
        return _sharing(comm, [Rows(*(x.copy() for x in whole))], columns, block_size)
    first, rows = offset(comm, columns), csr.shape[0]
    own = _count(whole.column, first, first + columns)
    parts = [_room(rows, own), _room(rows, csr.nnz - own)]
    _split(whole, parts[0], parts[1], first, first + columns)
    return _sharing(comm, parts, columns, block_size)


def with_values(matrix: Any, change: Callable[[Array], Array]) -> Any:
    """A matrix of the same pattern, whose entries are a function of this one's. Collective."""
    comm, columns = matrix.comm.tompi4py(), matrix.getLocalSize()[1]
    if (parts := matrix.getAttr("parts")) is None:
        return with_values(matrix_of(comm, rows_of(matrix), columns, 1), change)
    return _sharing(comm, [x._replace(value=change(x.value)) for x in parts], columns, 1)


def _sharing(comm: Comm, parts: list[Rows], columns: int, block_size: int) -> Any:
    """The matrix that lives in these arrays: the rank's own columns, and any others."""
    # PETSc renumbers the other ranks' columns in place.
    arrays = (parts[0], parts[1]._replace(column=parts[1].column.copy())) if parts[1:] else parts[0]
    size = (len(parts[0].start) - 1, None), (columns, None)
    matrix = PETSc.Mat().createAIJWithArrays(size, arrays, block_size, comm=comm)
    matrix.setAttr("parts", parts)
    return matrix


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


@kernel
def _count(columns: Array, first: int, end: int) -> int:
    count = 0
    for j in columns:
        count += first <= j < end
    return count


@kernel
def _join(own: Rows, other: Rows, whole: Rows, first: int) -> None:
    """Undo ``_split``."""
    at = 0
    for i in range(len(own.start) - 1):
        b = other.start[i]
        while b < other.start[i + 1] and other.column[b] < first:
            whole.column[at], whole.value[at], at, b = (
                other.column[b],
                other.value[b],
                at + 1,
                b + 1,
            )
        for a in range(own.start[i], own.start[i + 1]):
            whole.column[at], whole.value[at], at = own.column[a] + first, own.value[a], at + 1
        while b < other.start[i + 1]:
            whole.column[at], whole.value[at], at, b = (
                other.column[b],
                other.value[b],
                at + 1,
                b + 1,
            )
        whole.start[i + 1] = at


@kernel
def zero_small(A: Rows, share: float, in_column: Array, measure: bool) -> None:
    """Zero the entries below this share of their row's largest and of their ``in_column``.

    With ``measure``, those are first raised to the columns' largest entries.
    """
    for k in range(A.start[-1] if measure else 0):
        in_column[A.column[k]] = max(in_column[A.column[k]], abs(A.value[k]))
    for i in range(len(A.start) - 1):
        in_row = 0.0
        for k in range(A.start[i], A.start[i + 1]):
            in_row = max(in_row, abs(A.value[k]))
        for k in range(A.start[i], A.start[i + 1]):
            if abs(A.value[k]) <= share * min(in_row, in_column[A.column[k]]) < np.inf:
                A.value[k] = 0.0
