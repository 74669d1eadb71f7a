"""Find by trial the ceiling under which the cycle converges.

It is needed where held states and free controls are some cells apart, as on the two faces of a
plate. How far the one yields to the other is then no local matter.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pdectl.linear.condensed import Condensed
from pdectl.linear.multigrid.damping import Ceiling
from pdectl.parallel import Array, dot, largest

TAME = 2.0
"""GMRES copes well with a cycle that multiplies the residual by less than this."""

type Cycle = Callable[[Array], Array]
"""From a residual to the one after a cycle."""


def highest_tame_ceiling(condensed: Condensed, cycle_for: Callable[[Ceiling], Cycle]) -> Ceiling:
    """That of the stiffer of h and c falls first, each for as long as it helps."""
    fields, balance, comm = condensed.definite, condensed.system.balance, condensed.system.B.comm
    peaks = {"h": largest(comm, fields.h), "c": largest(comm, fields.c)}
    best = Ceiling()
    growth = _growth(cycle_for(best), condensed)
    for name in "hc" if peaks["h"] / balance > peaks["c"] * balance else "ch":
        height, misses = peaks[name], 0
        while growth > TAME and height and misses < 2:
            height /= float(np.clip(growth**0.3, 3, 100))
            trial = best._replace(**{name: height})
            found = _growth(cycle_for(trial), condensed)
            misses = 0 if found < growth / 2 else misses + 1
            if not misses:
                best, growth = trial, found
    return best


def _growth(cycle: Cycle, condensed: Condensed) -> float:
    """By the power method."""
    comm, weights = condensed.system.B.comm, condensed.residual_weights()
    early = cycle(cycle(np.random.default_rng(comm.rank).random(weights.shape) / weights))
    before, after = (dot(comm, r * weights, r * weights) for r in (early, cycle(early)))
    return float(np.nan_to_num(np.sqrt(after / before), nan=np.inf)) if before else 0.0
