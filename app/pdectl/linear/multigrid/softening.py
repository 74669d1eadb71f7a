"""A cap on the largest weights, for when a few held states lie far from the free controls.

A cycle's error in such a state comes back through the controls, amplified by h: it diverges so fast
that rounding stops GMRES. Few nodes are concerned, so a preconditioner with softer weights there
costs only a few iterations more. The same holds for a few free controls far from what is observed.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pdectl.linear.condensed import Condensed, TwoFields
from pdectl.parallel import Array, dot, largest

WILD = 30.0
"""GMRES copes with a cycle that multiplies the residual by less than this."""

type Cycle = Callable[[Array], Array]
"""From a residual to the one after a cycle."""


class Softening:
    """The cap, relative to A's diagonal, only falls: later Newton systems are stiffer still."""

    def __init__(self) -> None:
        self._cap = np.inf

    def fit(self, condensed: Condensed, load: Callable[[TwoFields], Cycle]) -> None:
        """The last fields that it loads are the stiffest whose cycle is tame."""
        fields, balance = condensed.definite, condensed.system.balance
        comm, a = fields.matrix.comm, np.abs(fields.matrix.diagonal + fields.A.diagonal)
        units = {"h": balance * a, "c": a / balance}
        peaks = {name: largest(comm, getattr(fields, name) / units[name]) for name in units}
        name = max(peaks, key=peaks.__getitem__)
        while True:
            cap = min(self._cap, peaks[name])
            capped = {name: np.minimum(getattr(fields, name), cap * units[name])}
            soft = replace(fields, **capped) if cap < peaks[name] else fields
            growth = _growth(load(soft), condensed)
            if growth < WILD or not cap > 1:
                return
            self._cap = cap / (100 if growth > WILD**3 else 10)


def _growth(cycle: Cycle, condensed: Condensed) -> float:
    """By two steps of the power method."""
    comm, weights = condensed.system.B.comm, condensed.residual_weights()
    first = cycle(np.random.default_rng(comm.rank).random(weights.shape) / weights)
    before, after = (dot(comm, r * weights, r * weights) for r in (first, cycle(first)))
    return float(np.sqrt(after / before)) if before else 0.0
