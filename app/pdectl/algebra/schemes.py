"""The coefficients of the time schemes, for steps of any lengths."""

from __future__ import annotations

import numpy as np

from pdectl.algebra.spacetime import Stencil
from pdectl.parallel import Array


def derivative(scheme: str, lengths: Array) -> Stencil:
    """∂y/∂t in each step. BDF2 takes its first one by backward Euler."""
    if scheme != "bdf2":
        return Stencil(1 / lengths, -1 / lengths)
    ratio = np.append(0.0, lengths[1:] / lengths[:-1])
    weights = (1 + 2 * ratio) / (1 + ratio), -(1 + ratio), ratio**2 / (1 + ratio)
    return Stencil(*(weight / lengths for weight in weights))


def durations(scheme: str, lengths: Array) -> Array:
    """Each step's weight in ∫ f dt: its share of y(end), when the scheme solves y′ = f.

    So the integral has the scheme's order, and what is supplied equals what is stored.
    """
    if scheme != "bdf2":
        return lengths
    now, _, earlier = derivative(scheme, lengths).weights
    weights = 1 / now
    for n in reversed(range(len(lengths) - 1)):
        weights[n] += earlier[n + 1] * weights[n + 1] / now[n]
    return np.asarray(weights)


def mean(scheme: str, steps: int, damped: int = 0) -> Stencil:
    """The state that each step's equation sees. The first ``damped`` steps are backward Euler's."""
    now = np.where((np.arange(steps) >= damped) & (scheme == "crank-nicolson"), 0.5, 1.0)
    return Stencil(now, 1 - now)
