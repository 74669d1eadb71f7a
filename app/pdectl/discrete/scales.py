"""Sizes that make controls and constraints of unlike units comparable, as the methods need."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pdectl.discrete.base import Core, DiscreteProblem
from pdectl.parallel import Array, dot, largest, norm1, smallest, total


@dataclass(frozen=True, eq=False)
class Scales:
    volume: float
    """In space and time. The weights of each constraint block add up to it."""
    units: list[float]
    """So much of each control acts as 1 of the first does. Powers of two keep its bounds exact."""
    gain: float
    """About how much state that makes."""
    probe: Array
    nudge: float
    """Another state and a change of the controls, for slopes that vanish at the first guess."""


def scales(discretization: DiscreteProblem, core: Core, lines: Array, observation: Array) -> Scales:
    comm, bounds = discretization.domain.comm, discretization.stated_bounds
    linear, seen = core.model.linearize(core.state, lines), total(comm, observation)
    known = np.concatenate([core.state, bounds.lower, bounds.upper])
    size = max(
        largest(comm, np.abs(known[np.isfinite(known)]), 0.0),
        seen and norm1(comm, linear.gradient) / seen,
    )
    x = discretization.state_places.T
    low, high = (np.array([[end(comm, axis)] for axis in x]) for end in (smallest, largest))
    hump = np.sin(np.pi * (x - low) / (high - low)).mean(axis=0)
    probe = core.state + 0.1 * (size or 1.0) * discretization.repeated(1 + hump) * ~core.fixed

    action = linear.B.column_sums
    if not core.model.quadratic:
        with np.errstate(all="ignore"):
            action = np.fmax(action, core.model.linearize(probe, lines).B.column_sums)
        discretization.equation.positivity.breach = None
    parts = discretization.controls.parts(action, discretization.steps)
    actions = [total(comm, np.nan_to_num(part, posinf=0)) for _, part in parts]
    first = next(filter(None, actions), 0.0)
    units = [2.0 ** round(np.log2(first / each)) if each else 1.0 for each in actions]
    gain = first / dot(comm, core.rate, core.weights) or 1.0
    return Scales(total(comm, core.weights), units, gain, probe, 0.1 * (size or 1.0) / gain)
