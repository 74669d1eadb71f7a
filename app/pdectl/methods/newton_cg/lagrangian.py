"""The augmented Lagrangian: Moreau–Yosida penalties, shifted by the multipliers.

    limits:           force = κ · excess(values + λ / κ)
    total variation:  force = the nearest allowed tension to  q + κ · differences

See Conn, Gould and Toint, A globally convergent augmented Lagrangian algorithm for optimization
with general constraints and simple bounds; and Ito and Kunisch, An active set strategy based on the
augmented Lagrangian formulation for image restoration.
"""

from __future__ import annotations

import numpy as np

from pdectl.algebra import Matrix, per_weight
from pdectl.linear.factors import SMALL, Factors
from pdectl.methods.certificates.optimality import Point
from pdectl.methods.scales import Reach
from pdectl.program.variation import Variation
from pdectl.runtime.parallel import Array, count, dot, largest, total

FIRST, TAUT = 20.0, 100.0
"""κ at first: of one row, in the work for a reach; and of a difference, in its price over that."""
STIFFER, ENOUGH, LAG, STIFFEST = 2.0, 0.5, 3.0, 1e12
"""κ grows by the first, where an error falls to no less than the second, while the multipliers'
move is worth the third times a step's gain. With less, stiff rows would be stiffened further."""
SWING = 0.1
"""Takes the place of LAG for a budget's move that undoes the last."""
FEW = 16
"""A block with so few rows is made of budgets."""


class Limits:
    def __init__(self, point: Point, reach: Reach) -> None:
        self._bounds = bounds = point.program.bounds
        self._comm, rows = point.comm, np.where(reach.rows > 0, reach.rows, 1.0)
        held = bounds.split(bounds.weights > 0)
        counts = np.array([max(count(point.comm, x), 1) for x in held])
        self.budgets = counts <= FEW
        """Which blocks are."""
        shares = np.concatenate([x / n**0.75 for x, n in zip(held, counts, strict=True)])
        self._first = FIRST * reach.work * shares / rows**2
        self.stiffness = np.where(bounds.exact, self._first, bounds.stiffness)
        self.multiplier = point.iterate.multiplier * bounds.exact
        self._errors, self._move = np.full(len(held), np.inf), 0 * self.multiplier

    def force(self, values: Array) -> Array:
        shifted = values + per_weight(self.multiplier, self.stiffness)
        return np.asarray(self.stiffness * self._bounds.excess(shifted))

    def value(self, values: Array) -> float:
        force, known = self.force(values), self.multiplier
        return dot(self._comm, force - known, per_weight(force + known, self.stiffness)) / 2

    def remainder(self, values: Array, change: Array) -> float:
        """The change of ``value`` beyond its first order, written so that nothing cancels."""
        bounds, shifted = self._bounds, values + per_weight(self.multiplier, self.stiffness)
        before, after = bounds.excess(shifted), bounds.excess(shifted + change)
        crossed = (after**2 - before**2) / 2 - before * change
        return dot(self._comm, self.stiffness, np.where(before * after > 0, change**2 / 2, crossed))

    def errors(self, values: Array, ranges: Array) -> Array:
        """For each block: how far its rows are from where their multipliers want them."""
        moves = per_weight(self.force(values) - self.multiplier, self.stiffness * ranges)
        parts = self._bounds.split(np.abs(moves) * self._bounds.exact)
        return np.array([largest(self._comm, part, 0.0) for part in parts])

    def update(self, promised: Array, ranges: Array, gain: float, allowed: float) -> bool:
        """Take the forces at the values that a step has ``promised`` for multipliers.

        The step's ``gain`` tells which blocks lag. Returns False if they seem out of reach.
        """
        errors, bounds, known = self.errors(promised, ranges), self._bounds, self.multiplier
        self.multiplier = self.force(promised) * bounds.exact
        move = self.multiplier - known
        worth, onward = (
            np.array(
                [total(self._comm, x) for x in bounds.split(per_weight(move * y, self.stiffness))]
            )
            for y in (move, self._move)
        )
        # Multipliers that swing to and fro give back all that the steps gain.
        slow = worth > np.where((onward < 0) & self.budgets, SWING, LAG) * gain
        slow &= errors > np.maximum(ENOUGH * self._errors, allowed)
        self._move = move
        factors = np.where(slow, STIFFER, np.where(errors < allowed / 10, 1 / STIFFER, 1.0))
        stiffness = np.maximum(self.stiffness * bounds.for_each(factors.tolist()), self._first)
        self.stiffness = np.where(bounds.exact, stiffness, self.stiffness)
        self._errors = errors
        growth = per_weight(self.stiffness * bounds.exact, self._first)
        return largest(self._comm, growth, 0.0) < STIFFEST


class Tension:
    """The same for the total variation. Its penalty is Huber's function."""

    def __init__(self, variation: Variation, point: Point, sizes: Array) -> None:
        self.variation, self._comm = variation, point.comm
        self.factors = Factors("variation_", 10 * SMALL)
        """Those of the preconditioner that holds its ``curvature``."""
        spans = variation.lengths(variation.D.absolute @ sizes)
        self.stiffness = TAUT * per_weight(variation.prices, spans)
        known = point.iterate.tension
        self.multiplier, self._gap = 0 * spans if known is None else known, np.inf

    def force(self, differences: Array) -> Array:
        return self.variation.limited(self._shifted(differences))

    def value(self, differences: Array) -> float:
        force = self.force(differences)
        slack = per_weight((force - self.multiplier) ** 2, self.stiffness) / 2
        return total(self._comm, force * differences - slack)

    def remainder(self, differences: Array, change: Array) -> float:
        """As for the limits."""
        shifted = self._shifted(differences + change)
        before, after = self.force(differences), self.variation.limited(shifted)
        moved = after - before
        return total(self._comm, per_weight(moved * (shifted - after + moved / 2), self.stiffness))

    def curvature(self, differences: Array) -> Matrix:
        """Where a tension is at its limit, it yields along itself as the multiplier lets it.

        That is the primal-dual linearisation of Chan, Golub and Mulet, A nonlinear primal-dual
        method for total variation-based image restoration.
        """
        variation, shifted = self.variation, self._shifted(differences)
        lengths, prices = variation.lengths(shifted), variation.prices
        stiffness = self.stiffness * prices / np.maximum(lengths, prices)
        direction = per_weight(shifted, lengths) * (lengths > prices)
        agreed = np.bincount(variation.groups, direction * self.multiplier / prices)
        along = variation.along(direction * np.sqrt(stiffness * agreed[variation.groups].clip(0)))
        D = variation.D
        return D.transpose.times(D.scaled(stiffness)) + along.transpose.times(
            along.scaled(-np.ones(along.rows))
        )

    def update(self, differences: Array, gain: float, gap: float, allowed: float) -> None:
        """As for the limits, with the ``gap`` for their error."""
        known, self.multiplier = self.multiplier, self.force(differences)
        worth = total(self._comm, per_weight((self.multiplier - known) ** 2, self.stiffness))
        if gap > max(ENOUGH * self._gap, allowed / 2) and worth > LAG * gain:
            self.stiffness = STIFFER * self.stiffness
        elif gap < allowed / 100:  # It would only magnify the rounding.
            self.stiffness = self.stiffness / STIFFER
        self._gap = gap

    def _shifted(self, differences: Array) -> Array:
        return np.asarray(self.multiplier + self.stiffness * differences)
