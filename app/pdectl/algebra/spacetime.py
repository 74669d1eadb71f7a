"""Space-time operators that keep only their spatial blocks.

A flat vector holds each spatial unknown's values at all steps, one unknown after the other.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import product
from operator import add, iadd

import numpy as np
from scipy.sparse import csr_array

from pdectl.algebra.matrix import Block, Matrix
from pdectl.algebra.stencil import SAME, Stencil, add_combined
from pdectl.runtime.parallel import Array, Comm, anywhere, summed


@dataclass(frozen=True, eq=False)
class Steps:
    """One spatial block for each step: a diagonal, a matrix, or both. Steps may share a matrix."""

    matrices: tuple[Matrix | None, ...]
    diagonal: Array | None = None
    """Lines, or one column for all steps."""

    @classmethod
    def of(cls, comm: Comm, blocks: Sequence[Block]) -> Steps:
        diagonals = [block.diagonal for block in blocks]
        others = (other for other in diagonals if other is not diagonals[0])
        if not anywhere(comm, any(np.any(diagonals[0] != other) for other in others)):
            diagonals = diagonals[:1]
        return cls(tuple(block.matrix for block in blocks), np.stack(diagonals, axis=1))

    @cached_property
    def distinct(self) -> list[Matrix]:
        return [matrix for matrix in dict.fromkeys(self.matrices) if matrix is not None]

    @cached_property
    def shared(self) -> Matrix | None:
        """The matrix of all steps, if they have the same one."""
        return self.matrices[0] if len(set(self.matrices)) == 1 else None

    def at(self, step: int) -> Block:
        """One step's square block."""
        if self.diagonal is None:
            return Block(np.zeros(self.distinct[0].rows), self.matrices[step])
        return Block(self.diagonal[:, step % self.diagonal.shape[1]], self.matrices[step])

    def mapped(self, change: Callable[[Matrix], Matrix]) -> Steps:
        """The changed matrices, without the diagonal."""
        changed = {matrix: change(matrix) for matrix in self.distinct}
        return Steps(tuple(matrix and changed[matrix] for matrix in self.matrices))

    def times(self, lines: Array, *, transposed: bool = False, overwrite: bool = False) -> Array:
        if not self.distinct:
            assert self.diagonal is not None
            return np.asarray(np.multiply(self.diagonal, lines, out=lines if overwrite else None))
        if self.shared is not None:
            matrix = self.shared
            result = matrix.transposed_times(lines) if transposed else matrix @ lines
        else:
            first = self.distinct[0]
            result = np.zeros((first.columns if transposed else first.rows, len(self.matrices)))
            for step, each in enumerate(self.matrices):
                if each is not None:
                    values = lines[:, step]
                    result[:, step] = each.transposed_times(values) if transposed else each @ values
        if self.diagonal is not None:
            add_combined(result, SAME, self.diagonal, SAME, lines)
        return result

    def matrix_diagonals(self, rows: int) -> Array:
        """Lines, or one column for all steps."""
        matrices = self.matrices[:1] if len(set(self.matrices)) == 1 else self.matrices
        return np.stack([m.diagonal if m else np.zeros(rows) for m in matrices], axis=1)


@dataclass(frozen=True, eq=False)
class Term:
    """diag(left) · outerᵀ · blocks · inner · diag(right)."""

    blocks: Steps
    inner: Stencil = SAME
    outer: Stencil = SAME
    left: Array | None = None
    right: Array | None = None

    def add_product(self, values: Array, total: Array) -> None:
        """total += self · values."""
        self._add(values, total, transposed=False)

    def add_transposed_product(self, values: Array, total: Array) -> None:
        replace(self, inner=self.outer, outer=self.inner, left=self.right, right=self.left)._add(
            values, total, transposed=True
        )

    def _add(self, values: Array, total: Array, *, transposed: bool) -> None:
        blocks, inner, shape = self.blocks, self.inner, (-1, len(self.blocks.matrices))
        lines = _product(self.right, values).reshape(shape)
        own = (total if self.left is None else np.zeros(len(total))).reshape(shape)
        if blocks.diagonal is not None:
            add_combined(own, self.outer, blocks.diagonal, inner, lines)
        if blocks.distinct:
            if blocks.shared is None:  # One matrix for all steps commutes with the stencil.
                lines, inner = inner(lines), SAME
            moved = Steps(blocks.matrices).times(lines, transposed=transposed)
            add_combined(own, self.outer, None, inner, moved)
        if self.left is not None:
            total += self.left * own.ravel()

    def absolute(self) -> Term:
        diagonal, left, right = (
            None if part is None else np.abs(part)
            for part in (self.blocks.diagonal, self.left, self.right)
        )
        blocks = replace(self.blocks.mapped(lambda matrix: matrix.absolute), diagonal=diagonal)
        inner, outer = (
            Stencil(*abs(stencil.weights), cyclic=stencil.cyclic)
            for stencil in (self.inner, self.outer)
        )
        return Term(blocks, inner, outer, left, right)


