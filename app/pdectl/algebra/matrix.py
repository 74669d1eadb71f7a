"""Sparse matrices, and square blocks whose diagonal is kept apart."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pdectl.runtime.stack  # noqa: F401

# isort: split
import numpy as np
from petsc4py import PETSc
from scipy.sparse import csr_array

from pdectl.algebra.csr import matrix_of, parts_of, rows_of, with_values, zero_small
from pdectl.algebra.halo import OnLines
from pdectl.runtime.kernels import Rows
from pdectl.runtime.parallel import Array, Comm, anywhere, offset, summed

ROUNDING = 1e-14
"""Entries this far below their row's largest are what cancellation left of a zero."""
LONG = 4000
"""PETSc's product takes the square of a row's length, so longer rows are multiplied as columns."""


class Matrix:
    """A distributed sparse matrix that is not changed once it is made. It acts on lines too."""

    def __init__(self, petsc: Any) -> None:
        self.petsc = petsc
        self.comm: Comm = petsc.comm.tompi4py()
        self.rows, self.columns = petsc.getLocalSize()

    @classmethod
    def from_csr(cls, comm: Comm, csr: csr_array, columns: int, block_size: int = 1) -> Matrix:
        """From this rank's rows, with global column indices; it owns ``columns`` columns."""
        return cls(matrix_of(comm, csr, columns, block_size))

    @classmethod
    def from_diagonal(cls, comm: Comm, values: Array) -> Matrix:
        size, first = len(values), offset(comm, len(values))
        rows = np.arange(size + 1)
        csr = csr_array((values, rows[:-1] + first, rows), shape=(size, summed(comm, size)))
        return cls.from_csr(comm, csr, size)

    @classmethod
    def from_own(cls, comm: Comm, csr: csr_array) -> Matrix:
        """A block diagonal matrix, from this rank's square block."""
        size = csr.shape[0]
        entries = csr.data, csr.indices + offset(comm, size), csr.indptr
        return cls.from_csr(comm, csr_array(entries, shape=(size, summed(comm, size))), size)

    def csr(self) -> csr_array:
        """A copy of this rank's rows, with global column indices."""
        return rows_of(self.petsc)

    def like(self, csr: csr_array) -> Matrix:
        return Matrix.from_csr(self.comm, csr, self.columns)

    def __matmul__(self, values: Array) -> Array:
        if values.ndim > 1:
            return self.on_lines @ values
        return self._multiply(self.petsc.mult, *self._vectors, values)

    def transposed_times(self, values: Array) -> Array:
        if values.ndim > 1:
            return self.on_lines.transposed_times(values)
        return self._multiply(self.petsc.multTranspose, *self._vectors[::-1], values)

    def __add__(self, other: Matrix) -> Matrix:
        return self.like(self.csr() + other.assembled.csr())

    def times(self, other: Matrix) -> Matrix:
        if self.petsc.getInfo()["nz_used"] <= LONG * self.petsc.getSize()[0]:
            return Matrix(self.petsc.matMult(other.petsc))
        return Matrix(other.transpose.petsc.matMult(self.transpose.petsc)).transpose

    def scaled(self, rows: Array | None = None, columns: Array | None = None) -> Matrix:
        """diag(rows) · self · diag(columns)."""
        # A copy in known arrays, which PETSc scales in place, gives its rows back faster.
        copy = (
            with_values(self.petsc, np.copy) if self.petsc.getAttr("parts") else self.petsc.copy()
        )
        left, right = (None if side is None else self.vector(side) for side in (rows, columns))
        copy.diagonalScale(left, right)
        return Matrix(copy)

    def pruned(self) -> Matrix:
        """A copy without the entries that are zero up to rounding."""
        return self.like(prune(self.csr()))

    def padded(self, before: int, size: int) -> Matrix:
        """Embed it as a diagonal block among ``size`` rows here, ``before`` of them ahead."""
        pick = picking(self.comm, before + np.arange(self.rows), size)
        return pick.transpose.times(self).times(pick)

    @property
    def assembled(self) -> Matrix:
        """The same operator with a PETSc matrix of its own."""
        return self

    @property
    def parts(self) -> list[Matrix | None]:
        """The spatial matrices that it is made of."""
        return [self]

    def vector(self, values: Array) -> Any:
        return as_vector(self.comm, values)

    @cached_property
    def transpose(self) -> Matrix:
        return Matrix(self.petsc.transpose(PETSc.Mat()))

    @cached_property
    def absolute(self) -> Matrix:
        """The matrix of the entries' absolute values."""
        negative = anywhere(self.comm, any(np.any(x.value < 0) for x in parts_of(self.petsc)))
        return Matrix(with_values(self.petsc, np.abs) if negative else self.petsc)

    @cached_property
    def diagonal(self) -> Array:
        return np.array(self.petsc.getDiagonal().array)

    @property
    def mean_diagonal(self) -> Array:
        """Over the time steps, of which this has one."""
        return self.diagonal

    @cached_property
    def with_diagonal(self) -> Matrix:
        """The same matrix, with its diagonal's zeros stored too."""
        if not anywhere(self.comm, self.diagonal == 0):
            return Matrix(self.petsc)
        own, zeros = self.csr().tocoo(), Matrix.from_diagonal(self.comm, np.zeros(self.rows)).csr()
        places = np.hstack([own.coords, zeros.tocoo().coords])
        return self.like(csr_array((np.append(own.data, zeros.data), tuple(places)), own.shape))

    @cached_property
    def row_sums(self) -> Array:
        """The sum of the absolute values in each row."""
        return self.absolute @ np.ones(self.columns)

    @cached_property
    def column_sums(self) -> Array:
        """The sum of the absolute values in each column."""
        return self.absolute.transposed_times(np.ones(self.rows))

    @cached_property
    def symmetric(self) -> bool:
        """Whether it equals its transpose up to rounding, judged by one random product."""
        probe = np.random.default_rng(self.comm.rank).random(self.rows)
        gap = np.abs(self @ probe - self.transposed_times(probe))
        return not anywhere(self.comm, gap > 1e-11 * np.abs(self.diagonal))

    @cached_property
    def pointwise(self) -> bool:
        """Whether no column has more than one entry."""
        pattern = Matrix(with_values(self.petsc, lambda values: 1.0 * (values != 0)))
        return not anywhere(self.comm, pattern.transposed_times(np.ones(self.rows)) > 1)

    @cached_property
    def on_lines(self) -> OnLines:
        return OnLines(self.comm, self.csr(), self.columns)

    @cached_property
    def _vectors(self) -> tuple[Any, Any]:
        source, result = self.petsc.createVecs()
        return source, result

    @staticmethod
    def _multiply(product: Callable[..., None], source: Any, result: Any, values: Array) -> Array:
        values, answer = np.ascontiguousarray(values, float), np.empty(result.getLocalSize())
        source.placeArray(values)
        result.placeArray(answer)
        try:
            product(source, result)
        finally:
            source.resetArray()
            result.resetArray()
        return answer


