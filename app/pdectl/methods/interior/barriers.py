"""The inequalities of an interior-point method, each with its slack s > 0 and multiplier z > 0.

Eliminating δs and δz from Newton's equations for  s z = μ m  leaves a force and a stiffness on the
bounded unknown. So the Newton system keeps the shape that all linear solvers know.
"""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from pdectl.methods.constants import CAUTIOUS_FRACTION, CENTRAL, FRACTION, OFF_CENTRE
from pdectl.runtime.kernels import kernel, reduction
from pdectl.runtime.parallel import Array

type Move = tuple[Array, Array]
"""δs and δz."""


class Barrier(ABC):
    """``change`` is the wanted change of s z."""

    weights: Array
    slack: Array
    dual: Array

    def __init__(self, where: Array) -> None:
        self.size = len(where)
        self.index: Array | slice = np.s_[:] if where.all() else np.flatnonzero(where)

    @abstractmethod
    def multiplier(self, dual: Array) -> Array: ...

    @abstractmethod
    def linearize(self, values: Array) -> Array:
        """Prepares ``force`` and ``direction``, and returns the stiffness."""

    @abstractmethod
    def force(self, change: Array) -> Array:
        """The multiplier that Newton predicts if the unknown does not move."""

    @abstractmethod
    def direction(self, step: Array, change: Array) -> Move:
        """δs and δz for the unknown's ``step``."""

    def merit(self, pair: Move, barrier: float) -> float:
        """This rank's share of the barrier problem's objective, for these s and z."""
        return -barrier * float(np.vdot(self.weights, np.log(pair[0])))

    def slope(self, move: Move, barrier: float) -> float:
        """The derivative of ``merit`` along a step."""
        return -barrier * float(np.vdot(self.weights, move[0] / self.slack))

    def products(self, move: Move | None = None, length: float = 0.0) -> float:
        """This rank's Σ |s z|, now or after a step."""
        return _products(*self._step(move or (self.slack, self.dual)), float(length))

    def fall(self, values: Array, move: Array) -> float:
        """The largest share of the values that a whole step takes away."""
        return _fall(values.ravel(), move.ravel())

    def lost(self, move: Move, lengths: Array) -> Array:
        """For each of the falling lengths, this rank's Σ |s z| where s or z turns negative."""
        _lost(*self._step(move), lengths, sums := np.zeros(len(lengths)))
        return sums

    def moved(self, move: Move, length: float, least: float) -> Move:
        """s and z after a step. Where s z falls below least · m, the one that fell is raised."""
        pair = np.empty(self.slack.shape), np.empty(self.dual.shape)
        slack, dual, weights = pair[0].ravel(), pair[1].ravel(), self.weights.ravel()
        _move(*self._step(move), float(length), float(least), weights, slack, dual)
        return pair

    def tried(self, move: Move, length: float, barrier: float, *, convex: bool) -> Move:
        """s and z at a trial point of a nonlinear problem, whose μ is ``barrier``."""
        return self.moved(move, length, CENTRAL * barrier)

    def _step(self, move: Move) -> tuple[Array, Array, Array, Array]:
        return self.slack.ravel(), self.dual.ravel(), move[0].ravel(), move[1].ravel()

    def _spread(self, part: Array) -> Array:
        if isinstance(self.index, slice):
            return part
        whole = np.zeros(self.size)
        whole[self.index] = part
        return whole


class Bound(Barrier):
    """sign · (value − bound) + s = softness · z.

    A softness of 1/γm makes it the Moreau–Yosida penalty.
    """

    def __init__(self, sign: float, bound: Array, weights: Array) -> None:
        super().__init__(np.isfinite(bound))
        self.sign, self.bound, self.weights = sign, bound[self.index], weights[self.index]
        self.softness: Array | float = 0.0
        self.leeway: Array | float = 0.0
        """A step may miss the bound by this times δz/z. That caps the stiffness at z / leeway."""
        self.pardoned: Array | float = 0.0
        """1 where a miss within the leeway may stay. Where the state lies flat along its bound and
        no control is free, mending it would only move the active set about, step after step."""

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

    def tried(self, move: Move, length: float, barrier: float, *, convex: bool) -> Move:
        # The filter does not see the multiplier, so one that rises does so at once.
        dual = self.dual + np.where(move[1] > 0, 1.0, length) * move[1]
        dual = np.maximum(dual, (1 - FRACTION) * self.dual)
        fraction, central = FRACTION if convex else CAUTIOUS_FRACTION, barrier * self.weights
        slack = np.maximum(self.slack + length * move[0], (1 - fraction) * self.slack)
        least = np.minimum(max(1 - length, 0.5) * self.slack, CENTRAL * central / dual)
        slack = np.maximum(slack, least)
        most = np.inf if convex else OFF_CENTRE * central / slack
        return slack, np.clip(dual, CENTRAL * central / slack, most)

    def missed(self, values: Array, pair: Move) -> Array:
        """The residual of its equation, for these s and z."""
        miss = pair[0] - self.gap(values)
        return miss - self.softness * pair[1] if isinstance(self.softness, np.ndarray) else miss

    def settled(self, values: Array, slack: Array, barrier: float) -> Array:
        """The slack that is best for these values: under a penalty, that of the central path.

        An exact bound's is widened to the gap, which lowers both its residual and its barrier.
        """
        gap, product = self.gap(values), self.softness * barrier * self.weights
        if not isinstance(self.softness, np.ndarray):
            return np.maximum(slack, gap)
        larger = (np.abs(gap) + np.sqrt(gap**2 + 4 * product)) / 2
        return np.where(
            product > 0, np.where(gap > 0, larger, product / larger), np.maximum(slack, gap)
        )

    def multiplier(self, dual: Array) -> Array:
        return self._spread(self.sign * dual)

    def linearize(self, values: Array) -> Array:
        self._compliance = self.slack + self.leeway
        self.miss = self.missed(values, (self.slack, self.dual))
        self.miss -= self.pardoned * np.clip(self.miss, -self.leeway, self.leeway)
        if isinstance(self.softness, np.ndarray):
            self._compliance += self.softness * self.dual
        return self._spread(self.dual / self._compliance)

    def force(self, change: Array) -> Array:
        return self.multiplier(self.dual + (change + self.dual * self.miss) / self._compliance)

    def direction(self, step: Array, change: Array) -> Move:
        miss = self.miss + self.sign * step[self.index]
        dual = (change + self.dual * miss) / self._compliance
        return (change - self.slack * dual) / self.dual, dual


