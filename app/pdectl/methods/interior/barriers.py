"""The inequalities of an interior-point method, each with its slack s > 0 and multiplier z > 0.

Eliminating δs and δz from Newton's equations for  s z = μ m  leaves a force and a stiffness on the
bounded unknown. So the Newton system keeps the shape that all linear solvers know.
"""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from pdectl.parallel import Array


class Barrier(ABC):
    """``change`` is the wanted change of s z."""

    size: int
    index: Array
    weights: Array
    slack: Array
    dual: Array

    @abstractmethod
    def multiplier(self, dual: Array) -> Array: ...

    @abstractmethod
    def stiffness(self) -> Array: ...

    @abstractmethod
    def force(self, values: Array, change: Array) -> Array:
        """The multiplier that Newton predicts if the unknown does not move."""

    @abstractmethod
    def direction(self, values: Array, step: Array, change: Array) -> tuple[Array, Array]:
        """δs and δz for the unknown's ``step``."""

    def moved(self, move: tuple[Array, Array], length: float, least: float) -> tuple[Array, Array]:
        """s and z after a step. Where s z falls below least · m, the one that fell is raised."""
        slack, dual = self.slack + length * move[0], self.dual + length * move[1]
        if least:
            at = np.nonzero((slack * dual < least * self.weights) | (slack <= 0))
            by_slack, by_dual = slack[at] / self.slack[at], dual[at] / self.dual[at]
            product = least * self.weights[at] / (self.slack[at] * self.dual[at])
            kept = np.maximum(np.maximum(by_slack, by_dual), np.sqrt(product))
            slack[at] = self.slack[at] * np.where(by_slack > by_dual, kept, product / kept)
            dual[at] = self.dual[at] * np.where(by_slack > by_dual, product / kept, kept)
        return slack, dual

    def _spread(self, part: Array) -> Array:
        return np.bincount(self.index, part, self.size).astype(float)


class Bound(Barrier):
    """sign · (value − bound) + s = softness · z.

    A softness of 1/γm makes it the Moreau–Yosida penalty.
    """

    def __init__(self, sign: float, bound: Array, weights: Array) -> None:
        self.size, self.index = len(bound), np.flatnonzero(np.isfinite(bound))
        self.sign, self.bound, self.weights = sign, bound[self.index], weights[self.index]
        self.softness = np.zeros(len(self.index))
        self.leeway = 0.0
        """A step may miss the bound by this times δz/z. That caps the stiffness at z / leeway."""

    def centre(
        self, values: Array, multiplier: Array, barrier: float, exchange: Array | float
    ) -> None:
        """Set s z = μ m, and keep the  z − exchange·m·s  of the given values and multipliers."""
        rate, dual = exchange * self.weights, np.maximum(self.sign * multiplier[self.index], 0)
        slack = self.sign * (self.bound - values[self.index]) + self.softness * dual
        lead, product = slack - dual / rate, barrier * self.weights
        larger = (np.abs(lead) + np.sqrt(lead**2 + 4 * product / rate)) / 2
        self.slack = np.where(lead > 0, larger, product / rate / larger)
        self.dual = product / self.slack

    def place(self, slack: Array, barrier: float) -> None:
        self.slack, self.dual = slack, barrier * self.weights / slack

    def gap(self, values: Array) -> Array:
        return np.asarray(self.sign * (self.bound - values[self.index]))

    def multiplier(self, dual: Array) -> Array:
        return self._spread(self.sign * dual)

    def stiffness(self) -> Array:
        return self._spread(self.dual / self._compliance())

    def force(self, values: Array, change: Array) -> Array:
        return self.multiplier(
            self.dual + (change + self.dual * self._miss(values)) / self._compliance()
        )

    def direction(self, values: Array, step: Array, change: Array) -> tuple[Array, Array]:
        miss = self._miss(values) + self.sign * step[self.index]
        dual = (change + self.dual * miss) / self._compliance()
        return (change - self.slack * dual) / self.dual, dual

    def _compliance(self) -> Array:
        return np.asarray(self.slack + self.softness * self.dual + self.leeway)

    def _miss(self, values: Array) -> Array:
        outside = self.sign * (values[self.index] - self.bound)
        return np.asarray(outside + self.slack - self.softness * self.dual)


class Absolute(Barrier):
    """price · |value| as  price · t  with  s = (t − value, t + value)  and  z₁ + z₂ = price."""

    def __init__(self, price: Array, weights: Array, values: Array, barrier: float) -> None:
        self.size, self.index = len(values), np.flatnonzero(price)
        price, weights, values = price[self.index], weights[self.index], values[self.index]
        self.weights = np.stack([weights, weights])
        reach = barrier / price
        # On the central path, written so that nothing cancels.
        small = reach + reach**2 / (np.hypot(reach, values) + np.abs(values))
        self.slack = small + 2 * np.maximum(np.stack([-values, values]), 0)
        self.dual = barrier * self.weights / self.slack

    def moved(self, move: tuple[Array, Array], length: float, least: float) -> tuple[Array, Array]:
        slack, dual = super().moved(move, length, least)
        return slack, dual * (self.dual.sum(axis=0) / dual.sum(axis=0))

    def stiffness(self) -> Array:
        return self._spread(4 / np.sum(self.slack / self.dual, axis=0))

    def force(self, values: Array, change: Array) -> Array:
        return self.multiplier(self.dual + self.direction(values, np.zeros(self.size), change)[1])

    def multiplier(self, dual: Array) -> Array:
        return self._spread(dual[0] - dual[1])

    def direction(self, values: Array, step: Array, change: Array) -> tuple[Array, Array]:
        ratio, wanted = self.slack / self.dual, change / self.dual
        miss = (values + step)[self.index] - (self.slack[1] - self.slack[0]) / 2
        first = (2 * miss + wanted[0] - wanted[1]) / (ratio[0] + ratio[1])
        dual = np.stack([first, -first])
        return wanted - ratio * dual, dual
