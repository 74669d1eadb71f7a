"""The reduced model as stages, in which every term of a step reads only that step's stage.

A stage holds the largest violation and the steady controls, which never change; the running sum of
each row that spans many steps; and the controls and coefficients of its last few steps.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.sparse import csr_array

from pdectl.linear.riccati.periodic import PeriodicRiccati
from pdectl.linear.riccati.recursion import Dynamics, Riccati
from pdectl.methods.reduced.galerkin import LAGS, Positions, Rows, Term
from pdectl.program import Entries
from pdectl.runtime.parallel import Array

VIOLATION = 0
"""Its slot."""


@dataclass(frozen=True, eq=False)
class Reduced:
    """The equation and the Hessian on a basis. B and N are ``Galerkin.coupling``'s arrays."""

    positions: Positions
    A: Sequence[Term]
    B: Array
    H: Sequence[Term]
    N: Array | None
    R: Entries
    squares: Rows
    weights: Array
    """Of the squares."""


class Stages:
    """The slots, the dynamics and the curvature for a reduced model with some ``limits``."""

    def __init__(self, model: Reduced, limits: Rows) -> None:
        self._model, self._positions = model, (positions := model.positions)
        self.steps, self._fields = positions.steps, model.B.shape[-1]
        rows = Rows.stacked([limits, model.squares])
        stage, state_lags, control_lags = self._spans(rows)
        long = (state_lags >= LAGS) | (control_lags > 1)
        R_lags = np.abs(np.subtract(*self._steps_of(model.R.row, model.R.column)))
        self._lags = max(
            state_lags[~long].max(initial=0),
            *(max(term.inner.reach, term.outer.reach) for term in model.H),
            *(term.inner.reach - 1 for term in model.A),
            0 if model.N is None else np.flatnonzero(model.N.any(axis=(1, 2, 3))).max(initial=0),
        )
        self._memory = max(control_lags[~long].max(initial=0), R_lags.max(initial=0))
        self.held, self._sums = 1 + positions.steady, int(long.sum())
        self._controls = self.held + self._sums
        self._states = self._controls + (self._memory + 1) * positions.varying
        self.size = self._states + (self._lags + 1) * self._fields
        self.inputs = slice(self._controls, self._controls + positions.varying)
        self.dynamics = self._dynamics()
        dense, stage = self._dense(rows, stage, long), np.where(long, self.steps - 1, stage)
        self.limits, self.stage = dense[: limits.size], stage[: limits.size]
        """The limits' rows, and the stage that each reads."""
        self.curvature = self._curvature(dense[limits.size :], stage[limits.size :])

    def riccati(self) -> Riccati:
        if self._positions.periodic:
            return PeriodicRiccati(self.dynamics, self._controls)
        return Riccati(self.dynamics)

    def state(self, lag: int = 0) -> slice:
        """The slots of the coefficients, so many steps back."""
        return slice(*(self._states + k * self._fields for k in (lag, lag + 1)))

    def control(
        self, unknowns: Array | slice = slice(None), stage: Array | None = None
    ) -> tuple[Array, Array]:
        """The stages and slots of control unknowns: their own, or those in a later ``stage``."""
        step, position = self._positions.step[unknowns], self._positions.position[unknowns]
        stage = np.maximum(step, 0) if stage is None else stage
        return stage, self._slot(position, (stage - step) % self.steps)

    def offsets(self, residual: Array) -> Array:
        """What the equation's reduced residual adds to each stage."""
        offsets = np.zeros((self.steps, self.size))
        offsets[:, self.state()] = -np.einsum("nij,nj->ni", self._inverse, residual)
        return offsets

    def adjoint(self, costates: Array) -> Array:
        """The transpose of ``offsets``."""
        return np.asarray(-np.einsum("nij,ni->nj", self._inverse, costates[:, self.state()]))

    def _slot(self, position: Array, lag: Array | int) -> Array:
        steady, varying = self._positions.steady, self._positions.varying
        return np.where(
            position < steady, 1 + position, self._controls + lag * varying + position - steady
        )

    def _steps_of(self, first: Array, second: Array) -> tuple[Array, Array]:
        """Of pairs of control unknowns. A steady one is at its partner's step."""
        a, b = self._positions.step[first], self._positions.step[second]
        a, b = np.where(a < 0, np.maximum(b, 0), a), np.where(b < 0, np.maximum(a, 0), b)
        wraps = self._positions.periodic * (np.abs(a - b) == self.steps - 1)
        return a - self.steps * (wraps & (a > b)), b - self.steps * (wraps & (b > a))

    def _spans(self, rows: Rows) -> tuple[Array, Array, Array]:
        """Each row's last step, and how far its states and its controls lie behind that."""
        steps = self._positions.step[rows.controls.column]
        parts = (rows.row, rows.step), (rows.controls.row[steps >= 0], steps[steps >= 0])
        stage, *lags = np.zeros((3, rows.size), int)
        for row, step in parts:
            np.maximum.at(stage, row, step)
        for (row, step), own in zip(parts, lags, strict=True):
            np.maximum.at(own, row, stage[row] - step)
        return stage, lags[0], lags[1]

    def _dynamics(self) -> Dynamics:
        model, m, r = self._model, self._positions.varying, self._fields
        reach = max(self._lags, 1, *(term.inner.reach for term in model.A))
        kept = self._controls + self._memory * m
        carried = np.r_[:kept, self._states : self._states + reach * r]
        self._past = m + kept
        """The first column of the coefficients of the step before."""
        T = np.zeros((self.steps, self.size, self.size))
        copies = [(0, m, self._controls), (self._controls, 0, m)]
        copies += [(self._controls + m, m + self._controls, self._memory * m)]
        for row, column, count in [*copies, (self._states + r, self._past, self._lags * r)]:
            T[:, row + np.arange(count), column + np.arange(count)] = 1

        def block(lag: int) -> Array:
            return np.asarray(sum(x.series.times(x.inner.weight(lag)) for x in model.A))

        self._inverse = np.linalg.inv(block(0))
        driven, steady = self._inverse @ model.B[0].swapaxes(1, 2), self._positions.steady
        T[:, self.state(), :m] = driven[..., steady:]
        T[:, self.state(), m + 1 : m + self.held] = driven[..., :steady]
        for lag in range(reach):
            T[:, self.state(), self._past + lag * r :][..., :r] = -self._inverse @ block(lag + 1)
        return Dynamics(T, carried, m, self.held)

    def _dense(self, rows: Rows, stage: Array, long: Array) -> Array:
        """The rows on their stages. The dynamics sum up the earlier steps of a ``long`` one."""
        dense = np.zeros((rows.size, self.size))
        T = self.dynamics.transitions
        last = self.steps - 1
        stage, total = np.where(long, last, stage), self.held + np.cumsum(long) - 1
        dense[long, total[long]] = 1
        summing = long[rows.row] & (rows.step < last)
        for lag in range(self._lags + 1):
            at = ~summing & (stage[rows.row] - rows.step == lag)
            dense[rows.row[at], self.state(lag)] = rows.vector[at]
        past = slice(self._past, self._past + self._fields)
        T[rows.step[summing] + 1, total[rows.row[summing]], past] = rows.vector[summing]

        row, column, value = rows.controls
        step, position = self._positions.step[column], self._positions.position[column]
        at = long[row] & (step >= 0)
        np.add.at(T, (step[at], total[row[at]], position[at] - self._positions.steady), value[at])
        np.add.at(dense, (row[~at], self.control(column[~at], stage[row[~at]])[1]), value[~at])
        return dense

    def _curvature(self, squares: Array, stage: Array) -> Array:
        model, Q = self._model, np.zeros((self.steps, self.size, self.size))
        for series, inner, outer in model.H:
            for a, b in product(range(outer.reach + 1), range(inner.reach + 1)):
                Q[:, self.state(a), self.state(b)] += series.times(
                    outer.weight(a) * inner.weight(b)
                )
        if model.N is not None:
            slots = self._slot(np.arange(self._positions.count), 0)
            for lag, mixed in enumerate(model.N[: self._lags + 1]):
                Q[:, slots, self.state(lag)] += mixed
                Q[:, self.state(lag), slots] += mixed.swapaxes(1, 2)
        later = np.maximum(*self._steps_of(model.R.row, model.R.column))
        rows, columns = (self.control(unknowns, later)[1] for unknowns in model.R[:2])
        np.add.at(Q, (later, rows, columns), model.R.value)
        if len(squares):
            summing = csr_array(
                (model.weights, (stage, np.arange(len(stage)))), (self.steps, len(stage))
            )
            products = np.einsum("ki,kj->kij", squares, squares).reshape(len(squares), -1)
            Q += (summing @ products).reshape(Q.shape)
        return Q
