"""A method's start as the content of a checkpoint, and back."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from pdectl.discrete.controls.field import ControlField
from pdectl.discrete.discretize import Discretization
from pdectl.discrete.ensemble import Ensemble
from pdectl.discrete.space import Space
from pdectl.driver.adapted import FIELD
from pdectl.methods.run import Start
from pdectl.program import Iterate
from pdectl.results.checkpoint import Checkpoints, Located, Saved
from pdectl.runtime.parallel import Array


def saved(
    ensemble: Ensemble, level: int, rounds: Array | None, start: Start, past: dict[str, Any]
) -> Saved:
    """``rounds`` are those of an adapted mesh's nodes."""
    fields = {}
    for member, iterate in zip(ensemble.members, ensemble.split(start.iterate), strict=True):
        first, *others = member.program.bounds.split(iterate.multiplier)
        nodal = np.stack([iterate.state, iterate.adjoint, first], axis=1)
        arrays = [nodal, *member.program.control.split(iterate.control), *others]
        for (name, labels, width), values in zip(_layout(member), arrays, strict=True):
            fields[_named(member, name)] = Located(labels, values.reshape(len(labels), width))
    if rounds is not None:
        fields[FIELD] = Located(ensemble.first.domain.grid.points[: len(rounds)], rounds[:, None])
    scalars = {"gamma": start.gamma or 0.0, "barrier": start.barrier or 0.0}
    return Saved(level, scalars, fields, past)


def resumed(ensemble: Ensemble, checkpoints: Checkpoints) -> Start:
    iterates, scalars = [], checkpoints.scalars
    for member in ensemble.members:
        names = ((_named(member, name), at) for name, at, _ in _layout(member))
        nodal, *rest = (checkpoints.read(*each).ravel() for each in names)
        state, adjoint, first = nodal.reshape(-1, 3).T.copy()
        count = len(member.program.control.blocks)
        multiplier = np.concatenate([first, *rest[count:]])
        iterates.append(Iterate(state, np.concatenate(rest[:count]), adjoint, multiplier))
    return Start(
        ensemble.join(iterates), True, scalars["gamma"] or None, scalars["barrier"] or None
    )


def _named(member: Discretization, name: str) -> str:
    return name if member.problem.case is None else f"{member.problem.case}/{name}"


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
