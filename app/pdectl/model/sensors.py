"""A config's objective term at points."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import numpy as np

from pdectl import config
from pdectl.geometry.points import interpolation
from pdectl.geometry.region import Region
from pdectl.model.data import Data
from pdectl.model.fields import STATE
from pdectl.model.timeline import Timeline
from pdectl.problem import Sensors
from pdectl.runtime.errors import InputError, Key
from pdectl.runtime.parallel import Array, largest, on_root, smallest


def sensors(term: config.ObjectiveTerm, key: Key, data: Data) -> Sensors:
    grid, timeline, weight = data.mesh.grid, data.timeline, term.weight
    box = np.array([(smallest(grid.comm, x), largest(grid.comm, x)) for x in grid.points.T]).T
    with _blaming((*key, "log" if term.log else "points")):
        listed = on_root(grid.comm, lambda: _listed(term, timeline, box))
    distinct, sensor = np.unique(listed.points, axis=0, return_inverse=True)
    with _blaming((*key, "channels" if term.log else "points")):
        at_points = interpolation(grid, distinct, data.domain.degree)
    formula = isinstance(weight, config.Expression) and not weight.data
    field = None if formula else data(weight, (*key, "weight"), Region())

    @cache
    def weights(now: float) -> Array:
        if formula and isinstance(weight, config.Expression):
            factor = weight.evaluate(listed.points, now)
        else:
            factor = grid.comm.bcast(at_points @ data.nodal_mean(field, Region()))[sensor]
        if not np.all((factor >= 0) & (factor < np.inf)):
            raise InputError("must be finite and not negative at every sensor", (*key, "weight"))
        return np.asarray(factor * listed.weights)

    read = data.fields.named(term.of or STATE) or (f"sensed_{int(key[1]) + 1}", 0)
    if read[0] not in data.fields:
        raise InputError(f"the mesh is {grid.dim}D", (*key, "of"))
    times = listed.times
    if timeline.time and times is not None and read[0] in data.fields.instantaneous:
        times = np.maximum(times, timeline.time.times[1])  # It has no value of its own at t = 0.
    given = weights if timeline.moves(weight) else weights(0.0)
    read_field = None if [*data.fields] == ["state"] else read
    return Sensors(
        listed.points, listed.values, given, times, read_field, term.noise or listed.noise
    )


@contextmanager
def _blaming(key: Key) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(str(error), key) from None


def _listed(term: config.ObjectiveTerm, timeline: Timeline, box: Array) -> Sensors:
    """With the weights of the file alone."""
    file, time = term.log or term.points, timeline.time
    end = time.end if time and term.at else None
    if not isinstance(file, Path):
        return Sensors(np.array(file), np.array(term.values), 1.0, end)
    sheet = term.read(box.shape[1], timeline.span)
    points, weights = sheet.points, 1.0 if sheet.weights is None else sheet.weights
    noise = 1.0 if sheet.noisy else None
    if noise and term.noise:
        raise InputError(f"{file} has a column `sigma`, so `noise` would count twice; keep one")
    written, middle = sheet.unconverted, box.mean(axis=0)
    if written is not None and np.all(np.abs(written - middle) <= 0.501 * np.ptp(box, axis=0)):
        raise InputError(
            f"{file} gives its coordinates a unit, and the mesh may be in that unit or in metres; "
            "give the mesh's as `units.length`"
        )
    if sheet.times is None or time is None:
        return Sensors(points, sheet.values, weights, end, noise=noise)
    if term.at:
        raise InputError(f"{file} has a column `t`, so the term cannot be `at: end`")
    outside = sheet.times[~time.spans(sheet.times)]
    if len(outside):
        raise InputError(
            f"{file} has t = {outside[0]:g}, outside the span from 0 to {time.end:g}; "
            "check `time.start` and `time.end`, or choose `lines`"
        )
    return Sensors(points, sheet.values, weights, sheet.times, noise=noise)
