"""Solve the whole Newton system by GMRES, given an approximate inverse of its two-field form."""

from __future__ import annotations

import weakref
from abc import ABC, abstractmethod
from typing import Protocol

import numpy as np

from pdectl.linear.condensed import Condensed, TwoFields
from pdectl.linear.flexible_gmres import flexible_gmres
from pdectl.linear.low_rank.few_controls import FewControls, has_few_controls
from pdectl.linear.low_rank.few_readings import FewReadings, few_readings, sees_few_nodes
from pdectl.linear.low_rank.pde_solves import factorizes
from pdectl.linear.petsc.krylov import MOST_ITERATIONS
from pdectl.linear.system import KKT, Layout, Solution, Triple
from pdectl.runtime.parallel import Array, Comm, anywhere, norm1, summed

SLIGHT = 0.3
"""A field of a residual with this share of the tolerance is not worth a solve of its own."""


class Whole(Protocol):
    """A preconditioner for all three fields, where the lumped two would not do."""

    def update(self, system: KKT) -> None: ...

    def __call__(self, right: Triple) -> Triple: ...

    def stiffness(self) -> Array:
        """Of each control. It weighs their residuals."""


class Iterative(ABC):
    """A subclass is a ``TwoFieldInverse``."""

    name: str
    may_factorize = False
    """Whether a low-rank problem's A is factorised where it is small."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._whole: Whole | None = None
        self._first, self._unbalanced = True, 0.0
        self._balance: float | Array = 1.0

    @abstractmethod
    def prepare(self, fields: TwoFields) -> None: ...

    @abstractmethod
    def invert(self, right: Array) -> Array: ...

    @abstractmethod
    def multiply(self, x: Array) -> Array: ...

    def search(self, right: Array) -> tuple[Array, Array]:
        x = self.invert(right)
        return x, self.multiply(x)

    def update(self, system: KKT) -> None:
        self._system, self._balance = system, system.balance
        if self._first:
            self._first, self._whole = False, self.whole(system)
        if self._whole is not None:
            self._condensed = Condensed(system)
            self._whole.update(system)
        else:
            self._condensed = self.condense(system)
            self.prepare(self._condensed.definite)

    def whole(self, system: KKT) -> Whole | None:
        layout, inverse = self._layout, weakref.proxy(self)
        if not (layout.amplitudes or sees_few_nodes(layout)):
            return None
        direct = self.may_factorize and factorizes(system.A, layout)
        gauge = layout.program.gauge
        if layout.hats and (
            layout.steps or not direct
        ):  # Only a factorisation solves with such an A.
            return None
        if gauge and anywhere(layout.comm, gauge.on_H != 0):  # A is singular.
            return None
        if has_few_controls(system, layout, direct=direct):
            return FewControls(layout, inverse, direct=direct)
        Q = few_readings(layout, direct=direct) if system.N is None else None
        return FewReadings(Q, layout, inverse, direct=direct) if Q else None

    def condense(self, system: KKT) -> Condensed:
        return Condensed(self.approximate(system))

    def approximate(self, system: KKT) -> KKT:
        """The system whose two-field form the preconditioner inverts."""
        return system

    def solve(self, right: Triple, tolerance: float) -> Solution:
        return self.iterate(right, tolerance, MOST_ITERATIONS)

    def iterate(self, right: Triple, tolerance: float, most: int) -> Solution:
        condensed = self._condensed
        if self._whole or not (condensed.exact and condensed.system is self._system):
            return self._solve_three_fields(right, tolerance, most)
        operator = self.multiply if condensed.convex else condensed.lumped.__matmul__
        search = self.search if condensed.convex else lambda r: (z := self.invert(r), operator(z))
        comm, reduced = self._layout.comm, condensed.reduce(right)
        x, iterations, converged = flexible_gmres(
            comm, operator, search, reduced, condensed.residual_weights(), tolerance, most
        )
        # Rows with a huge diagonal count little in GMRES's norm, but what is left in them would
        # reach the control and the multiplier whole. Relaxing them hardly disturbs the others.
        stiff, diagonal = condensed.stiff_rows
        if anywhere(comm, len(diagonal) > 0):
            x[stiff] += (reduced[stiff] - operator(x)[stiff]) / diagonal
        return Solution(condensed.expand(x, right), iterations, converged)

    def _solve_three_fields(self, right: Triple, tolerance: float, most: int) -> Solution:
        condensed, system, comm = self._condensed, self._system, self._layout.comm
        # However little the state equation weighs here, it is left out only once it was solved.
        unbalanced = norm1(comm, right.adjoint)
        self._unbalanced = max(self._unbalanced, unbalanced)
        slight = SLIGHT * tolerance * (unbalanced <= tolerance * self._unbalanced)

        def operator(x: Array) -> Array:
            state, control, adjoint = system @ system.split(x)
            return np.concatenate([state, control * system.free, adjoint])

        def inverse(flat: Array) -> Array:
            r = system.split(flat)
            if self._whole is not None:
                return np.concatenate(self._whole(_pruned(comm, r, weights, slight)))
            return np.concatenate(condensed.expand(self.invert(condensed.reduce(r)), r))

        weights = condensed.three_field_weights()
        if self._whole is not None:
            weights = weights._replace(control=self._whole.stiffness() ** -0.5)
        x, iterations, converged = flexible_gmres(
            comm,
            operator,
            lambda r: (z := inverse(r), operator(z)),
            np.concatenate([right.state, right.control * system.free, right.adjoint]),
            np.concatenate(weights),
            tolerance,
            most,
        )
        return Solution(system.split(x), iterations, converged)


def _pruned(comm: Comm, right: Triple, weights: Triple, share: float) -> Triple:
    squares = summed(
        comm, np.array([(w * r) @ (w * r) for w, r in zip(weights, right, strict=True)])
    )
    return (
        right._replace(adjoint=0 * right.adjoint)
        if squares[2] < share**2 * squares.sum()
        else right
    )
