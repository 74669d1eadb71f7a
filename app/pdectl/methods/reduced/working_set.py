"""The few rows of the limits that a quadratic programme heeds.

Neighbouring nodes say nearly the same, so each region gives only its worst row of each step.
"""

from __future__ import annotations

import numpy as np

from pdectl.methods.certificates.optimality import Point
from pdectl.methods.reduced.galerkin import Galerkin, Rows
from pdectl.methods.reduced.subproblem import Limits
from pdectl.program import Program
from pdectl.runtime.parallel import Array, anywhere, joined, largest, offset

NEAR, TOUCHING = 0.03, 1e-3
"""Within these shares of its reach, a row joins the set along with broken ones, and stays in it."""
ALL_AT_ONCE = 16
"""So many rows of the last step join for each region."""


class WorkingSet:
    """It works on the ``bounded`` rows alone. Those of each block are lines in time."""

    def __init__(self, program: Program) -> None:
        self._comm, bounds, self._lines = program.comm, program.bounds, []
        for block, first in zip(bounds.blocks, bounds.starts, strict=True):
            width = 1 if len(block.weights) % program.steps else program.steps
            owners = np.flatnonzero((block.weights > 0).reshape(-1, width).any(axis=1))
            self._lines.append(first + width * owners[:, None] + np.arange(width))
        self.bounded = np.concatenate(self._lines, axis=None)
        self._lower, self._upper = bounds.lower[self.bounded], bounds.upper[self.bounded]
        self._stiffness = np.where(bounds.exact[self.bounded], np.inf, 0.0)
        if bounds.soft:
            self._stiffness += bounds.stiffness[self.bounded]
        self._member = np.zeros(len(self.bounded), bool)

    @property
    def rows(self) -> Array:
        """This rank's members, by their numbers among its constraints."""
        return np.asarray(self.bounded[self._member])

    def excess(self, values: Array, reach: Array) -> Array:
        """For the bounded rows, in reaches. It is negative within the bounds."""
        return np.asarray(np.maximum(values - self._upper, self._lower - values) / reach)

    def violation(self, excess: Array) -> float:
        """This rank's largest excess over an exact limit."""
        return float(excess[np.isinf(self._stiffness)].max(initial=0))

    def renew(self, excess: Array, regions: int) -> None:
        """Keep the members that touch their bounds, and add the worst row of each region."""
        self._member &= excess > -TOUCHING
        self._add(excess, regions, -np.inf, -np.inf)

    def widen(self, excess: Array, allowed: float, regions: int) -> bool:
        """Add rows if some are missed by more than its own are, and more than is ``allowed``."""
        violation = largest(self._comm, self.violation(np.where(self._member, excess, 0)))
        excess = excess - violation * np.isinf(self._stiffness)
        if broken := anywhere(self._comm, excess[~self._member] > allowed):
            self._add(np.where(self._member, -np.inf, excess), regions, -NEAR, allowed)
        return broken

    def limits(
        self, point: Point, galerkin: Galerkin, reach: Array, allowed: float, values: Array
    ) -> Limits | None:
        """The members of all ranks, reduced; on rank 0, and None on the others.

        A row within the ``allowed`` share of its reach from a bound is taken to be on it. To mend
        so little would only stir the multipliers.
        """
        comm, slopes, rows, member = self._comm, point.slopes, self.rows, self._member
        starts = np.searchsorted(rows, slopes.starts)
        parts = [
            galerkin.rows(len(own), *block.entries(comm, own - first))
            for block, first, own in zip(
                slopes.blocks, slopes.starts, np.split(rows, starts[1:]), strict=True
            )
        ]
        gaps = np.array([self._lower[member], self._upper[member]]) - values[rows]
        gaps[(np.abs(gaps) <= allowed * reach[member]) & np.isinf(self._stiffness[member])] = 0
        data = *gaps, reach[member], 1 / self._stiffness[member], point.iterate.multiplier[rows]
        gathered = comm.gather(Rows.stacked(parts))
        whole = [joined(comm, x) for x in data]
        return Limits(Rows.stacked(gathered), *whole) if gathered else None

    def multiplier(self, forces: Array, size: int) -> Array:
        """This rank's ``size`` multipliers, from those of all ranks' members."""
        rows, multiplier = self.rows, np.zeros(size)
        multiplier[rows] = forces[offset(self._comm, len(rows)) :][: len(rows)]
        return multiplier

    def _add(self, excess: Array, regions: int, least: float, allowed: float) -> None:
        """A penalty counts wherever it is broken, so all those rows join."""
        self._member |= np.isfinite(self._stiffness) & (excess > max(allowed, 0))
        first, regions = 0, -(-regions // self._comm.size)
        for lines in self._lines:
            count, width = lines.shape
            last = excess[first : first + lines.size].reshape(count, width)[:, -1]
            # Rows that hold at the end alone are few, so more of them join.
            once = np.isinf(excess[first : first + lines.size].reshape(count, width)[:, 0])
            chosen = np.flatnonzero(once & (last > max(least, -1.0)))
            chosen = chosen[np.argsort(-last[chosen])[: regions * ALL_AT_ONCE]]
            self._member[first + width * chosen + width - 1] = True
            for part in np.array_split(np.arange(count), min(regions, count)) if count else ():
                begin = first + width * part[0]
                region = excess[begin : begin + width * len(part)].reshape(-1, width)
                worst = begin + width * region.argmax(axis=0) + np.arange(width)
                self._member[worst] |= excess[worst] > least
            first += lines.size
