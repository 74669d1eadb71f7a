"""The fewest states that keep each output within a tolerance.

The modes are the principal ones of the system's responses and of its dual's (Penzl's dominant
subspaces). An output's largest error, for any input of a given range, is that range times the total
variation of the step response's error. So that variation is what is held to the tolerance.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import expm

from pdectl.algebra import per_weight
from pdectl.runtime.parallel import Array
from pdectl.statespace.projection import StateSpace

OCTAVE = 8
"""The responses are read so many times before their interval doubles."""
WEAK = 1e-2
"""An input that hardly reaches an output is measured by this share of the one that does most."""


def truncated(
    model: StateSpace, loads: Array, times: tuple[float, float, float], tolerance: float
) -> tuple[StateSpace, Array]:
    """The smallest model within the tolerance, and the error of each of its outputs.

    Args:
        loads: The inputs' values with which the model leaves its initial state, without controls.
        times: The shortest that counts; the end of the run; and when all has settled.
    """
    grid = _grid(times[0], times[2])
    states = _responses(model, loads, grid)
    sizes = np.linalg.norm(states, axis=1).max(axis=0)
    scales, exact = per_weight(np.ones(len(sizes)), sizes), _outputs(model, loads, states)
    windows = np.searchsorted(grid.cumsum(), times[1:]) + 1
    dual = StateSpace(model.A.T, model.C.T, model.B.T, model.D.T, 0 * model.x0)
    snapshots = [_changes(x) for x in (states, _responses(dual, np.zeros(len(model.C)), grid))]
    modes = np.linalg.svd(np.hstack(snapshots))[0]

    def errors(small: StateSpace) -> Array:
        found = _outputs(small, loads, _responses(small, loads, grid))
        worst = np.zeros(len(model.C))
        for end in windows:
            ranges = _variation(exact[: end + 1], start=False) * scales
            floor = WEAK * np.maximum(ranges, WEAK * np.abs(exact).max(axis=0) * scales).max(axis=1)
            ranges = np.maximum(ranges, floor[:, None])
            missed = _variation((found - exact)[: end + 1], start=True) * scales
            worst = np.maximum(worst, (missed / np.where(ranges > 0, ranges, 1)).max(axis=1))
        return worst

    candidates = (model.on(modes[:, :order]) for order in range(1, len(modes) + 1))
    for small in candidates:
        if (missed := errors(small)).max() <= tolerance:
            break
    return small, missed


def _grid(first: float, last: float) -> Array:
    """The lengths of intervals from 0 to beyond ``last``."""
    octaves = max(int(np.ceil(np.log2(last / (OCTAVE * first) + 1))), 1)
    return np.repeat(first * 2.0 ** np.arange(octaves), OCTAVE)


def _responses(model: StateSpace, loads: Array, grid: Array) -> Array:
    """(times, states, inputs + 1): to a step in each input, and last from x0 under the loads."""
    order, count = model.B.shape
    generator = np.pad(np.hstack([model.A, model.B]), ((0, count), (0, 0)))
    now = np.block([[np.zeros((order, count)), model.x0[:, None]], [np.eye(count), loads[:, None]]])
    advance, found = expm(grid[0] * generator), [now]
    for _ in grid[::OCTAVE]:
        for _ in range(OCTAVE):
            found.append(advance @ found[-1])
        advance = advance @ advance
    return np.array(found)[:, :order]


def _outputs(model: StateSpace, loads: Array, states: Array) -> Array:
    return np.asarray(model.C @ states + np.column_stack([model.D, model.D @ loads]))


def _changes(states: Array) -> Array:
    """From each time to the next, as columns. Each response counts alike."""
    changes = np.diff(states, axis=0, prepend=0)
    sizes = np.linalg.norm(changes, axis=1).sum(axis=0)
    return np.hstack(list(changes * per_weight(np.ones(len(sizes)), sizes)))


def _variation(curves: Array, *, start: bool) -> Array:
    """The total variation along the times; with ``start``, that of the jump from zero too."""
    return np.asarray(np.abs(np.diff(curves, axis=0)).sum(axis=0) + start * np.abs(curves[0]))
