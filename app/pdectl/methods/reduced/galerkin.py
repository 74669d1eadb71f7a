"""A program's derivatives with its states confined to a basis, step by step.

The reduced unknowns of a step have *positions*: the steady controls, those that vary, and then the
basis's coefficients. All that is computed here is the same on every rank.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pdectl.algebra import Block, Matrix, per_weight
from pdectl.algebra.halo import taken
from pdectl.algebra.skeleton import skeleton
from pdectl.algebra.spacetime import Steps, in_time
from pdectl.algebra.stencil import SAME, Stencil
from pdectl.linear.equation.basis import Basis
from pdectl.program import Entries, Program
from pdectl.runtime.parallel import Array, Comm, joined, offset, summed

LAGS = 3
"""No operator ties a step to more than the two before it."""
ACCURACY = 3e-7
"""Of the few diagonals that stand for those of all steps."""


class Positions:
    """The step and the position of each control unknown, in the order of all ranks."""

    def __init__(self, program: Program) -> None:
        comm, blocks, self.steps = program.comm, program.control.blocks, program.steps
        self.periodic = program.periodic
        own = [np.arange(len(x.weights)) % x.steps - (x.steps == 1) for x in blocks]
        self.step = joined(comm, np.concatenate(own))
        """−1 for a steady one."""
        steady, firsts = self.step < 0, self.step == 0
        self.steady, self.varying = int(steady.sum()), int(firsts.sum())
        self.count = self.steady + self.varying
        self.position = np.where(steady, steady.cumsum(), self.steady + firsts.cumsum()) - 1
        first = offset(comm, size := len(program.control.weights))
        self.mine = slice(first, first + size)
        self.by_step = lru_cache(1)(self._by_step)

    def _by_step(self, matrix: Matrix) -> list[csr_array]:
        """For each lag of the state behind the control: (steps · positions, this rank's nodes).

        The matrix has the states as rows and the controls as columns.
        """
        coo = matrix.assembled.csr().tocoo()
        node, step = np.divmod(coo.row, self.steps)
        stage = np.maximum(step, self.step[coo.col])
        row = stage * self.count + self.position[coo.col]
        shape = (self.steps * self.count, matrix.rows // self.steps)
        lags = (stage - step == lag for lag in range(LAGS))
        return [csr_array((coo.data[at], (row[at], node[at])), shape) for at in lags]


class Series(NamedTuple):
    """A small matrix for each step: Σₖ mixes[k, step] · matrices[k]."""

    matrices: Array
    mixes: Array

    def times(self, weights: Array) -> Array:
        """All steps' matrices, each with its weight."""
        count, size, _ = self.matrices.shape
        flat = csr_array((self.mixes * weights).T) @ self.matrices.reshape(count, size * size)
        return np.asarray(flat).reshape(-1, size, size)


class Term(NamedTuple):
    """outerᵀ · series · inner, as in a space-time operator."""

    series: Series
    inner: Stencil
    outer: Stencil


class Rows(NamedTuple):
    """Reduced rows, as their parts: a vector on each step's coefficients, and single controls."""

    size: int
    row: Array
    step: Array
    vector: Array
    controls: Entries

    @classmethod
    def stacked(cls, parts: Sequence[Rows]) -> Rows:
        firsts = np.cumsum([0, *(part.size for part in parts)])
        shifted = [
            (x.row + first, x.step, x.vector, x.controls.row + first, *x.controls[1:])
            for x, first in zip(parts, firsts, strict=False)
        ]
        row, step, vector, *controls = map(np.concatenate, zip(*shifted, strict=True))
        return cls(int(firsts[-1]), row, step, vector, Entries(*controls))


class Galerkin:
    """Projects onto a basis, which must not change while it is in use."""

    def __init__(self, basis: Basis, positions: Positions) -> None:
        self.basis, self.positions, self.steps = basis, positions, positions.steps
        self._comm: Comm = basis.comm

    def lines(self, coefficients: Array) -> Array:
        """The states of all steps, from (steps, fields)."""
        return np.asarray(self.basis.fields @ coefficients.T).ravel()

    def tested(self, forces: Array) -> Array:
        """The transpose of ``lines``."""
        return self.basis.tested(forces.reshape(-1, self.steps)).T

    def equation(self, A: Block) -> list[Term]:
        return self.square(A)

    def square(self, block: Block) -> list[Term]:
        """The terms of an operator from all steps' states to them."""
        diagonal = Steps((None,) * self.steps, block.diagonal.reshape(-1, self.steps))
        terms = in_time(block.matrix).terms if block.matrix else ()
        found = [Term(self._series(diagonal), SAME, SAME)]
        found += [Term(self._series(term.blocks), term.inner, term.outer) for term in terms]
        return [term for term in found if len(term.series.matrices)]

    def coupling(self, by_step: Sequence[csr_array]) -> Array:
        """(lags, steps, positions, fields), from what ``Positions.by_step`` gives."""
        shape = (self.steps, self.positions.count, len(self.basis))
        return summed(
            self._comm, np.array([(x @ self.basis.fields).reshape(shape) for x in by_step])
        )

    def rows(self, count: int, by_state: Entries, by_control: Entries) -> Rows:
        """The ``count`` rows that this rank has these entries of."""
        node, step = np.divmod(by_state.column, self.steps)
        nodes, local = np.unique(node, return_inverse=True)
        keys, pair = np.unique(
            by_state.row.astype(np.int64) * self.steps + step, return_inverse=True
        )
        sums = csr_array((by_state.value, (pair, local)), (len(keys), len(nodes)))
        vectors = sums @ taken(self._comm, self.basis.fields, nodes)
        return Rows(count, *np.divmod(keys, self.steps), vectors, by_control)

    @cached_property
    def _empty(self) -> Array:
        return np.zeros((0, len(self.basis), len(self.basis)))

    def _series(self, blocks: Steps) -> Series:
        fields, numbers = self.basis.fields, {matrix: k for k, matrix in enumerate(blocks.distinct)}
        matrices = [fields.T @ (matrix @ fields) for matrix in numbers]
        which = [numbers[matrix] if matrix else -1 for matrix in blocks.matrices]
        mixes = 1.0 * (np.arange(len(numbers))[:, None] == which)
        if blocks.diagonal is not None:
            nodes = np.flatnonzero(blocks.diagonal.any(axis=1))
            lines, part = blocks.diagonal[nodes], fields[nodes]
            sizes = np.maximum(lines.max(axis=1), -lines.min(axis=1))
            lines *= per_weight(np.ones(len(sizes)), sizes)[:, None]
            diagonals, shares = skeleton(self._comm, lines, ACCURACY, each=True)
            matrices += [part.T @ ((sizes * diagonal)[:, None] * part) for diagonal in diagonals.T]
            mixes = np.vstack([mixes, np.broadcast_to(shares, (len(shares), self.steps))])
        return Series(summed(self._comm, np.array(matrices)) if matrices else self._empty, mixes)
