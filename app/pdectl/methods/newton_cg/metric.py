"""The preconditioner of the projected conjugate gradients, and the projections in it.

It has the model's own metric, the prices' curvature, and that of the budgets that press. Those are
stiff: where a bound cuts off a part of a move, the free controls must make up for it.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pdectl.algebra import Block
from pdectl.methods.newton_cg.model import Change, Model
from pdectl.runtime.parallel import Array, dot, summed

NEWTON_STEPS = 20
"""The most for the budgets' forces in a projection."""


def least(derivative: Callable[[float], float], longest: float) -> float:
    """Where a line that begins downhill is lowest."""
    if not derivative(0.0) < 0:
        return 0.0
    if derivative(longest) <= 0:
        return longest
    from scipy.optimize import brentq  # slow to import

    return float(brentq(derivative, 0, longest, xtol=1e-300, rtol=1e-3, disp=False))


class Metric:
    def __init__(self, model: Model) -> None:
        self._model = model

    def move(self, step: Change, gradient: Array, *, renew: bool) -> None:
        """To the end of a step. ``free`` then has the controls that a gradient step would move."""
        model, x = self._model, step.control
        if renew:
            own = model.prices(step).shifted((1 + model.damping) * model.metric)
            self._diagonal = own.full_diagonal()
        give = model.give(step)
        self._give, slopes = np.diag(give[give < np.inf]), model.slopes[give < np.inf]
        self.cone = np.where(x > model.lower, -np.inf, 0), np.where(x < model.upper, np.inf, 0)
        down = self._nearest(-gradient / self._diagonal, 0 * x, self.cone, slopes, self._diagonal)
        self.free = (down != 0) | ((x > model.lower) & (x < model.upper))
        self._at = np.flatnonzero(self.free)
        self._slopes = slopes[:, self._at]
        if renew:
            self._factors = None
            if own.matrix is not None:
                inner = own.matrix.assembled.scaled(1.0 * self.free, 1.0 * self.free)
                held = Block(np.where(self.free, own.diagonal, self._diagonal), inner)
                self._factors = model.factors.of(held.assembled(model.comm), symmetric=True)

    def inverse(self, gradient: Array) -> Array:
        """On the free controls, by Woodbury's formula."""
        rows = np.vstack([self._slopes, gradient[self._at]])
        if self._factors is None:
            rows /= self._diagonal[self._at]
        else:
            rows = np.array([self._factors(self._spread(row))[self._at] for row in rows])
        sums = summed(self._model.comm, self._slopes @ rows.T)
        forces = np.linalg.solve(self._give + sums[:, :-1], sums[:, -1])
        return self._spread(rows[-1] - forces @ rows[:-1])

    def slope(self, gradient: Array, size: float) -> float:
        """A gradient's square that stays comparable. Its ``size`` is not, if there are factors."""
        if self._factors is None:
            return size
        return dot(self._model.comm, self.free * gradient, gradient / self._model.metric)

    def projected(self, target: Array, lower: Array, upper: Array) -> Array:
        """The nearest point within these bounds. Only the free controls move."""
        at, found = self._at, target.copy()
        bounds = lower[at], upper[at]
        found[at] = self._nearest(target[at], target[at], bounds, self._slopes, self._diagonal[at])
        return found

    def _spread(self, values: Array) -> Array:
        whole = np.zeros(len(self.free))
        whole[self._at] = values
        return whole

    def _nearest(
        self,
        target: Array,
        anchor: Array,
        bounds: tuple[Array, Array],
        slopes: Array,
        diagonal: Array,
    ) -> Array:
        """To the target, with the budgets as at the anchor. By Newton's method on the dual."""
        comm, (lower, upper), forces = self._model.comm, bounds, np.zeros(len(slopes))

        def at(forces: Array) -> tuple[Array, Array]:
            x = np.minimum(np.maximum(target - forces @ slopes / diagonal, lower), upper)
            return x, summed(comm, slopes @ (x - anchor)) - self._give @ forces

        x, missed = at(forces)
        allowed = 1e-8 * np.abs(missed).max(initial=0)
        for _ in range(NEWTON_STEPS):
            if not np.abs(missed).max(initial=0) > allowed:
                break
            inside = np.flatnonzero((x > lower) & (x < upper))
            own = slopes[:, inside]
            move = np.linalg.solve(
                self._give + summed(comm, own / diagonal[inside] @ own.T), missed
            )
            x, left = at(forces + move)
            if left @ move < -missed @ move / 2:
                move *= least(lambda t: -float(at(forces + t * move)[1] @ move), 1.0)  # noqa: B023
                x, left = at(forces + move)
            forces, missed = forces + move, left
        return x
