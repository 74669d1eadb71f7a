"""A config's objective term at points."""

from __future__ import annotations

from functools import cache
from pathlib import Path

import numpy as np

from pdectl import config
from pdectl.errors import InputError, Key
from pdectl.geometry.points import interpolation
from pdectl.geometry.region import Region
from pdectl.model.data import Data
from pdectl.parallel import Array, on_root
from pdectl.problem import Sensors, Time


def sensors(term: config.ObjectiveTerm, key: Key, data: Data) -> Sensors:
    grid, timeline, weight = data.mesh.grid, data.timeline, term.weight
    try:
        listed = on_root(grid.comm, lambda: _listed(term, grid.dim, timeline.time))
        at_points = interpolation(grid, listed.points)
    except InputError as error:
        raise InputError(str(error), (*key, "points")) from None
    field = (
        None if isinstance(weight, config.Expression) else data(weight, (*key, "weight"), Region())
    )

    @cache
    def weights(now: float) -> Array:
        if isinstance(weight, config.Expression):
            factor = weight.evaluate(listed.points, now)
        else:
            factor = grid.comm.bcast(at_points @ data.nodal_mean(field, Region()))
        if not np.all((factor >= 0) & (factor < np.inf)):
            raise InputError("must be finite and not negative at every sensor", (*key, "weight"))
        return np.asarray(factor * listed.weights)

    given = weights if timeline.moves(weight) else weights(0.0)
    return Sensors(listed.points, listed.values, given, listed.times)


def _listed(term: config.ObjectiveTerm, dim: int, time: Time | None) -> Sensors:
    """With the weights of the file alone."""
    file, end = term.points, time.end if time and term.at else None
    if not isinstance(file, Path):
        return Sensors(np.array(file), np.array(term.values), 1.0, end)
    sheet = config.read_sensors(file, dim)
    weights = 1.0 if sheet.weights is None else sheet.weights
    if sheet.times is None:
        return Sensors(sheet.points, sheet.values, weights, end)
    if time is None:
        raise InputError(f"{file} has a column `t`, but the config has no `time` section")
    if term.at:
        raise InputError(f"{file} has a column `t`, so the term cannot be `at: end`")
    outside = sheet.times[~time.spans(sheet.times)]
    if len(outside):
        raise InputError(f"{file} has t = {outside[0]:g}, outside the span from 0 to {time.end:g}")
    return Sensors(sheet.points, sheet.values, weights, sheet.times)
