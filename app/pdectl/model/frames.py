"""Which frames of a series in a file a datum takes."""

from __future__ import annotations

from typing import Literal

import numpy as np

from pdectl.model.resolution.loads import Curve
from pdectl.model.stored import Stored
from pdectl.runtime.errors import InputError, Key
from pdectl.runtime.parallel import Comm, anywhere

ROUNDING = 1e-6
"""Of the latest time: files keep theirs in single precision, or in few digits."""


def frames(
    comm: Comm, stored: Stored, time: Literal["end"] | float | None, key: Key, *, curve: bool
) -> Stored:
    """The one that ``time`` names; or all, if the datum may be a ``curve``. One has no times."""
    times, values = stored.times, stored.values
    if time == "end" or (time is None and times is None):
        return stored._replace(values=values[-1:], times=None)
    if times is None:
        raise InputError("the file holds no series; drop this key", (*key, "time"))
    span = f"t = {times[0]:g} to {times[-1]:g}"
    if time is None:
        if not curve and anywhere(comm, values != values[0]):
            raise InputError(
                f"is a series of {len(times)} frames, from {span}, but one frame is needed here."
                " Name it, as in `time: end` or `time: 0`",
                key,
            )
        return stored if curve else stored._replace(values=values[:1], times=None)
    if abs(np.clip(time, times[0], times[-1]) - time) > ROUNDING * np.abs(times).max():
        raise InputError(f"the series covers {span}, not {time:g}", (*key, "time"))
    return stored._replace(values=Curve(times, values).at(np.array([time])).T, times=None)