class Absolute(Barrier):
    """price · |value| as  price · t  with  s = (t − value, t + value)  and  z₁ + z₂ = price."""

    def __init__(self, price: Array, weights: Array, values: Array, barrier: float) -> None:
        super().__init__(price != 0)
        price, weights, values = price[self.index], weights[self.index], values[self.index]
        self.weights = np.stack([weights, weights])
        reach = barrier / price
        # On the central path, written so that nothing cancels.
        small = reach + reach**2 / (np.hypot(reach, values) + np.abs(values))
        self.slack = small + 2 * np.maximum(np.stack([-values, values]), 0)
        self.dual = barrier * self.weights / self.slack

    def moved(self, move: Move, length: float, least: float) -> Move:
        slack, dual = super().moved(move, length, least)
        return slack, dual * (self.dual.sum(axis=0) / dual.sum(axis=0))

    def merit(self, pair: Move, barrier: float) -> float:
        return super().merit(pair, barrier) + float(self.dual.sum(axis=0) @ pair[0].mean(axis=0))

    def slope(self, move: Move, barrier: float) -> float:
        return super().slope(move, barrier) + float(self.dual.sum(axis=0) @ move[0].mean(axis=0))

    def linearize(self, values: Array) -> Array:
        self.miss = values[self.index] - (self.slack[1] - self.slack[0]) / 2
        return self._spread(4 / np.sum(self.slack / self.dual, axis=0))

    def force(self, change: Array) -> Array:
        return self.multiplier(self.dual + self.direction(np.zeros(self.size), change)[1])

    def multiplier(self, dual: Array) -> Array:
        return self._spread(dual[0] - dual[1])

    def direction(self, step: Array, change: Array) -> Move:
        ratio, wanted = self.slack / self.dual, change / self.dual
        miss = self.miss + step[self.index]
        first = (2 * miss + wanted[0] - wanted[1]) / (ratio[0] + ratio[1])
        dual = np.stack([first, -first])
        return wanted - ratio * dual, dual


@kernel
def _products(s: Array, z: Array, ds: Array, dz: Array, length: float) -> float:
    return _sum_of_products(s, z, ds, dz, length)


@reduction
def _sum_of_products(s: Array, z: Array, ds: Array, dz: Array, length: float) -> float:
    total = 0.0
    for i in range(len(s)):
        total += abs((s[i] + length * ds[i]) * (z[i] + length * dz[i]))
    return total


@kernel
def _fall(values: Array, move: Array) -> float:
    most = 0.0
    for i in range(len(values)):
        if not -move[i] <= most * values[i]:
            most = -move[i] / values[i]
            if np.isnan(most):
                break
    return most


@kernel
def _lost(s: Array, z: Array, ds: Array, dz: Array, lengths: Array, sums: Array) -> None:
    for i in range(len(s)):
        for k in range(len(lengths)):
            slack, dual = s[i] + lengths[k] * ds[i], z[i] + lengths[k] * dz[i]
            if slack >= 0 and dual >= 0:
                break
            sums[k] += abs(slack * dual)


@kernel
def _move(
    s: Array,
    z: Array,
    ds: Array,
    dz: Array,
    length: float,
    least: float,
    weights: Array,
    slack: Array,
    dual: Array,
) -> None:
    for i in range(len(s)):
        slack[i], dual[i] = s[i] + length * ds[i], z[i] + length * dz[i]
        if least == 0 or (slack[i] * dual[i] >= least * weights[i] and slack[i] > 0):
            continue
        by_slack, by_dual = slack[i] / s[i], dual[i] / z[i]
        product = least * weights[i] / (s[i] * z[i])
        kept = np.fmax(np.fmax(by_slack, by_dual), np.sqrt(product))
        slack[i] = s[i] * (kept if by_slack > by_dual else product / kept)
        dual[i] = z[i] * (product / kept if by_slack > by_dual else kept)
