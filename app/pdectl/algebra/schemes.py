"""The coefficients of the time schemes, for steps of any lengths."""

from __future__ import annotations

import numpy as np

from pdectl.algebra.stencil import Stencil
from pdectl.runtime.parallel import Array

EQUAL, JUMP = 0.01, 0.05
"""Relative changes of the step: typed times are rounded, and a smooth grading passes in between."""
GROWTH = 1 + np.sqrt(2)
"""BDF2 amplifies what it remembers in steps that grow by more than this factor."""


def derivative(scheme: str, lengths: Array) -> Stencil:
    """∂y/∂t in each step."""
    if scheme != "bdf2":
        return Stencil(1 / lengths, -1 / lengths)
    ratio = np.where(_restarts(lengths), 0.0, lengths / np.roll(lengths, 1))
    weights = (1 + 2 * ratio) / (1 + ratio), -(1 + ratio), ratio**2 / (1 + ratio)
    return Stencil(*(weight / lengths for weight in weights))


def _restarts(lengths: Array) -> Array:
    """The steps that BDF2 takes by backward Euler, because their length jumps.

    BDF2 carries a step's rate on into the next, so a short step before a long one would supply
    many times its share. A restart carries nothing over. It comes where equal steps begin or end,
    and where the length grows fast within two steps. A smooth grading has only a few of either,
    however fine it is, and so keeps the second order.
    """
    changes = np.abs(np.diff(np.log(lengths)))
    equal = np.pad(changes, 1) < EQUAL
    shortest = np.minimum(lengths, np.append(lengths[0], lengths[:-1]))[:-1]
    fast = lengths[1:] > GROWTH * shortest
    return np.append(True, (changes > JUMP) & (equal[:-2] | equal[2:] | fast))


def durations(scheme: str, lengths: Array) -> Array:
    """Each step's weight in ∫ f dt: its share of y(end), when the scheme solves y′ = f.

    So the integral has the scheme's order, and what is supplied equals what is stored.
    """
    if scheme != "bdf2":
        return lengths
    slope = derivative(scheme, lengths)
    now, earlier = (np.broadcast_to(slope.weight(lag), len(lengths)) for lag in (0, 2))
    weights = 1 / now
    for n in reversed(range(len(lengths) - 1)):
        weights[n] += earlier[n + 1] * weights[n + 1] / now[n]
    return np.asarray(weights)


def mean(scheme: str, steps: int, damped: int = 0) -> Stencil:
    """The state that each step's equation sees. The first ``damped`` steps are backward Euler's."""
    now = np.where((np.arange(steps) >= damped) & (scheme == "crank-nicolson"), 0.5, 1.0)
    return Stencil(now, 1 - now)
