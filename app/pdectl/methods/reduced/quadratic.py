"""Mehrotra's predictor and corrector for a quadratic programme in stages.

    minimise    Σ ½ sₙᵀQₙsₙ + gₙᵀsₙ + ½ Σ softness z²
    subject to  the dynamics,      rows s − softness z ≤ bounds

Every iterate keeps the dynamics. The objective is in units of the work, and each row in its reach.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pdectl.linear.riccati.one_stage import Cholesky
from pdectl.linear.riccati.recursion import Riccati, StageRows
from pdectl.methods.constants import FAINT, FRACTION, WHOLE
from pdectl.runtime.parallel import Array

MOST_STEPS = 120
CORRECTORS, CENTRED = 2, 10.0
"""Gondzio's further solves after a short step. They keep slack · z so near to its aim."""
LEAST_SHIFT, RAISE = 1e-14, 4.0
"""Of the proximal term that makes a Newton system convex, and its growth."""


class Inequalities(NamedTuple):
    """Dense rows; and after them, rows that each have one of the ``factors`` in one slot."""

    dense: StageRows
    slots: Array
    """Counted through all stages."""
    factors: Array

    def __matmul__(self, stages: Array) -> Array:
        return np.concatenate([self.dense @ stages, self.factors * stages.ravel()[self.slots]])

    def transposed_times(self, forces: Array) -> Array:
        dense, single = np.split(forces, [len(self.dense.values)])
        return self.on_slots(self.dense.transposed_times(dense), self.factors * single)

    def on_slots(self, stages: Array, values: Array) -> Array:
        """The stages, with one value added for each of the single rows."""
        return stages + np.bincount(self.slots, values, stages.size).reshape(stages.shape)


@dataclass(frozen=True, eq=False)
class Staged:
    riccati: Riccati | Cholesky
    curvature: Array
    gradient: Array
    start: Array
    """Stages that keep the dynamics."""
    rows: Inequalities
    bounds: Array
    softness: Array
    counted: Array
    """Which rows' multipliers are forces of the problem itself."""
    metric: Array
    """The diagonal of the proximal term."""
    reaches: tuple[Array, Array]
    """Of the inputs, and of the held slots."""

    def slope(self, stages: Array) -> Array:
        """The gradient of the quadratic terms."""
        return np.asarray(self.gradient + np.matmul(self.curvature, stages[..., None])[..., 0])


class Optimum(NamedTuple):
    stages: Array
    multipliers: Array
    """Zero in the rows that are not active."""
    shift: float
    """What made the last Newton system convex, over the forces."""
    iterations: int


def mehrotra(qp: Staged, slack: Array, z: Array, least_force: float, tolerance: float) -> Optimum:
    """Follow the central path, until all errors are within the ``tolerance`` of the forces at work.

    Args:
        slack: The first slacks. They need not fit the start.
        z: The first multipliers.
        least_force: It stands in where no row is active.
    """
    s, count, shift, error = qp.start.copy(), len(qp.bounds), 0.0, np.inf
    for iterations in range(MOST_STEPS):  # noqa: B007
        force = least_force + FAINT * z[qp.counted].sum()
        gradient = qp.slope(s) + qp.rows.transposed_times(z)
        miss = qp.rows @ s + slack - qp.softness * z - qp.bounds
        # Where both vanish, each is only as small as the root of their product.
        if np.minimum(force * slack, z).sum() <= tolerance * force:
            _, *pulls = qp.riccati.pulled_back(gradient)
            pull = sum(
                np.sum(np.abs(x) * reach) for x, reach in zip(pulls, qp.reaches, strict=True)
            )
            before, error = error, max(pull / force, np.abs(miss).max())
            if error <= tolerance or error > before / 2:  # The rest is rounding.
                break
        weights = 1 / (slack / z + qp.softness)
        if not np.isfinite(shift := _convexified(qp, weights, shift, force)):
            break
        newton = _Newton(qp, gradient, miss, slack, z, weights)
        _, dslack, dz, reach = newton(-slack * z)
        gap, left = slack @ z, (slack + reach * dslack) @ (z + reach * dz)
        target = min(left / gap, 1) ** 3 * gap / count
        # The second-order term describes the full step, so a short one gets less of it.
        ds, dslack, dz, length = newton.centred(target - slack * z - reach * dslack * dz, target)
        s, slack, z = s + length * ds, slack + length * dslack, z + length * dz
    return Optimum(s, np.where(force * slack <= z, z, 0), shift / force, iterations)


class _Newton(NamedTuple):
    qp: Staged
    gradient: Array
    miss: Array
    slack: Array
    z: Array
    weights: Array

    def __call__(self, change: Array) -> tuple[Array, Array, Array, float]:
        """The steps that ``change`` slack · z so, to first order; and how far they may go."""
        qp, gradient, miss, slack, z, weights = self
        pressed = weights * (miss + change / z)
        ds = qp.riccati.solve(gradient + qp.rows.transposed_times(pressed))
        dz = weights * (qp.rows @ ds) + pressed
        dslack = (change - slack * dz) / z
        fall = max(np.max(-dslack / slack), np.max(-dz / z))
        return ds, dslack, dz, FRACTION / max(fall, FRACTION)

    def centred(self, change: Array, target: float) -> tuple[Array, Array, Array, float]:
        """The same, with Gondzio's multiple centrality corrections."""
        found = self(change)
        for _ in range(CORRECTORS):
            _, dslack, dz, length = found
            if length > WHOLE:
                break
            wish = min(1.0, 1.5 * length + 0.2)
            products = (self.slack + wish * dslack) * (self.z + wish * dz)
            mend = np.clip(products, target / CENTRED, target * CENTRED) - products
            change = change + np.maximum(mend, -CENTRED * target)
            if (better := self(change))[3] <= length:
                break
            found = better
        return found


def _convexified(qp: Staged, weights: Array, before: float, force: float) -> float:
    """Factorise with the least proximal term that makes it convex, and return its weight."""
    shift, (dense, single) = 0.0, np.split(weights, [len(qp.rows.dense.values)])
    while np.isfinite(shift):
        diagonal = qp.rows.on_slots(shift * qp.metric, qp.rows.factors**2 * single)
        if qp.riccati.factorize(qp.curvature, diagonal, qp.rows.dense, dense):
            break
        shift = max(RAISE * shift, before / RAISE, LEAST_SHIFT * force)
        shift = shift if shift * LEAST_SHIFT < force else np.inf
    return shift