class SpaceTime(Matrix):
    """A sum of terms. It stands in for a ``Matrix`` in products, but has no PETSc matrix."""

    symmetric = False

    def __init__(self, comm: Comm, shape: tuple[int, int], terms: Sequence[Term]) -> None:
        """``shape`` is this rank's share of one step's rows and columns."""
        self.comm, self.shape, self.terms = comm, shape, terms
        self.steps = len(terms[0].blocks.matrices)
        self.rows, self.columns = (self.steps * size for size in shape)

    def __matmul__(self, values: Array) -> Array:
        total = np.zeros(self.rows)
        for term in self.terms:
            term.add_product(values, total)
        return total

    def transposed_times(self, values: Array) -> Array:
        total = np.zeros(self.columns)
        for term in self.terms:
            term.add_transposed_product(values, total)
        return total

    def __add__(self, other: Matrix) -> Matrix:
        if not isinstance(other, SpaceTime):
            return self.assembled + other
        return SpaceTime(self.comm, self.shape, [*self.terms, *other.terms])

    def scaled(self, rows: Array | None = None, columns: Array | None = None) -> SpaceTime:
        terms = [
            replace(
                term,
                left=term.left if rows is None else _product(term.left, rows),
                right=term.right if columns is None else _product(term.right, columns),
            )
            for term in self.terms
        ]
        return SpaceTime(self.comm, self.shape, terms)

    def without_diagonals(self) -> SpaceTime:
        """What is left of its terms without the diagonals that their blocks keep apart."""
        terms = [replace(t, blocks=Steps(t.blocks.matrices)) for t in self.terms]
        return SpaceTime(self.comm, self.shape, [term for term in terms if term.blocks.distinct])

    def only_diagonals(self) -> SpaceTime:
        nothing = (None,) * self.steps
        terms = [replace(t, blocks=replace(t.blocks, matrices=nothing)) for t in self.terms]
        return SpaceTime(self.comm, self.shape, terms)

    def row(self, step: int, x: Array, lags: slice = slice(None)) -> Array:
        """One step's rows of A x, for an operator that looks back in time only.

        Args:
            x: The unknowns as (steps, nodes).
            lags: How far back the steps lie that count. 0 is the step itself.
        """
        total = np.zeros(self.shape[0])
        for term in self.terms:
            weights = term.inner.table(self.steps)[: step + 1, step]
            mixed = [weights[lag] * x[step - lag] for lag in range(len(weights))[lags]]
            if weights[lags].any():
                total += term.blocks.at(step) @ reduce(iadd, mixed)
        return total

    def column(self, step: int, x: Array, lags: slice = slice(None)) -> Array:
        """One step's rows of Aᵀx. The arguments are those of ``row``, with lags that lie ahead."""
        total = np.zeros(self.shape[1])
        for term in self.terms:
            weights = term.inner.table(self.steps)[:, step:].diagonal()
            for lag in range(len(weights))[lags]:
                if weights[lag]:
                    total += weights[lag] * term.blocks.at(step + lag).transposed_times(
                        x[step + lag]
                    )
        return total

    def wraps(self) -> list[tuple[int, Block]]:
        """The steps whose rows look back to the last step, each with its block.

        ``row`` and ``column`` leave those out.
        """
        return [
            (step, term.blocks.at(step).scaled(weight))
            for term in self.terms
            for step, weight in enumerate(term.inner.table(self.steps)[1:].diagonal())
            if term.inner.cyclic and weight
        ]

    @property
    def parts(self) -> list[Matrix | None]:
        return [matrix for term in self.terms for matrix in term.blocks.matrices]

    def padded(self, before: int, size: int) -> Matrix:
        return self.assembled.padded(before, size)

    @cached_property
    def absolute(self) -> SpaceTime:
        """The operator with the absolute values of each term."""
        return SpaceTime(self.comm, self.shape, [term.absolute() for term in self.terms])

    @cached_property
    def diagonal(self) -> Array:
        whole = np.zeros(self.rows)
        for term in self.terms:
            own = np.zeros((self.shape[0], self.steps))
            own += term.blocks.matrix_diagonals(self.shape[0])
            if term.blocks.diagonal is not None:
                own += term.blocks.diagonal
            both = Stencil(*map(np.multiply, term.inner.weights, term.outer.weights))
            whole += _product(term.left, _product(term.right, both.transposed(own).ravel()))
        return whole

    @cached_property
    def mean_diagonal(self) -> Array:
        """Of an operator that looks back in time only, and has no scaled rows or columns."""
        mean = np.zeros(self.shape[0])
        for term in self.terms:
            weights = term.inner.table(self.steps)[0] / self.steps
            for own in (term.blocks.matrix_diagonals(len(mean)), term.blocks.diagonal):
                if own is not None:
                    mean += own @ weights.reshape(own.shape[1], -1).sum(axis=1)
        return mean

    @cached_property
    def pointwise(self) -> bool:
        if any(t.inner.reach or t.outer.reach or t.blocks.diagonal is not None for t in self.terms):
            return False
        by_step = dict.fromkeys(zip(*(term.blocks.matrices for term in self.terms), strict=True))
        groups = ([matrix.absolute for matrix in group if matrix] for group in by_step)
        return all(reduce(add, group).pointwise for group in groups if group)

    @cached_property
    def assembled(self) -> Matrix:
        """All steps in one sparse matrix, for a factorisation."""
        return reduce(add, (self._assemble(t).scaled(t.left, t.right) for t in self.terms))

    def _assemble(self, term: Term) -> Matrix:
        blocks, steps = term.blocks, self.steps
        csr = csr_array((self.rows, summed(self.comm, self.columns)))
        pieces = [
            (
                matrix.csr().tocoo(),
                np.flatnonzero([each is matrix for each in blocks.matrices]),
                1.0,
            )
            for matrix in blocks.distinct
        ]
        if blocks.diagonal is not None:
            unit = Matrix.from_diagonal(self.comm, np.ones(self.shape[0])).csr().tocoo()
            pieces.append((unit, np.arange(steps), blocks.diagonal))  # type: ignore[arg-type]
        lags = (enumerate(stencil.table(steps)) for stencil in (term.outer, term.inner))
        for (up, outer), (back, inner) in product(*lags):
            entries = []
            for coo, at, factor in pieces:
                values = coo.data[:, None] * factor * (outer * inner)[at]
                inside = at >= max(up - term.outer.cyclic, back - term.inner.cyclic)
                rows, columns = (
                    steps * index[:, None] + (at[inside] - lag) % steps
                    for index, lag in zip(coo.coords, (up, back), strict=True)
                )
                entries.append([values[:, inside], rows, columns])
            if entries:
                data, *where = (np.concatenate(part, None) for part in zip(*entries, strict=True))
                csr = csr + csr_array((data, tuple(where)), shape=csr.shape)
        return Matrix.from_csr(self.comm, csr, self.columns)


def by_steps(matrix: Matrix, steps: int) -> SpaceTime:
    """An assembled square matrix that ties no step to another."""
    csr, size = matrix.csr(), matrix.rows // steps
    each = (Matrix.from_csr(matrix.comm, csr[n::steps][:, n::steps], size) for n in range(steps))
    return SpaceTime(matrix.comm, (size, size), [Term(Steps(tuple(each)))])


def in_time(matrix: Matrix | None) -> SpaceTime:
    assert isinstance(matrix, SpaceTime)
    return matrix


def _product(factor: Array | None, values: Array) -> Array:
    return values if factor is None else factor * values
