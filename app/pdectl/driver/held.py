"""A control on other steps. Each value holds through its own step, so totals and energies stay."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from pdectl.problem import SLACK, Time
from pdectl.runtime.parallel import Array


def step_ends(summary: Mapping[str, Any]) -> Array:
    """Until when each value of a result's control holds.

    That is its step's end. Under BDF2, whose values live at those ends, it is about half a step
    later: there each value holds as long as the scheme lets it supply.
    """
    return np.cumsum(summary.get("durations") or np.diff(summary["times"]))


def held(lines: Array, ends: Array, time: Time) -> Array:
    """Flat: the mean over each step of ``time``, of columns that hold from t = 0 to their ``ends``.

    The last one holds for ever.
    """
    wanted, jumps = np.append(0.0, np.cumsum(time.durations)), ends[:-1]
    cuts = np.union1d(wanted, jumps.clip(0, wanted[-1]))
    # Ends that differ by rounding leave slivers, which would mix two values.
    kept = np.diff(cuts) > SLACK * time.lengths.min() + 1e-13 * time.end
    lengths, middles = np.diff(cuts)[kept], (cuts[:-1] + cuts[1:])[kept] / 2
    step = np.searchsorted(wanted, middles) - 1
    shares = lengths / np.bincount(step, lengths)[step]
    values = np.take(lines, np.searchsorted(jumps, middles), axis=1)
    firsts = np.searchsorted(step, np.arange(time.steps))
    # As changes within a step, so that a value that stays comes back exactly.
    first = values[:, firsts]
    changes = np.add.reduceat(shares * (values - first[:, step]), firsts, axis=1)
    return np.asarray(first + changes).ravel()
