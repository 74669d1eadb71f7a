"""Solves with a mixed state's operator, one field after the other.

Each field has its own factors or cycle, and a history is a division. A field comes after those
that it depends on. Where some act on each other, one such sweep preconditions GMRES.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import connected_components, shortest_path

from pdectl.algebra import Block, Matrix, per_weight
from pdectl.algebra.shells import shell_matrix
from pdectl.linear.equation.kept import KeptInverse, NewCycle, Scaled, by_columns, factorizes_once
from pdectl.linear.petsc.krylov import Krylov
from pdectl.linear.system import Layout
from pdectl.program.layout import Field
from pdectl.runtime.parallel import Array, anywhere

INNER = 1e-2
"""The reduction of one field's solve, within a sweep that GMRES corrects."""


def separable(layout: Layout) -> bool:
    """Whether the state is mixed, and each field has an equation of its own."""
    multipliers = any(field.laplacian for field in layout.fields)
    return bool(layout.fields) and not (multipliers or layout.program.gauge)


class FieldByField:
    """It has the methods of a ``KeptInverse``. The layout is that of one step."""

    def __init__(self, layout: Layout, cycle: NewCycle, *, repeated: bool, eager: bool) -> None:
        self._eager = eager
        self._layout, self._fields = layout, layout.program.fields
        self._parts = [_Part(layout, field, cycle, repeated=repeated) for field in layout.fields]
        self._known: Block | None = None
        self._krylov, self._scaled = Krylov(prefix="pde_"), Scaled()
        size = len(layout.program.weights)
        self._shell = shell_matrix(layout.comm, (size, size), self._scaled)

    @property
    def direct(self) -> bool:
        """Whether every field is factorised."""
        return all(part.direct for part in self._parts)

    def renew(self, A: Block) -> None:
        """Take this operator apart. Each field renews its inverse when that pays."""
        known, self._known = self._known, A
        if known is A:
            return
        assert A.matrix is not None
        if known is None or known.matrix is not A.matrix:
            self._sort(A.matrix)
            for part in self._parts:
                part.take(A.matrix)
        for part in self._parts:
            part.own = Block(part.gather @ A.diagonal, part.own.matrix)

    def exact(self, A: Block) -> bool:
        """Never: a sweep over the steps checks the residual."""
        return False

    def solve(self, A: Block, right: Array, reduction: float, *, transposed: bool = False) -> Array:
        """A⁻¹ right or A⁻ᵀ right, with each field's residual reduced by this factor."""
        self.renew(A)
        times = A.transposed_times if transposed else A.__matmul__

        def sweep(load: Array, share: float) -> Array:
            x, left = np.zeros(load.shape), load
            for count, number in enumerate(self._order[:: -1 if transposed else 1]):
                left = load - times(x) if count else left
                x += self._parts[number].solve(
                    left, share, transposed=transposed, eager=self._eager
                )
            return x

        if not self._cyclic:
            return sweep(right, reduction)
        if right.ndim > 1:
            return by_columns(self, A, right, reduction, transposed=transposed)
        # The fields' units differ, so each counts in the size of its own first answer.
        first, diagonal = sweep(right, INNER), np.abs(A.full_diagonal())
        sizes = self._fields.maxima(np.abs(first) * np.sqrt(diagonal))
        rows = per_weight(np.ones(len(right)), np.sqrt(diagonal))
        rows /= self._fields.each(np.where(sizes > 0, sizes, sizes.max() or 1.0))
        self._scaled.weights, self._scaled.times = rows, times
        found = self._krylov.use(self._shell).solve(
            rows * right, lambda b: sweep(b / rows, INNER) / rows, reduction
        )
        return np.asarray(rows * found.x)

    def _sort(self, matrix: Matrix) -> None:
        masks = self._fields.masks()
        needs = np.array([self._fields.maxima(matrix.absolute @ (1.0 * x)) > 0 for x in masks]).T
        needs = np.ascontiguousarray(needs)
        self._cyclic = connected_components(needs, connection="strong")[0] < len(masks)
        self._order = np.argsort(np.isfinite(shortest_path(needs)).sum(axis=1), kind="stable")


class _Part:
    """One field's own block."""

    def __init__(self, layout: Layout, field: Field, cycle: NewCycle, *, repeated: bool) -> None:
        self.gather, self._layout = field.gather, layout.of_field(field)
        self.own = Block(np.zeros(field.gather.rows))
        self.direct = factorizes_once(self._layout, repeated=repeated)
        self._cycle, self._repeated = cycle, repeated
        self._inverse: KeptInverse | None = None

    def take(self, whole: Matrix) -> None:
        """A block that has not changed stays the same object, and so keeps its factors."""
        matrix, known = self.gather.times(whole).times(self.gather.transpose), self.own.matrix
        if known is None or anywhere(whole.comm, (matrix.csr() != known.csr()).nnz > 0):
            self.own = replace(self.own, matrix=matrix)
            self._divides = not anywhere(whole.comm, matrix.row_sums > np.abs(matrix.diagonal))

    def solve(self, load: Array, reduction: float, *, transposed: bool, eager: bool) -> Array:
        right = self.gather @ load
        if self._divides:
            x = (right.T / self.own.full_diagonal()).T
        elif anywhere(self.gather.comm, right != 0):
            self._inverse = self._inverse or KeptInverse(
                self._layout, self._cycle, direct=self.direct, repeated=self._repeated
            )
            if eager:
                self._inverse.renew(self.own)
            x = self._inverse.solve(self.own, right, reduction, transposed=transposed)
        else:
            x = right
        return self.gather.transposed_times(x)