@dataclass(frozen=True, eq=False)
class Block:
    """A square block, diag(diagonal) + matrix.

    Newton steps mostly change the diagonal alone. A solver that finds the same ``matrix`` object
    again keeps what it has built from it.
    """

    diagonal: Array
    matrix: Matrix | None = None

    def __matmul__(self, values: Array) -> Array:
        if self.matrix is None:
            return np.asarray((self.diagonal * values.T).T)
        return add_scaled(self.matrix @ values, self.diagonal, values)

    def transposed_times(self, values: Array) -> Array:
        if self.matrix is None or self.matrix.symmetric:
            return self @ values
        return add_scaled(self.matrix.transposed_times(values), self.diagonal, values)

    def __add__(self, other: Block) -> Block:
        return Block(self.diagonal + other.diagonal, add(self.matrix, other.matrix))

    def shifted(self, diagonal: Array | float) -> Block:
        return Block(self.diagonal + diagonal, self.matrix)

    def scaled(self, factor: float) -> Block:
        matrix = self.matrix and self.matrix.scaled(np.full(self.matrix.rows, factor))
        return Block(factor * self.diagonal, matrix)

    def lumped(self) -> Array:
        """The row sums."""
        return self.diagonal if self.matrix is None else self @ np.ones_like(self.diagonal)

    def full_diagonal(self) -> Array:
        return self.diagonal if self.matrix is None else self.diagonal + self.matrix.diagonal

    def pivots(self, steps: int) -> Array:
        """The size of each node's diagonal entries, as the mean over so many time steps."""
        own = self.diagonal if steps == 1 else self.diagonal.reshape(-1, steps).mean(axis=1)
        return np.asarray(np.abs(own + (self.matrix.mean_diagonal if self.matrix else 0.0)))

    def size(self) -> Array:
        """The row sums; or the diagonal, where they cancel as a derivative's do."""
        if self.matrix is None:
            return self.diagonal
        sums, own = self.lumped(), self.full_diagonal()
        return np.where(np.abs(own) > np.abs(sums), own, sums)

    def ignores_constants(self) -> bool:
        """Whether it is singular as an insulated problem's operator is."""
        assert self.matrix is not None
        return not anywhere(self.matrix.comm, np.abs(self.lumped()) > 1e-13 * self.matrix.row_sums)

    def equals(self, other: Block | None) -> bool:
        """Whether what was built from the ``other`` still serves."""
        if other is None or self.matrix is None or other.matrix is not self.matrix:
            return False
        return not anywhere(self.matrix.comm, other.diagonal != self.diagonal)

    def assembled(self, comm: Comm) -> Matrix:
        """The block as a new matrix, in which every diagonal entry is stored."""
        if self.matrix is None:
            return Matrix.from_diagonal(comm, self.diagonal)
        whole = self.matrix.assembled.with_diagonal.petsc.copy()
        whole.setDiagonal(as_vector(comm, self.diagonal), PETSc.InsertMode.ADD_VALUES)
        return Matrix(whole)


