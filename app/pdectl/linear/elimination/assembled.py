"""The Newton system as one sparse matrix, where lumping would misrepresent its blocks.

Controls with a diagonal Hessian are eliminated. The others are a third field at the nodes.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pdectl.algebra import Matrix, per_weight
from pdectl.algebra.matrix import interleave
from pdectl.algebra.spacetime import SpaceTime
from pdectl.linear.elimination.compliance import Compliance
from pdectl.linear.elimination.condensed import Condensed, TwoFields
from pdectl.linear.system import KKT, Layout, Triple
from pdectl.runtime.parallel import Array, norm1, total

WIDEST = 64
"""The most nodes that a control of a field acts on."""


@dataclass(frozen=True, eq=False, kw_only=True)
class AssembledFields(TwoFields):
    """The system whose lumped form the base class has."""

    rest: Matrix
    """All of it but A's matrix between the nodes. The fields take turns in its rows."""
    shares: Array | None
    """With a third field: how much of each control the coarser levels may move."""
    derivative: bool
    """Whether B is like a derivative."""


class Assembled(Condensed):
    """Keeps the entries of H, B and N that lumping would drop."""

    def __init__(self, system: KKT, layout: Layout) -> None:
        super().__init__(system)
        self._layout, self._sparse = layout, system.sparse()
        R, nodes = self._sparse.R, layout.control_nodes() if system.R.matrix else None
        kept = np.zeros(system.B.columns, bool)
        if R.matrix is not None and nodes is not None:
            kept = system.free & (R.matrix.row_sums > 0) & (nodes.column_sums > 0)
        self._inverse = Compliance(R, system.free & ~kept, layout)
        self._nodes, self.exact = nodes and nodes.scaled(columns=1.0 * kept), False

    @property
    def fields(self) -> AssembledFields:
        lumped, blocks, R, shares = self.definite, self._blocks(), self._sparse.R, None
        if self._nodes is not None and R.matrix is not None:
            shares = self._nodes @ per_weight(R.matrix.diagonal, R.full_diagonal())
        return AssembledFields(
            lumped.h,
            self.system.A,
            lumped.c,
            rest=interleave(blocks),
            shares=shares,
            derivative=differentiates(self.system.B),
        )

    def comply(self, force: Array) -> Array:
        return self._inverse @ force

    def reduce(self, right: Triple) -> Array:
        pair = super().reduce(right)
        return np.vstack([pair, self._nodes @ right.control]) if self._nodes else pair

    def expand(self, x: Array, right: Triple) -> Triple:
        step = super().expand(x, right)
        if self._nodes is None:
            return step
        return step._replace(control=step.control + self._nodes.transposed_times(x[2]))

    def _blocks(self) -> list[list[Matrix | None]]:
        system, whole, compliance = self._sparse, self.system.A, self._inverse.diagonal
        comm, B, N = system.comm, system.B, system.N
        H, moving = system.H.assembled(comm), _of_columns(B, compliance * self._narrow())
        A = Matrix.from_diagonal(comm, whole.diagonal)
        if isinstance(whole.matrix, SpaceTime):
            A = A + whole.matrix.only_diagonals().assembled
        if N is not None:
            H = H + _of_columns(N, -compliance).times(N.transpose)
            A = A + moving.times(N.transpose)
        C = moving.scaled(np.full(B.rows, -1.0)).times(B.transpose)
        if self._nodes is None:
            return [[H, A.transpose], [A, C]]
        onto = self._nodes.transpose
        mixed, action = N and N.times(onto), B.scaled(np.full(B.rows, -1.0)).times(onto)
        own = self._nodes.times(system.R.assembled(comm)).times(onto)
        return [
            [H, A.transpose, mixed],
            [A, C, action],
            [mixed and mixed.transpose, action.transpose, own],
        ]

    def _narrow(self) -> Array:
        """The controls whose action the matrix takes in. The Krylov method finds the others.

        Beside a field, a wide amplitude would fill the levels, and a tied one mislead them.
        """
        layout, B, R = self._layout, self._sparse.B, self._sparse.R
        narrow = (
            np.diff(B.transpose.csr().indptr) <= WIDEST * (layout.steps or 1) * layout.degree**3
        )
        if R.matrix is not None and not layout.amplitudes:
            narrow[layout.numbers()] &= R.matrix.row_sums[layout.numbers()] == 0
        return np.asarray(narrow | (layout.amplitudes and layout.plain))


def differentiates(B: Matrix) -> bool:
    """Whether the entries in B's columns cancel, as those of a conductivity do."""
    return norm1(B.comm, B.transposed_times(np.ones(B.rows))) < 0.9 * total(B.comm, B.column_sums)


def _of_columns(matrix: Matrix, factors: Array) -> Matrix:
    """Scale the columns, and drop the zeros that would fill a product."""
    csr = matrix.scaled(columns=factors).csr()
    csr.eliminate_zeros()
    return matrix.like(csr)
