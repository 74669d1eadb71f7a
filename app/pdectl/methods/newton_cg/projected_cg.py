"""Minimise the model within the control's bounds, by conjugate gradients that are projected.

Any number of bounds can come and go in each iteration, and the direction keeps its memory of the
earlier ones.
"""

from __future__ import annotations

import numpy as np

from pdectl.methods.newton_cg.metric import Metric, least
from pdectl.methods.newton_cg.model import Change, Model
from pdectl.runtime.parallel import Array, anywhere, dot, largest

ITERATIONS, RENEWAL = 40, 4
"""The most, times √reduction; and after how many the factors of a total variation are renewed."""
SETTLED = 2
"""So many remove what is stiff, which says little about the rest."""
TIRED, MEMORY = 0.6, 4
"""It ends once the last few gain this share of the mean, times the reduction (Nash and Sofer,
Assessing a search direction within a truncated-Newton method)."""


def projected_cg(model: Model, step: Change, reduction: float) -> Change:
    """From that step on, until the gradient has fallen by that share or little is gained."""
    comm, values, wanted = model.comm, [model.value(step)], 0.0
    gradient = model.gradient_at(step) if values[0] else model.gradient
    metric = Metric(model)
    direction, before, size = 0 * gradient, 0 * gradient, np.inf
    for iteration in range(int(ITERATIONS / np.sqrt(reduction))):
        metric.move(step, gradient, renew=iteration % RENEWAL == 0)
        downhill = -metric.inverse(gradient)
        last, size = size, -dot(comm, gradient, downhill)
        slope = metric.slope(gradient, size)
        wanted = max(wanted, slope * {0: 1e-8, SETTLED: reduction**2}.get(iteration, 0))
        if not (slope > wanted and size > 0):
            break
        # By Polak and Ribière
        memory = max(size + dot(comm, before, downhill), 0) / last * metric.free
        direction = metric.projected(downhill + memory * direction, *metric.cone)
        if not dot(comm, gradient, direction) < -size / 10:
            direction = downhill
        found = _search(model, metric, step, gradient, direction)
        if found is None and direction is not downhill:
            found = _search(model, metric, step, gradient, direction := downhill)
        if found is None:
            break
        step = found
        values.append(model.value(step))
        if (count := len(values) - 1 - SETTLED) > MEMORY:
            recent, mean = (
                (values[-1 - MEMORY] - values[-1]) / MEMORY,
                (values[SETTLED] - values[-1]) / count,
            )
            if recent < TIRED * reduction * mean:
                break
        before, gradient = gradient, model.gradient_at(step)
    return step


def _search(
    model: Model, metric: Metric, step: Change, gradient: Array, direction: Array
) -> Change | None:
    """To the least value along the direction, projected; or as far as that goes down."""
    change, x = model.change(direction), step.control
    room = np.where(direction > 0, model.upper - x, x - model.lower)
    moving = direction != 0
    farthest = largest(model.comm, room[moving] / np.abs(direction[moving]), 0.0)
    steepest = largest(
        model.comm, np.abs(direction[moving]) / (model.upper - model.lower)[moving], 0.0
    )
    length = least(model.line(step, gradient, change), min(farthest, 2 / steepest))
    for _ in range(8):
        target = x + length * direction
        if not anywhere(model.comm, (target < model.lower) | (target > model.upper)):
            return step.plus(change, length) if length else None
        target = metric.projected(target, model.lower, model.upper)
        if dot(model.comm, gradient, target - x) < 0:
            change = model.change(target - x)
            whole = step.plus(change, 1.0)._replace(control=target)
            if model.value(whole) - model.value(step) < dot(model.comm, gradient, target - x) / 10:
                return whole
            return step.plus(change, least(model.line(step, gradient, change), 1.0))
        length /= 4
    return None
