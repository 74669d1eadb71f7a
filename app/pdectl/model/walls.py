"""The Dirichlet values of a config's fields."""

from __future__ import annotations

from collections import defaultdict
from functools import cache
from typing import Any

import numpy as np
from dolfinx import fem

from pdectl import config
from pdectl.geometry.fenics import blank
from pdectl.geometry.region import Region
from pdectl.model.data import Data, uses_unknowns
from pdectl.model.fields import Part
from pdectl.runtime.errors import InputError, Key
from pdectl.runtime.parallel import Array


class Walls:
    """By the component of the state. A later value wins a node."""

    def __init__(self, data: Data) -> None:
        self._data, self._move = data, False
        self._scalar = data.domain.space(data.nodal)
        self.given: dict[int, list[tuple[Any, Region]]] = defaultdict(list)
        self.steered: list[tuple[Any, Any]] = []
        """The values that hold a control or a field, as a Problem's ``walls``."""
        self.held: dict[int, list[Region]] = defaultdict(list)
        """The facets of both kinds."""
        self.pins: dict[int, Array] = {}
        """Which owned nodes are held at zero, so that a free body stays in place."""

    def add(self, part: Part, axis: int, value: config.Data, key: Key, facets: Region) -> None:
        data, component = self._data, part.components[axis]
        if any(part.name in x.fields or not x.pointwise for x in config.expressions(value)):
            raise InputError(f"cannot hold `{part.name}` itself, or a derivative", key)
        with data.timeline.at(slice(1, None)):
            pieces = data.stand_ins.split(data(value, key, facets), facets)
        self._move |= data.timeline.moves(value)
        self.held[component].append(facets)
        if not uses_unknowns(value):
            self.given[component] += pieces
            return
        for each, at in pieces:
            self.steered.append(
                (data.fields.placed((part.name, axis), each), at.measure(data.mesh))
            )

    def first(self, component: int) -> Array:
        """At the first time that they hold."""
        with self._data.timeline.at(slice(1, None)):
            next(self._data.timeline.moments())
        return self._values(component)

    def conditions(self) -> list[Any]:
        """NaN stands for the free components of a node."""
        data, fields = self._data, self._data.fields
        field, count = blank(fields.state.function_space), fields.space.components

        def whole(values: Any) -> Array:
            found = np.full(fields.space.local, np.nan)
            for k in range(count):
                found[fields.dofs(k)] = self._scalar.scatter(values(k))
            return found

        field.x.array[:] = whole(self.first)
        dofs = np.flatnonzero(~np.isnan(field.x.array))
        if self._move:
            values_at = cache(lambda now: whole(self._values)[dofs])
            data.timeline.follow(lambda now: np.put(field.x.array, dofs, values_at(now)))
        return [fem.dirichletbc(field, np.unique(dofs // fields.space.block).astype(np.int32))]

    def _values(self, component: int) -> Array:
        """At the owned nodes; NaN where there is none."""
        whole = np.full(self._scalar.size, np.nan)
        for value, facets in self.given[component]:
            values = self._data.nodal_mean(value, facets)
            whole = np.where(np.isnan(values), whole, values)
        return np.where(self.pins.get(component, False), 0.0, self._scalar.to_values(whole))
