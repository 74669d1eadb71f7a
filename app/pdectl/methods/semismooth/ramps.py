"""The exact projection of each line in time onto its bounds and those of its rate."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pdectl.kernels import kernels
from pdectl.parallel import Array, anywhere
from pdectl.program import Changes


class Unreachable(ArithmeticError):
    """No control keeps both kinds of bound."""


class Projection(NamedTuple):
    control: Array
    free: Array
    multiplier: Array
    """Of the changes."""


def project(
    trial: Array, weights: Array, lower: Array, upper: Array, changes: Changes
) -> Projection:
    """Collective."""
    steps, fall, rise = (
        changes.steps,
        changes.lower / changes.factor,
        changes.upper / changes.factor,
    )
    # No line goes further than where it is drawn to, and its bounds then push it.
    size = np.max(np.abs(np.clip(trial, lower, upper)), initial=np.finfo(float).tiny)
    forced = np.maximum(np.maximum(fall, -rise), 0).reshape(-1, steps).sum(axis=1)
    far = 2 * (size + forced.max(initial=0))
    if not np.all(np.isfinite(lower) & np.isfinite(upper)):
        far = max(far, 2 * np.max(np.abs(trial)))
    given = [trial, weights, np.maximum(lower, -far), np.minimum(upper, far)]
    given += [np.maximum(fall, -3 * far), np.minimum(rise, 3 * far)]
    control, force, held = np.empty(len(trial)), np.empty(len(trial)), np.empty(len(trial), bool)
    arrays = *map(np.ascontiguousarray, given), control, force, held, np.empty(11 * (steps + 2))
    kept = kernels(__file__, changes.comm).project(len(trial) // steps, steps, *arrays)
    if anywhere(changes.comm, not kept):
        raise Unreachable
    return Projection(control, ~held & (lower < upper), force / changes.factor)
