"""Constraint blocks with any derivative: budgets, rates, and the nodes of a maximum."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from pdectl.algebra import Matrix
from pdectl.algebra.newton_system import Border
from pdectl.algebra.spacetime import SpaceTime, Steps, Term, by_steps
from pdectl.algebra.stencil import DIFFERENCE
from pdectl.program.constraints import Constraint, Curvature, Entries
from pdectl.runtime.parallel import Array, Comm, joined, largest, offset, summed

LONGEST = 64
"""The most controls in a row whose square is still kept as a sparse matrix."""


@dataclass(frozen=True, eq=False)
class Slopes:
    """D. The rows are ``few`` if they are quantities, not one for each node."""

    by_state: Matrix | None
    by_control: Matrix | None
    sizes: tuple[int, int]
    """This rank's states and controls."""
    few: bool
    steps: int = 1
    """If there are more, each row reads the states of its own step alone."""
    curves: bool = True
    """As for a Border."""

    def times(self, state: Array, control: Array) -> Array:
        pairs = ((self.by_state, state), (self.by_control, control))
        return np.asarray(sum(matrix @ values for matrix, values in pairs if matrix))

    def transposed_times(self, forces: Array) -> tuple[Array, Array]:
        state, control = (
            matrix.transposed_times(forces) if matrix else np.zeros(size)
            for matrix, size in zip((self.by_state, self.by_control), self.sizes, strict=True)
        )
        return state, control

    def entries(self, rows: Array) -> tuple[Entries, Entries]:
        """Some of this rank's rows: by the state, and by the control."""
        return Entries.of(self.by_state, rows), Entries.of(self.by_control, rows)

    def scaled(self, factor: float) -> Slopes:
        state, control = (
            matrix and matrix.scaled(np.full(matrix.rows, factor))
            for matrix in (self.by_state, self.by_control)
        )
        return replace(self, by_state=state, by_control=control)

    def curvature(self, stiffness: Array) -> Curvature:
        state, control = self.by_state, self.by_control
        if self._rows is not None:
            weights = joined(self._any.comm, stiffness)
            return Curvature(borders=(Border(*self._rows, weights, self.curves),))
        H, H_matrix = _squared(state, stiffness)
        if H_matrix is not None and self.steps > 1:
            H_matrix = by_steps(H_matrix, self.steps)
        R, R_matrix = _squared(control, stiffness)
        N = state and control and state.transpose.times(control.scaled(stiffness))
        return Curvature(H, R, N, (), H_matrix, R_matrix)

    @property
    def _any(self) -> Matrix:
        matrix = self.by_state or self.by_control
        assert matrix is not None
        return matrix

    @cached_property
    def _rows(self) -> tuple[csr_array, csr_array] | None:
        """This rank's columns of all rows, if they are dense."""
        comm, rows = self._any.comm, self._any.rows
        if not self.few or (
            self.by_state is None and largest(comm, np.diff(self._any.csr().indptr), 0) <= LONGEST
        ):
            return None
        state, control = (
            csr_array(matrix.transpose.csr().T if matrix else (summed(comm, rows), size))
            for matrix, size in zip((self.by_state, self.by_control), self.sizes, strict=True)
        )
        return state, control


def _squared(D: Matrix | None, stiffness: Array) -> tuple[Array | float, Matrix | None]:
    if D is None:
        return 0.0, None
    if D.transpose.pointwise:
        return D.absolute.transposed_times(stiffness * D.row_sums), None
    return 0.0, D.transpose.times(D.scaled(stiffness))


@dataclass(frozen=True, eq=False)
class Rows(Constraint):
    slopes: Slopes

    def values(self, state: Array, control: Array) -> Array:
        return self.slopes.times(state, control)

    def changes(self, state: Array, control: Array) -> Array:
        pairs = ((self.slopes.by_state, state), (self.slopes.by_control, control))
        return np.asarray(sum(matrix.absolute @ sizes for matrix, sizes in pairs if matrix))

    def on_state(self, multiplier: Array) -> Array:
        return self.slopes.transposed_times(multiplier)[0]

    def on_control(self, multiplier: Array) -> Array:
        return self.slopes.transposed_times(multiplier)[1]

    def curvature(self, stiffness: Array) -> Curvature:
        return self.slopes.curvature(stiffness)

    def entries(self, comm: Comm, rows: Array) -> tuple[Entries, Entries]:
        return self.slopes.entries(rows)

    @property
    def at_states(self) -> bool:
        return self.slopes.by_state is not None and not self.slopes.few


@dataclass(frozen=True, eq=False)
class Changes(Constraint):
    """factor · (uₙ − uₙ₋₁), with u₀ = 0, where all controls are lines in time."""

    comm: Comm
    steps: int
    factor: float

    def values(self, state: Array, control: Array) -> Array:
        return self.factor * DIFFERENCE(control.reshape(-1, self.steps)).ravel()

    def changes(self, state: Array, control: Array) -> Array:
        return self.factor * control

    def on_control(self, multiplier: Array) -> Array:
        return self.factor * DIFFERENCE.transposed(multiplier.reshape(-1, self.steps)).ravel()

    def curvature(self, stiffness: Array) -> Curvature:
        links = self.factor**2 * stiffness.reshape(-1, self.steps)
        term = Term(Steps((None,) * self.steps, links), DIFFERENCE, DIFFERENCE)
        return Curvature(R_matrix=SpaceTime(self.comm, (len(links),) * 2, [term]))

    def entries(self, comm: Comm, rows: Array) -> tuple[Entries, Entries]:
        now, later = offset(comm, len(self.weights)) + rows, np.flatnonzero(rows % self.steps)
        factors = np.repeat([self.factor, -self.factor], [len(rows), len(later)])
        numbers = np.append(np.arange(len(rows)), later)
        return Entries(), Entries(numbers, np.append(now, now[later] - 1), factors)

    @property
    def at_states(self) -> bool:
        return False


@dataclass(frozen=True, eq=False)
class CurvedRows(Constraint):
    """Their second derivatives are part of the model's Hessian."""

    function: Callable[[Array, Array], Array]
    derivative: Callable[[Array, Array], Slopes]

    def values(self, state: Array, control: Array) -> Array:
        return self.function(state, control)

    def at(self, state: Array, control: Array) -> Rows:
        return Rows(
            self.weights, self.lower, self.upper, self.penalty, self.derivative(state, control)
        )

    def curvature(self, stiffness: Array) -> Curvature:
        raise TypeError("Only the derivative at a point has one.")
