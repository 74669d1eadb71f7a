"""What few controls and few readings share: the Newton system shrinks to a small dense one."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property, partial

import numpy as np

from pdectl.algebra import Matrix
from pdectl.linear.elimination.condensed import Condensed, TwoFieldInverse
from pdectl.linear.equation.by_field import separable
from pdectl.linear.equation.kept import Inverse
from pdectl.linear.equation.parts import inverse_for
from pdectl.linear.low_rank.pde_solves import TOLERANCE, PDESolves, pde_solves, regular
from pdectl.linear.system import KKT, Layout, Triple
from pdectl.runtime.parallel import Array, joined, norm1, summed

MOST_UNKNOWNS = 4000
"""The size of the dense system. Every rank factorises it in every step, in about a second."""
MOST_ITERATIVE = 500
"""The solves that its set-up may take, unless A is factorised."""
MOST_ENTRIES = 2e8
"""The numbers in all responses on one rank."""
SLIGHT = 0.3
"""A residual of the state equation with this share of the tolerance is not worth a solve."""


class Reduction(ABC):
    """A preconditioner that is exact but for the error of its solves with A."""

    def __init__(self, layout: Layout, iterative: TwoFieldInverse) -> None:
        self._layout, self._iterative = layout, iterative
        self._known: KKT | None = None
        self._unbalanced = self._slight = 0.0

    @cached_property
    def _in_parts(self) -> Inverse | None:
        """For a stationary operator that is made of cases or fields."""
        layout, direct = self._layout, self._layout.plan["equation"] == "direct"
        if layout.steps or not (layout.one_case or (separable(layout) and not direct)):
            return None
        return inverse_for(layout, self._iterative.another, repeated=False, direct=direct)

    def update(self, system: KKT, condensed: Condensed) -> None:
        known, self._system, self._known = self._known, system, system
        new = known is None or not system.A.equals(known.A)
        if new:
            direct = self._layout.plan["equation"] == "direct"
            if self._in_parts is None:
                self._solves = pde_solves(system.A, self._layout, self._iterative, direct=direct)
            else:
                self._in_parts.renew(A := regular(system.A, self._layout))
                solve = partial(self._in_parts.solve, A, reduction=TOLERANCE)
                self._solves = PDESolves(solve, partial(solve, transposed=True))
        if new or known is None or known.B is not system.B:
            self._respond(system)
        self._factorize(system)
        self._weights = condensed.three_field_weights()._replace(control=self.stiffness() ** -0.5)

    def begin(self, right: Triple, tolerance: float) -> None:
        """Take note of a solve's right side and tolerance."""
        # However little the state equation weighs here, it is left out only once it was solved.
        unbalanced = norm1(self._layout.comm, right.adjoint)
        self._unbalanced = max(self._unbalanced, unbalanced)
        self._slight = SLIGHT * tolerance * (unbalanced <= tolerance * self._unbalanced)

    def __call__(self, right: Triple) -> Triple:
        weighted = (w * r for w, r in zip(self._weights, right, strict=True))
        squares = summed(self._layout.comm, np.array([x @ x for x in weighted]))
        slight = squares[2] < self._slight**2 * squares.sum()
        return self._solve(right._replace(adjoint=0 * right.adjoint) if slight else right)

    @abstractmethod
    def _solve(self, right: Triple) -> Triple: ...

    @abstractmethod
    def stiffness(self) -> Array:
        """The reduced Hessian's diagonal, for this rank's controls."""

    @abstractmethod
    def _respond(self, system: KKT) -> None: ...

    @abstractmethod
    def _factorize(self, system: KKT) -> None: ...


def affordable(layout: Layout, count: int, length: int, *, direct: bool) -> bool:
    """Whether ``count`` dense unknowns are few enough, if each has ``length`` entries."""
    solves, entries = count // (layout.steps or 1), count * length / layout.comm.size
    return (
        0 < count <= MOST_UNKNOWNS
        and entries <= MOST_ENTRIES
        and (direct or solves <= MOST_ITERATIVE)
    )


def dense(matrix: Matrix) -> Array:
    """The whole matrix as an array, on every rank."""
    return joined(matrix.comm, matrix.csr().toarray())
