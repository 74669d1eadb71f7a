"""A config's contacts: the parts that the mesh is cut between, and each field's joints."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pdectl import config
from pdectl.discrete.facets import sides_of
from pdectl.geometry.assembly import HIDDEN, TIED, Joint, side_name
from pdectl.geometry.level import Level
from pdectl.geometry.region import Region
from pdectl.model.data import Data, is_constant, uses_state, uses_unknowns
from pdectl.model.regions import IF_WALLS, Regions
from pdectl.problem import Contact
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import anywhere


def joints(settings: config.Settings, level: Level, required: bool) -> list[Joint]:
    """Parts that share their facets are not cut where all contacts between them are perfect."""
    regions, found = Regions(level, settings.regions, {}), []
    for number, contact in enumerate(settings.contacts):
        key, find = ("contacts", number, "between"), regions.one if required else regions.find
        a, b = (find(name, key, "cells").members(level.grid) for name in contact.between)
        alike = (x for x in settings.contacts if set(x.between) == set(contact.between))
        cut = any(config.constant(x.conductance) != math.inf for x in alike)
        found.append(Joint((str(contact.between[0]), str(contact.between[1])), (a, b), cut))
    return found


def require_parts(settings: config.Settings, level: Level) -> None:
    """The mesh is cut before it is refined, so refinement must not change a part's shape."""
    groups = tuple(x for x in level.groups if not str(x.name).startswith(HIDDEN))
    stated = joints(settings, replace(level, groups=groups), True)
    for number, (now, before) in enumerate(zip(stated, joints(settings, level, True), strict=True)):
        for name, *cells in zip(now.names, now.cells, before.cells, strict=True):
            if anywhere(level.grid.comm, not np.array_equal(np.sort(cells[0]), np.sort(cells[1]))):
                message = (
                    f"the border of `{name}` must follow the cells of the mesh before `refine`"
                )
                raise InputError(message, ("contacts", number, "between"))


def contacts(settings: config.Settings, data: Data, level: Level) -> Iterator[Contact]:
    """Each field without a contact of its own is joined, but for a history."""
    stated = {(frozenset(x.between), x.of or "state"): n for n, x in enumerate(settings.contacts)}
    firsts = {parts: number for (parts, _), number in reversed(stated.items())}
    tied = {x.name: x.motion for x in level.groups if str(x.name).startswith(HIDDEN + TIED)}
    histories = {name for name, field in settings.fields.items() if field.kind == "rate"}
    solids = {name for name, field in settings.fields.items() if field.kind == "elasticity"}
    apart = [name for name, part in data.fields.items() if part.cells.of_facets]
    for field in (x for x in data.fields if x not in (*histories, *data.fields.sensed, *apart)):
        for tie in (f"{TIED}{number}" for number in range(len(tied) // 2)):
            motion = tied[side_name(tie, 1)]
            if motion is not None and field in solids:
                message = f"cannot repeat on the mesh file's periodic faces. {IF_WALLS}"
                raise InputError(message, ("fields", field))
            yield from (replace(x, motion=motion) for x in _across(data, tie, field, None))
        for parts, first in firsts.items():
            number = stated.get((parts, field), first)
            own = settings.contacts[number] if (parts, field) in stated else None
            yield from _across(data, number, field, own)


def _across(
    data: Data, number: int | str, field: str, given: config.Contact | None
) -> Iterator[Contact]:
    part, key = data.fields[field], ("contacts", number)
    sides = [data.regions.find(side_name(number, k).removeprefix(HIDDEN), key) for k in (0, 1)]
    cut = not data.regions.is_empty(sides[0])
    sides = [sides_of(data.mesh.grid, side, part.cells) for side in sides]
    if any(map(data.regions.is_empty, sides)):
        if given and cut:
            raise InputError(f"`{field}` does not live on both sides", key)
        return
    (a, b), name = (side.measure(data.mesh) for side in sides), given.label if given else None
    conductance: object = math.inf
    if given and config.constant(given.conductance) != math.inf:
        conductance = _conductance(given.conductance, (*key, "conductance"), sides[0], data)
    for axis in range(len(part.components)):
        yield Contact(a, b, conductance, (field, axis), name)


def _conductance(
    value: config.Data, key: tuple[str | int, ...], facets: Region, data: Data
) -> object:
    data(value, key, facets)
    found = data.on_one_piece(value, key, facets)
    if uses_state(value) and not all(x.pointwise for x in config.expressions(value)):
        return found
    for _ in () if is_constant(value) else data.timeline.moments(value):
        samples = data.domain.sample(found, facets)
        demand = "must not be negative" + " at the first guess" * uses_unknowns(value)
        data.require(samples, samples.values >= 0, demand, key)
    return found
