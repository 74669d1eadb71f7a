"""A method's start as the content of a checkpoint, and back."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from pdectl.discrete.controls.field import ControlField
from pdectl.discrete.discretize import Discretization
from pdectl.discrete.space import Space
from pdectl.driver.adapted import FIELD
from pdectl.methods.run import Start
from pdectl.program import Iterate
from pdectl.results.checkpoint import Checkpoints, Located, Saved
from pdectl.runtime.parallel import Array


def saved(
    discretization: Discretization,
    level: int,
    rounds: Array | None,
    start: Start,
    past: dict[str, Any],
) -> Saved:
    """``rounds`` are those of an adapted mesh's nodes."""
    iterate, program = start.iterate, discretization.program
    first, *others = program.bounds.split(iterate.multiplier)
    nodal = np.stack([iterate.state, iterate.adjoint, first], axis=1)
    arrays = [nodal, *program.control.split(iterate.control), *others]
    fields = {
        name: Located(labels, values.reshape(len(labels), width))
        for (name, labels, width), values in zip(_layout(discretization), arrays, strict=True)
    }
    if rounds is not None:
        fields[FIELD] = Located(discretization.domain.grid.points[: len(rounds)], rounds[:, None])
    scalars = {"gamma": start.gamma or 0.0, "barrier": start.barrier or 0.0}
    return Saved(level, scalars, fields, past)


def resumed(discretization: Discretization, checkpoints: Checkpoints) -> Start:
    nodal, *rest = (checkpoints.read(name, at).ravel() for name, at, _ in _layout(discretization))
    state, adjoint, first = nodal.reshape(-1, 3).T.copy()
    count = len(discretization.program.control.blocks)
    iterate = Iterate(
        state, np.concatenate(rest[:count]), adjoint, np.concatenate([first, *rest[count:]])
    )
    scalars = checkpoints.scalars
    return Start(iterate, True, scalars["gamma"] or None, scalars["barrier"] or None)


def _layout(discretization: Discretization) -> Iterator[tuple[str, Array, int]]:
    """The state's field, each control block's, and each further constraint block's.

    Each has a name, a label for each row, and the rows' width.
    """
    steps, fields = discretization.steps, discretization.controls.fields
    states = _labels(discretization.state_places, discretization.states)
    yield "states", states, 3 * steps
    for number, block in enumerate(discretization.program.control.blocks):
        name = f"controls/{number}" if number else "controls"
        if number < len(fields):
            field = fields[number]
            yield name, _labels(field.places, field.space), steps if field.varies else 1
        else:
            yield name, _numbered(block.weights), 1
    for limit in discretization.composition.limits[1:]:
        if limit.home is None:
            yield limit.key, _numbered(limit.block.weights), 1
        elif isinstance(limit.home, ControlField):
            yield limit.key, _labels(limit.home.places, limit.home.space), limit.width
        else:
            yield limit.key, states[limit.entries], limit.width


def _labels(places: Array, space: Space) -> Array:
    """The coordinates of each unknown, and its component: several may be at one place."""
    return np.column_stack([places, space.component])


def _numbered(values: Array) -> Array:
    return np.arange(1.0, len(values) + 1)[:, None]
