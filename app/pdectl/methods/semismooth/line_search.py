"""The exact line search for a semismooth Newton step.

The optimality system is a monotone operator T in state and adjoint, so φ(t) = ⟨T(x + tδ), δ⟩ rises
with t, and the step ends at its root. With state bounds alone that minimises the penalised
objective along the step; with control bounds alone it maximises the dual function. Only the
unknowns that change sides on the way make φ differ from its linear model, whose root is 1.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pdectl.runtime.parallel import Array, Comm, total

type Kinks = Callable[[float], float]
"""This rank's share of φ(t) minus its linear model."""


def exact_length(comm: Comm, curvature: float, kinks: list[Kinks]) -> float:
    """``curvature`` is the model's slope. The root is found to a few per cent."""

    def rises_above_zero(t: float) -> bool:
        return total(comm, sum(kink(t) for kink in kinks)) > (1 - t) * curvature

    high = 1.0
    if not rises_above_zero(0.95):
        return high
    while high > 1e-8 and rises_above_zero(high / 2):
        high /= 2
    low = high / 2
    for _ in range(5):
        middle = (low + high) / 2
        low, high = (low, middle) if rises_above_zero(middle) else (middle, high)
    # The upper end lies beyond the kinks that stopped the step, so the next one sees them.
    return high


def kinks_of(
    response: Callable[[Array, Array | slice], Array],
    start: Array,
    move: Array,
    slope: Array,
    weights: Array,
) -> Kinks:
    """For a monotone, piecewise linear ``response(values, at)`` that has ``slope`` at ``start``."""
    everywhere = np.s_[:]
    before = response(start, everywhere)
    gap = response(start + move, everywhere) - before - slope * move
    at = np.flatnonzero(np.abs(gap) > 1e-9 * np.abs(move))
    start, move, before, slope = start[at], move[at], before[at], slope[at]
    lever = weights[at] * move
    return lambda t: float(lever @ (response(start + t * move, at) - before - t * slope * move))
