"""Solves with the operator of several cases, one case after the other.

Cases with the same operator share its factors or its cycle. They are solved for their loads'
principal patterns, so loads that differ by a few factors take only as many solves. Teams of
ranks take different cases.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from pdectl.algebra import Block, Matrix
from pdectl.algebra.stacking import diagonal_blocks
from pdectl.linear.equation.kept import Inverse, by_columns
from pdectl.linear.equation.teams import Teams
from pdectl.linear.system import Layout
from pdectl.runtime.parallel import Array, anywhere, summed

ROUNDING = 1e-13
"""Operators that differ by less are the same."""


class CaseByCase:
    """It has the methods of a ``KeptInverse``. The layout is that of one step."""

    def __init__(self, layout: Layout, make: Callable[[Layout], Inverse]) -> None:
        """``make`` gives an inverse for one case."""
        assert layout.one_case is not None
        case = replace(layout.one_case, plan=layout.plan, loads=layout.loads)
        self._all, self._count = layout.comm, layout.cases
        self._teams = Teams(case, layout.cases, most=1 if layout.hats else layout.cases)
        self._comm, self._groups = self._teams.comm, Groups(layout.cases, self._teams)
        self._inverses = defaultdict[int, Inverse](partial(make, self._teams.layout(case)))
        self.direct = self._inverses[0].direct

    def renew(self, A: Block) -> None:
        for first, (own, _) in self._groups(A).items():
            self._inverses[first].renew(own)

    def exact(self, A: Block) -> bool:
        each = [self._inverses[first].exact(own) for first, (own, _) in self._groups(A).items()]
        return not anywhere(self._all, not all(each))

    def solve(self, A: Block, right: Array, reduction: float, *, transposed: bool = False) -> Array:
        """A⁻¹ right or A⁻ᵀ right, with a residual that falls by the factor ``reduction``."""
        if right.ndim > 1:
            return by_columns(self, A, right, reduction, transposed=transposed)
        loads = self._teams.deal(right.reshape(self._count, len(right) // self._count))
        found = np.zeros(loads.shape)
        for first, (own, cases) in self._groups(A).items():
            inverse, mixes = self._inverses[first], self._patterns(loads[cases], reduction)
            solved = [
                inverse.solve(own, load, reduction, transposed=transposed)
                for load in mixes.T @ loads[cases]
            ]
            found[cases] = mixes @ np.reshape(solved, (mixes.shape[1], loads.shape[1]))
        return self._teams.collect(found).ravel()

    def _patterns(self, loads: Array, reduction: float) -> Array:
        """Orthonormal mixes of the cases, which hold all but a share of their loads."""
        squares, mixes = np.linalg.eigh(np.nan_to_num(summed(self._comm, loads @ loads.T)))
        # Smaller patterns are lost in the rounding of the squares, so they are tested directly.
        large = squares > max(reduction**2, ROUNDING) * squares[-1]
        rest = summed(self._comm, np.sum((mixes[:, ~large].T @ loads) ** 2, axis=1))
        large[~large] = ~(rest <= max(reduction, ROUNDING) ** 2 * squares[-1])
        return np.asarray(mixes[:, large])


class Groups:
    """Finds the cases of this rank's team that have the same operator."""

    def __init__(self, cases: int, teams: Teams) -> None:
        self._count, self._teams, self._comm = cases, teams, teams.comm
        self._known: Block | None = None
        self._matrices: list[Matrix] = []
        self._groups: dict[int, tuple[Block, list[int]]] = {}

    def __call__(self, A: Block) -> dict[int, tuple[Block, list[int]]]:
        """By the first case that has it: each operator, with all its cases."""
        known, self._known = self._known, A
        if known is A:
            return self._groups
        assert A.matrix is not None
        if known is None or known.matrix is not A.matrix:
            self._matrices = self._split(A.matrix)
        diagonals = self._teams.deal(np.array(np.split(A.diagonal, self._count)))
        before, self._groups = self._groups, {}
        for case, own in enumerate(map(Block, diagonals, self._matrices)):
            first = next((k for k, (x, _) in self._groups.items() if self._same(own, x)), case)
            kept = before[case][0] if case in before and self._same(own, before[case][0]) else own
            self._groups.setdefault(first, (kept, []))[1].append(case)
        return self._groups

    def _split(self, matrix: Matrix) -> list[Matrix]:
        """A case whose matrix equals that of the one before gets the same object."""
        found: list[Matrix] = []
        blocks = self._teams.deal_rows(diagonal_blocks(matrix, self._count))
        for csr, last in zip(blocks, [None, *blocks], strict=False):
            same = last is not None and np.array_equal(csr.indices, last.indices)
            same = same and np.allclose(csr.data, last.data, ROUNDING, 0)  # type: ignore[union-attr]
            new = anywhere(self._comm, not same)
            found.append(Matrix.from_csr(self._comm, csr, csr.shape[0]) if new else found[-1])
        return found

    def _same(self, own: Block, other: Block) -> bool:
        if own.matrix is not other.matrix:
            return False
        return not anywhere(self._comm, not np.allclose(own.diagonal, other.diagonal, ROUNDING, 0))
