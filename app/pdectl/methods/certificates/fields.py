"""The sizes of the terms in each field's equations, for a state of several fields.

Their units differ, so a sum over all rows would hide the field with the smallest numbers. Each
field's residual is measured against the terms of its own rows.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pdectl.algebra import Block, per_weight
from pdectl.parallel import Array, largest, summed
from pdectl.program import Iterate, Linearization, Program

ROUNDING = 8 * np.finfo(float).eps
"""No solver can bring a row's residual below this share of its terms."""
MOST_FORGIVEN = 1e-3
NEGLIGIBLE = 1e-4
"""An unknown whose optimum is zero is measured against this share of what drives it."""

type Product = Callable[[Array], Array]


class Rows(NamedTuple):
    """Of the state's or the adjoint's equation."""

    terms: Array
    """The size of each row."""
    rounding: Array
    magnitudes: Array
    """Of the unknown in each field, with a floor."""


class FieldSizes:
    def __init__(self, program: Program, iterate: Iterate, linear: Linearization) -> None:
        assert program.fields is not None and linear.A.matrix is not None
        self._program, self._iterate, self._linear = program, iterate, linear
        self._of, comm = program.fields, program.comm
        self._masks = [self._of == field for field in range(int(largest(comm, self._of)) + 1)]
        self._absolute = Block(np.abs(linear.A.diagonal), linear.A.matrix.absolute)
        self._moving = ~program.fixed
        pivots = np.abs(linear.A.full_diagonal()) * self._moving
        shares = per_weight(
            self.sums(program.rate * program.weights * (pivots > 0)), self.sums(pivots)
        )
        self._smooth = float(shares[shares > 0].min(initial=1.0))
        """What a second derivative leaves of the smoothest field: about (h / L)²."""

    def sums(self, values: Array) -> Array:
        own = np.bincount(self._of, values, len(self._masks)).astype(float)
        return summed(self._program.comm, own)

    @cached_property
    def misfits(self) -> Array:
        """How far the objective pulls each field."""
        pull = self.sums(np.abs(self._linear.gradient))
        return per_weight(pull, self.sums(self._program.observation))

    @cached_property
    def state(self) -> Rows:
        A, y = self._linear.A, self._iterate.state
        return self._rows(
            A.__matmul__, self._absolute.__matmul__, y, self._linear.load, self.misfits
        )

    def adjoint(self, forces: Array, price: float) -> Rows:
        """``forces`` are the constraints'. ``price`` is that of a control of the present size."""
        program, linear, sizes = self._program, self._linear, self.state.magnitudes
        load = np.abs(linear.gradient) + np.abs(forces)
        load += NEGLIGIBLE * program.observation * sizes[self._of]
        adjoint = self._iterate.adjoint
        rows = self._rows(
            linear.A.transposed_times, self._absolute.transposed_times, adjoint, load, 0 * sizes
        )
        # Where the objective does not pull, the other fields say what a force is worth.
        worth = NEGLIGIBLE * (self.sums(rows.terms) @ sizes + NEGLIGIBLE * price)
        idle = self.sums(np.abs(linear.gradient)) == 0
        floors = per_weight(worth * idle, sizes * self.sums(program.weights))
        return rows._replace(terms=rows.terms + floors[self._of] * program.weights)

    def residual(self, residual: Array, rows: Rows) -> float:
        """The largest relative one, as it is and per conductivity: poor conductors count too."""
        found, whole = [], np.abs(residual)
        excess = np.maximum(whole - rows.rounding, 0)
        for factor in (1.0, self._program.inverse_rate):
            all_of_it, beyond, size = (self.sums(factor * x) for x in (whole, excess, rows.terms))
            error = np.where(all_of_it > MOST_FORGIVEN * size, all_of_it, beyond)
            with np.errstate(divide="ignore", invalid="ignore"):
                found.append(np.where(error == 0, 0, error / np.where(size < np.inf, size, 0)))
        return float(np.nan_to_num(np.max(found), nan=np.inf, posinf=np.inf))

    def least(self, values: Array, touched: Array) -> float:
        """Of the fields' values that are positive: among the ``touched`` ones, if there are any."""
        chosen = values[(self.sums(np.abs(touched)) > 0) & (values > 0)]
        return float(chosen.min() if len(chosen) else values.max())

    @cached_property
    def spreads(self) -> Array:
        """max − min of each field, with floors."""
        comm, y = self._program.comm, self._iterate.state
        high, low = (
            sign * np.array([largest(comm, sign * y[mask]) for mask in self._masks])
            for sign in (1, -1)
        )
        size, drive = np.maximum(high, -low), self.misfits
        floors = 1e-7 * size, 1e-3 * np.minimum(size, drive), 1e-6 * drive
        return np.asarray(
            np.max([high - low, *floors, 1e-2 * self.state.magnitudes * (high == low)], axis=0)
        )

    def balance(self, adjoint: Rows) -> Array:
        """For each unknown: the size of its field's adjoint over that of its state."""
        ratios = per_weight(self.sums(adjoint.terms), self.sums(self.state.terms))
        program, known = self._program, np.isfinite(ratios) & (ratios > 0)
        if not known.all():
            stated = per_weight(
                self.sums(program.observation), self.sums(program.rate * program.weights)
            )
            ratios = np.where(known, ratios, ratios[known].max(initial=0) or stated.max() or 1.0)
        return np.asarray(ratios[self._of])

    def _rows(
        self, A: Product, absolute: Product, unknown: Array, load: Array, drive: Array
    ) -> Rows:
        weights, moving = self._program.weights, self._moving
        volumes = self.sums(weights)
        terms, rounding, reaches = load * moving, 0 * load, []
        for mask, mean in zip(self._masks, self.sums(weights * unknown) / volumes, strict=True):
            own, whole = unknown * mask, absolute(np.abs(unknown) * mask)
            # Another field may enter by a first derivative, which does not see its level.
            varying = absolute(np.abs(own - mean) * mask) + NEGLIGIBLE * whole
            coupled = np.abs(A(own)) + np.sqrt(self._smooth) * varying
            terms += moving * np.where(mask, self._smooth * whole, coupled)
            shares = np.where(mask, self._smooth, np.sqrt(self._smooth))
            reaches.append(moving * shares * absolute(1.0 * mask))
            rounding += ROUNDING * whole
        # What the terms would make of a field: those of its own rows, or for a pressure the others.
        slopes = np.array([self.sums(reach) for reach in reaches])
        responses = np.array([per_weight(self.sums(terms), slope) for slope in slopes])
        own = np.where(slopes.diagonal() > 0, responses.diagonal(), responses.max(axis=1))
        floors = NEGLIGIBLE * (drive + own)
        magnitudes = self.sums(weights * np.abs(unknown)) / volumes + floors
        return Rows(terms + floors @ np.array(reaches), rounding, magnitudes)
