"""The exact projection of each line in time onto its bounds and those of its rate.

It finds the u nearest to z, in the weights w, with

    lower ≤ u[t] ≤ upper,      fall ≤ u[t] − u[t − 1] ≤ rise,      u[−1] = 0,

by dynamic programming. The least cost of the steps so far is convex in the last value, and its
derivative is a rising polyline. A step cuts that at its zero, moves the left part by ``fall`` and
the right one by ``rise``, clips it to the bounds, and adds w (u − z).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pdectl.program import Changes
from pdectl.runtime.kernels import helper, kernel
from pdectl.runtime.parallel import Array, anywhere


class Unreachable(ArithmeticError):
    """No control keeps both kinds of bound."""


class Projection(NamedTuple):
    control: Array
    free: Array
    multiplier: Array
    """Of the changes."""


class _Lines(NamedTuple):
    """All lines, one after the other. The bounds are finite."""

    z: Array
    w: Array
    lower: Array
    upper: Array
    fall: Array
    rise: Array


def project(
    trial: Array, weights: Array, lower: Array, upper: Array, changes: Changes
) -> Projection:
    """Project ``trial`` onto the bounds of the values and of their ``changes``. Collective."""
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
    control, force, active = np.empty(len(trial)), np.empty(len(trial)), np.empty(len(trial), bool)
    lines = _Lines(*(np.ascontiguousarray(x, float) for x in given))
    work = np.empty((2, 2 * steps + 4, 2)), np.empty((steps, 3))
    if anywhere(changes.comm, not _project(lines, *work, control, force, active)):
        raise Unreachable
    return Projection(control, ~active & (lower < upper), force / changes.factor)


@kernel
def _project(
    lines: _Lines, polylines: Array, steps: Array, u: Array, force: Array, active: Array
) -> bool:
    """Write u, the rates' multipliers and the active bounds. False if some line is infeasible."""
    for first in range(0, len(u), len(steps)):
        if not _forward(lines, first, polylines, steps):
            return False
        _backward(lines, first, steps, u, force, active)
    return True


@helper
def _forward(lines: _Lines, first: int, polylines: Array, steps: Array) -> bool:
    """Note each step's zero of the derivative, and its values where the two bounds clip it."""
    old, zero = polylines[1, :1], 0.0
    old[0, 0] = old[0, 1] = 0.0
    for t in range(len(steps)):
        i, new = first + t, polylines[t % 2]
        lower, upper = lines.lower[i], lines.upper[i]
        low, high = 0, _widen(old, zero, lines.fall[i], lines.rise[i], new) - 1
        if new[0, 0] > upper or new[high, 0] < lower:
            return False
        at_lower, at_upper = -np.inf, np.inf
        if new[0, 0] <= lower:
            while low + 1 < high and new[low + 1, 0] <= lower:
                low += 1
            if new[low, 0] < lower:
                new[low, 0], new[low, 1] = lower, _interpolate(new, low, lower)
            at_lower = new[low, 1]
        if new[high, 0] >= upper:
            while high - 1 > low and new[high - 1, 0] >= upper:
                high -= 1
            if new[high, 0] > upper:
                new[high, 0], new[high, 1] = upper, _interpolate(new, high - 1, upper)
            at_upper = new[high, 1]
        old = new[low : high + 1]
        for k in range(len(old)):
            old[k, 1] += lines.w[i] * (old[k, 0] - lines.z[i])
        zero = _zero(old)
        steps[t, 0], steps[t, 1], steps[t, 2] = zero, at_lower, at_upper
    return True


@helper
def _backward(
    lines: _Lines, first: int, steps: Array, u: Array, force: Array, active: Array
) -> None:
    value, slope = steps[-1, 0], 0.0
    for t in range(len(steps) - 1, -1, -1):
        i, best = first + t, steps[t - 1, 0] if t else 0.0
        at_lower, at_upper, fall, rise = steps[t, 1], steps[t, 2], lines.fall[i], lines.rise[i]
        rest = slope - lines.w[i] * (value - lines.z[i])
        # A multiplier is no more than rounding unless its bound is reached.
        near = 1e-12 * (abs(value) + abs(best))
        high = rest > at_upper and value >= lines.upper[i] - near
        active[i] = high or (rest < at_lower and value <= lines.lower[i] + near)
        u[i] = lines.upper[i] if high else lines.lower[i] if active[i] else value
        slope = min(max(rest, at_lower), at_upper)
        if value - best < rise - near if slope > 0 else value - best > fall + near:
            slope = 0.0
        force[i] = slope
        value = min(max(best, value - rise), value - fall)


@helper
def _widen(old: Array, zero: float, fall: float, rise: float, new: Array) -> int:
    """Move the polyline's two parts apart, and return its new number of vertices."""
    cut = 0
    while cut < len(old) and old[cut, 1] < 0:
        new[cut, 0], new[cut, 1] = old[cut, 0] + fall, old[cut, 1]
        cut += 1
    new[cut, 0], new[cut + 1, 0] = zero + fall, zero + rise
    new[cut, 1] = new[cut + 1, 1] = 0.0
    for k in range(cut, len(old)):
        new[k + 2, 0], new[k + 2, 1] = old[k, 0] + rise, old[k, 1]
    return len(old) + 2


@helper
def _interpolate(line: Array, k: int, x: float) -> float:
    """The polyline's value at x, between its vertices k and k + 1."""
    share = (x - line[k, 0]) / (line[k + 1, 0] - line[k, 0])
    return float(line[k, 1] + (line[k + 1, 1] - line[k, 1]) * share)


@helper
def _zero(line: Array) -> float:
    """Where the polyline crosses zero, or else its nearer end."""
    k = 0
    while k < len(line) and line[k, 1] < 0:
        k += 1
    if k == 0 or k == len(line):
        return float(line[max(k - 1, 0), 0])
    run = (line[k, 0] - line[k - 1, 0]) / (line[k, 1] - line[k - 1, 1])
    nearer = k - 1 if -line[k - 1, 1] < line[k, 1] else k
    return float(line[nearer, 0] - line[nearer, 1] * run)
