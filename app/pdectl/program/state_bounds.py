"""Bounds at the nodes: on the state, or on Lavrentiev's  state + ε control."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pdectl.algebra import Matrix, compact
from pdectl.program.constraints import Constraint, Curvature, Entries
from pdectl.runtime.parallel import Array, Comm, offset


@dataclass(frozen=True, eq=False)
class StateBounds(Constraint):
    penalty: float | None = None

    def values(self, state: Array, control: Array) -> Array:
        return state

    def changes(self, state: Array, control: Array) -> Array:
        return self.values(state, control)

    def on_state(self, multiplier: Array) -> Array:
        return multiplier

    def curvature(self, stiffness: Array) -> Curvature:
        return Curvature(H=stiffness)

    def entries(self, comm: Comm, rows: Array) -> tuple[Entries, Entries]:
        states = offset(comm, len(self.weights)) + rows
        own = Entries(np.arange(len(rows)), states, np.ones(len(rows)))
        return own, Entries.of(self.by_control, rows)

    def without(self, fixed: Array) -> Self:
        """Exact bounds are dropped where no step can change the value."""
        if self.penalty is not None:
            return self
        idle = fixed if self.by_control is None else fixed & (self.by_control.row_sums == 0)
        if not self.weights[idle].any():
            return self
        lower, upper = np.where(idle, -np.inf, self.lower), np.where(idle, np.inf, self.upper)
        weights, lower, upper = map(compact, (self.weights * ~idle, lower, upper))
        return replace(self, weights=weights, lower=lower, upper=upper)


@dataclass(frozen=True, eq=False, kw_only=True)
class LavrentievBounds(StateBounds):
    epsilon: Matrix
    """From each control to its node."""

    def values(self, state: Array, control: Array) -> Array:
        return np.asarray(state + self.epsilon @ control)

    def on_control(self, multiplier: Array) -> Array:
        return self.epsilon.transposed_times(multiplier)

    def curvature(self, stiffness: Array) -> Curvature:
        R = self.epsilon.column_sums * self.epsilon.transposed_times(stiffness)
        return Curvature(stiffness, R, self.epsilon.scaled(stiffness))

    @property
    def by_control(self) -> Matrix:
        return self.epsilon
