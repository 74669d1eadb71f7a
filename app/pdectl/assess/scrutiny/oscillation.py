"""A state or a control that alternates from step to step."""

from __future__ import annotations

from functools import reduce
from itertools import chain

import numpy as np

from pdectl.algebra.stencil import cached
from pdectl.assess.scrutiny.places import worst
from pdectl.discrete.discretize import Discretization
from pdectl.program import Iterate
from pdectl.runtime.doubts import doubt
from pdectl.runtime.parallel import Array, largest, smallest

TURNS = 4
"""In a row. A pulse of one step has three."""
VISIBLE = {"state": 0.02, "control": 0.1}
"""The least amplitude, as a share of the field's range."""


def check(discretization: Discretization, iterate: Iterate) -> None:
    time, comm = discretization.problem.time, discretization.domain.comm
    if time is None or time.steps < TURNS + 2:
        return
    controls = discretization.controls.parts(iterate.control, time.steps)
    masks = discretization.program.fields.masks()
    states = ((None, iterate.state if len(masks) == 1 else iterate.state * x) for x in masks)
    for field, values in chain(states, (x for x in controls if not x[0].stated.lumped)):
        name = "control" if field else "state"
        lines, visible = values.reshape(-1, time.steps), VISIBLE[name]
        high, low = largest(comm, lines), smallest(comm, lines)
        least = max(visible * (high - low), 1e-6 * max(high, -low))
        amplitudes = np.concatenate([_amplitudes(x, time.lengths, least) for x in cached(lines)])
        if largest(comm, amplitudes) > least:
            places = field.places if field else discretization.state_places
            amplitude, place = worst(comm, amplitudes, places)
            remedy = (
                "Crank–Nicolson hardly damps a sudden change: use `time.scheme: bdf2`."
                if time.scheme == "crank-nicolson"
                else "Take shorter steps; if it stays, raise `control.cost`."
            )
            message = f"The {name} alternates from step to step, by ±{amplitude:.3g} at {place}."
            doubt("oscillation", f"{message} {remedy}")
            return


def _amplitudes(lines: Array, lengths: Array, least: float) -> Array:
    """Of each line's strongest zigzag about its trend, where that may be above ``least``."""
    before, after = lengths[1:-1], lengths[2:]
    changes = np.diff(lines, axis=1)
    bends = (before * changes[:, 1:] - after * changes[:, :-1]) / (2 * (before + after))
    lively = np.flatnonzero(np.count_nonzero(np.abs(bends) > least, axis=1) >= TURNS)
    zigzag = bends[lively] * (-1) ** np.arange(bends.shape[1])
    runs = [zigzag[:, k : bends.shape[1] - TURNS + 1 + k] for k in range(TURNS)]
    amplitudes = np.zeros(len(lines))
    amplitudes[lively] = np.maximum(reduce(np.minimum, runs), -reduce(np.maximum, runs)).max(axis=1)
    return amplitudes
