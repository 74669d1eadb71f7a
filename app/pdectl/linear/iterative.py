"""Solve the whole Newton system by GMRES, given an approximate inverse of its two-field form."""

from __future__ import annotations

import weakref
from abc import ABC, abstractmethod

import numpy as np

from pdectl.linear.condensed import Condensed, TwoFields
from pdectl.linear.low_rank.few_controls import FewControls, are_few
from pdectl.linear.petsc.krylov import MOST_ITERATIONS, gmres
from pdectl.linear.system import KKT, Layout, Solution, Triple
from pdectl.parallel import Array, anywhere

STIFF = 0.9
"""A row is stiff if h or c makes up this share of its weight."""


class Iterative(ABC):
    """A subclass is a ``TwoFieldInverse``."""

    name: str

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._few: FewControls | None = None

    @abstractmethod
    def prepare(self, fields: TwoFields) -> None: ...

    @abstractmethod
    def invert(self, right: Array) -> Array: ...

    @abstractmethod
    def multiply(self, x: Array) -> Array: ...

    def update(self, system: KKT) -> None:
        self._system = system
        if are_few(system):
            self._condensed = Condensed(system)
            self._few = self._few or FewControls(self._layout, weakref.proxy(self))
            self._few.update(system)
        else:
            self._condensed = Condensed(self.approximate(system))
            self.prepare(self._condensed.definite)

    def approximate(self, system: KKT) -> KKT:
        """The system whose two-field form the preconditioner inverts."""
        return system

    def solve(self, right: Triple, tolerance: float) -> Solution:
        return self._solve(right, tolerance, MOST_ITERATIONS)

    def _solve(self, right: Triple, tolerance: float, most: int) -> Solution:
        condensed = self._condensed
        if not (condensed.exact and condensed.system is self._system):
            return self._solve_three_fields(right, tolerance, most)
        operator = self.multiply if condensed.convex else condensed.lumped.__matmul__
        comm, reduced = self._layout.comm, condensed.reduce(right)
        weights = condensed.residual_weights()
        x, iterations, converged = gmres(
            comm, operator, self.invert, reduced, weights, tolerance, most
        )
        # Rows with a huge diagonal count little in GMRES's norm, but what is left in them would
        # reach the control and the multiplier whole. Relaxing them hardly disturbs the others.
        diagonal = np.stack([condensed.definite.h, -condensed.definite.c])
        stiff = np.abs(diagonal) * weights**2 > STIFF
        if anywhere(comm, stiff):
            x[stiff] += (reduced - operator(x))[stiff] / diagonal[stiff]
        return Solution(condensed.expand(x, right), iterations, converged)

    def _solve_three_fields(self, right: Triple, tolerance: float, most: int) -> Solution:
        condensed, system = self._condensed, self._system

        def operator(x: Array) -> Array:
            state, control, adjoint = system @ system.split(x)
            return np.concatenate([state, control * system.free, adjoint])

        def inverse(flat: Array) -> Array:
            r = system.split(flat)
            if self._few is not None:
                return np.concatenate(self._few(r))
            return np.concatenate(condensed.expand(self.invert(condensed.reduce(r)), r))

        x, iterations, converged = gmres(
            self._layout.comm,
            operator,
            inverse,
            np.concatenate([right.state, right.control * system.free, right.adjoint]),
            np.concatenate(condensed.three_field_weights()),
            tolerance,
            most,
        )
        return Solution(system.split(x), iterations, converged)