def add(left: Matrix | None, right: Matrix | None) -> Matrix | None:
    """The sum, where None stands for zero."""
    return left + right if left and right else left or right


def add_scaled(total: Array, factors: Array, values: Array) -> Array:
    """Add diag(factors) · values to ``total``, in place."""
    if stored(factors).any():
        total += (factors * values.T).T
    return total


def picking(comm: Comm, entries: Array, size: int) -> Matrix:
    """Takes these of each rank's ``size`` entries."""
    columns, starts = offset(comm, size) + entries, np.arange(len(entries) + 1)
    shape = (len(entries), summed(comm, size))
    return Matrix.from_csr(comm, csr_array((np.ones(len(entries)), columns, starts), shape), size)


def per_weight(values: Array, weights: Array) -> Array:
    """values / weights, and zero where the weight is."""
    return np.asarray(
        np.divide(values, weights, out=np.zeros(np.shape(values)), where=weights != 0)
    )


def compact(values: Array) -> Array:
    """Where all entries are equal, a read-only view of one. In time, each array counts."""
    alike = len(values) > 1 and values[0] == values[-1] and np.all(stored(values) == values[0])
    return np.broadcast_to(values[0], values.shape) if alike else values


def stored(values: Array) -> Array:
    """The entries that ``compact`` has kept. They broadcast to all."""
    return values[:1] if values.strides[0] == 0 else values


def zeros(size: int) -> Array:
    """Read-only, and ``compact``."""
    return np.broadcast_to(0.0, size)


def as_vector(comm: Comm, values: Array) -> Any:
    """A PETSc vector, which shares the memory of contiguous ``values``."""
    values = np.ascontiguousarray(values, float).ravel()
    return PETSc.Vec().createWithArray(values, size=(len(values), None), comm=comm)


def prune(csr: csr_array, share: float = ROUNDING, *, columns: bool = False) -> csr_array:
    """Drop, in place, the entries below this share of their row's largest; and with ``columns``,
    of their column's too."""
    largest = np.full(csr.shape[1], 0.0 if columns else np.inf)
    zero_small(Rows(csr.indptr, csr.indices, csr.data), share, largest, columns)
    csr.eliminate_zeros()
    return csr


def interleaved(matrix: Matrix, copies: int) -> Matrix:
    """matrix ⊗ I: it acts on each of ``copies`` interleaved fields."""
    if copies == 1:
        return matrix
    csr = matrix.csr()
    wide = csr[np.repeat(np.arange(matrix.rows), copies)]
    field = np.repeat(np.tile(np.arange(copies, dtype=np.int32), matrix.rows), np.diff(wide.indptr))
    shape = (copies * matrix.rows, copies * csr.shape[1])
    wide = csr_array((wide.data, copies * wide.indices + field, wide.indptr), shape=shape)
    return Matrix.from_csr(matrix.comm, wide, copies * matrix.columns)


def interleave(blocks: Sequence[Sequence[Matrix | None]]) -> Matrix:
    """One matrix of equally shaped blocks, whose fields take turns in its rows and columns."""
    count, some = len(blocks), next(block for row in blocks for block in row if block)
    shape = (count * some.rows, count * some.petsc.getSize()[1])
    whole = csr_array(shape)
    for (i, j), block in np.ndenumerate(np.array(blocks)):
        if block is not None:
            csr = block.csr()
            starts = np.repeat(csr.indptr, count)[count - 1 - i :][: shape[0] + 1]
            whole = whole + csr_array((csr.data, count * csr.indices + j, starts), shape=shape)
    return Matrix.from_csr(some.comm, whole, count * some.columns)
