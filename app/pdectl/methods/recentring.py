"""A first point for the methods that must stay near the central path."""

from __future__ import annotations

import numpy as np

from pdectl.methods.barriers import Bound
from pdectl.methods.central_path import CentralPath
from pdectl.methods.mehrotra import first_guess
from pdectl.methods.optimality import Point
from pdectl.methods.run import Run, Start
from pdectl.parallel import Array, norm1

WARM = 0.1
"""μ after a warm start, over the product of typical slacks and multipliers."""


def starting_path(point: Point, start: Start, run: Run) -> CentralPath:
    """An earlier optimum lies on its bounds, and is moved just inside, with its multipliers."""
    if not start.warm or start.barrier:
        return CentralPath(point if start.warm else first_guess(point, run), start.barrier, run)
    program, iterate = point.program, point.iterate
    reaction = -point.control_gradient(program, iterate.multiplier)
    work = norm1(point.comm, iterate.multiplier) * point.spread
    work += norm1(point.comm, point.control_force) * point.control_size
    if program.control.sparsity or not (work and point.spread and point.control_size):
        return CentralPath(point, None, run)
    path = CentralPath(point, WARM * work, run)
    for side in path.on_state:
        _centre(side, point.values, iterate.multiplier, point.spread, work)
    for each in path.on_control:
        if isinstance(each, Bound):
            _centre(each, iterate.control, reaction, point.control_size, work)
    return path


def _centre(side: Bound, values: Array, multiplier: Array, size: float, work: float) -> None:
    """Make s z = μ m, and keep the difference of s and z in their typical sizes."""
    force = work / size * side.weights
    dual = np.maximum(side.sign * multiplier[side.index], 0)
    slack = side.sign * (side.bound - values[side.index]) + side.softness * dual
    half = (slack / size - dual / force) / 2
    larger = np.abs(half) + np.sqrt(half**2 + WARM)
    side.slack = size * np.where(half > 0, larger, WARM / larger)
    side.dual = WARM * work * side.weights / side.slack
