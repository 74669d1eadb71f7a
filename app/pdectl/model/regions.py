"""The names and numbers that ``where`` takes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from functools import cached_property
from typing import Literal

import numpy as np

from pdectl import config
from pdectl.geometry.assembly import HIDDEN, contact_sides, side_name
from pdectl.geometry.level import Level
from pdectl.geometry.region import Region, union
from pdectl.geometry.source import Group
from pdectl.runtime.errors import InputError, Key
from pdectl.runtime.parallel import Array, anywhere, largest, smallest

type Kind = Literal["cells", "facets", "either"]
type Name = str | int

IF_WALLS = "If they are walls, set `mesh.ignore: [periodic]`"


class Regions:
    def __init__(
        self,
        level: Level,
        defined: Mapping[str, config.Region],
        recut: Mapping[str, Region],
        contacts: Sequence[config.Contact] = (),
    ) -> None:
        """``recut`` takes the place of some definitions."""
        self._recut = recut
        self._hidden = {x.name: side_name(n, 0) for n, x in enumerate(contacts) if x.name}
        self._level, self._grid, self._defined = level, level.grid, defined
        self._found: dict[tuple[Name, Kind], Region] = {}
        self._unions: dict[tuple[Region, ...], Region] = {}
        self.outer, self.axisymmetric = Region(*level.outer), level.axisymmetric
        self.sides = [axis + end for axis in "xyz"[: level.grid.dim] for end in ("min", "max")]
        pairs = (pair for pair in contact_sides(level.groups) if pair[1].motion is not None)
        self.periodic = [Region(x.cells, x.sides) for pair in pairs for x in pair]
        self.used: dict[str, Region] = {}
        """The regions that were asked for, by name."""

    def __call__(self, where: Sequence[Name], key: Key, kind: Kind = "either") -> Region:
        """The union. It must not be empty, nor mix cells and facets."""
        parts = tuple(self.one(name, key, kind) for name in where)
        if len({part.of_facets for part in parts}) > 1:
            raise InputError("the list mixes regions of cells with regions of facets", key)
        if parts not in self._unions:
            self._unions[parts] = union(parts)
        return self._unions[parts]

    def one(self, name: Name, key: Key, kind: Kind) -> Region:
        region = self.find(name, key, kind)
        if kind != "either" and region.of_facets != (kind == "facets"):
            actual = "facets" if region.of_facets else "cells"
            raise InputError(f"`{name}` is a region of {actual}, but {kind} are needed here", key)
        if self.is_empty(region):
            hint = f", whose periodic faces are no outer ones. {IF_WALLS}" * bool(self.periodic)
            raise InputError(
                f"the region `{name}` is empty on this mesh{hint * region.of_facets}", key
            )
        self.used[str(name)] = region
        return region

    def is_empty(self, region: Region) -> bool:
        return region.cells is not None and not anywhere(self._grid.comm, len(region.cells) > 0)

    def find(self, name: Name, key: Key, kind: Kind = "either") -> Region:
        if (name, "either") in self._found and not isinstance(name, int):
            return self._found[name, "either"]
        if (name, kind) not in self._found:
            self._found[name, kind] = self._resolve(name, key, kind)
        return self._found[name, kind]

    @cached_property
    def bounding_box(self) -> tuple[Array, Array]:
        comm, axes = self._grid.comm, self._grid.points.T
        low, high = ([extreme(comm, x) for x in axes] for extreme in (smallest, largest))
        return np.array(low), np.array(high)

    @property
    def length(self) -> float:
        return float(np.abs(self.bounding_box).max())

    def _resolve(self, name: Name, key: Key, kind: Kind) -> Region:
        if hidden := [
            x
            for x in self._level.groups
            if x.name == self._hidden.get(str(name), HIDDEN + str(name))
        ]:
            return Region(hidden[0].cells, hidden[0].sides)
        if isinstance(name, str) and name in self._defined:
            return self._recut.get(name) or self._define(name, self._defined[name])
        groups = [group for group in self._level.groups if group.name == name]
        if not groups and str(name).removeprefix("-").isdecimal():
            groups = [group for group in self._level.groups if group.number == int(name)]
        if groups:
            return self._choose(name, groups, key, kind)
        if name == "domain":
            return Region()
        if name == "boundary" and self.axisymmetric:  # The axis is inside the body.
            radii = self._grid.points[:, 0][self.outer.corners(self._grid)]
            return self.outer.subset(
                self._grid, (radii > 1e-7 * self.bounding_box[1][0]).any(axis=1)
            )
        if name == "boundary":
            return self.outer
        if isinstance(name, str) and name in self.sides:
            axis, end = divmod(self.sides.index(name), 2)
            low, high = (corner[axis] for corner in self.bounding_box)
            along = self._grid.points[:, axis][self.outer.corners(self._grid)]
            on_side = np.abs(along - (high if end else low)) <= 1e-7 * (high - low)
            return self.outer.subset(self._grid, on_side.all(axis=1))
        groups_named = (
            str(group.name or group.number)
            for group in self._level.groups
            if not str(group.name).startswith(HIDDEN)
        )
        names = list(
            dict.fromkeys([*self._defined, *groups_named, "domain", "boundary", *self.sides])
        )
        close = get_close_matches(str(name).lower(), [known.lower() for known in names], 1)
        close = [known for known in names if [known.lower()] == close and isinstance(name, str)]
        hint = f"did you mean `{close[0]}`?" if close else f"there are {', '.join(names[:40])}"
        raise InputError(f"there is no region `{name}`; {hint}", key)

    def _choose(self, name: Name, groups: list[Group], key: Key, kind: Kind) -> Region:
        dim = self._grid.dim
        cells = [group for group in groups if group.dim == dim]
        facets = [group for group in groups if group.dim == dim - 1]
        if cells and facets and kind == "either":
            tag, wall = cells[0].number, facets[0].number
            raise InputError(
                f"`{name}` tags both cells and facets; say which under `regions`, as in"
                f" `part: {{cells: {tag}}}` or `wall: {{facets: {wall}}}`, and use that name",
                key,
            )
        lower = [group for group in groups if group.dim < dim - 1]
        chosen = (facets or lower or cells) if kind == "facets" else (cells or facets or lower)
        return union([Region(group.cells, group.sides) for group in chosen])

    def _define(self, name: str, definition: config.Region) -> Region:
        kind: Kind = "cells" if definition.cells is not None else "facets"
        selection, key = definition.cells or definition.facets, ("regions", name, kind)
        if isinstance(selection, config.Expression):
            if missing := selection.names - set("xyz"[: self._grid.dim]):
                raise InputError(f"uses `{min(missing)}`, but the mesh is {self._grid.dim}D", key)
            whole = Region() if kind == "cells" else self.outer
            middles = self._middles if kind == "cells" else self._outer_middles
            holds = selection.evaluate(middles)
            return whole.subset(self._grid, np.nan_to_num(holds) != 0)
        parts = [self.find(number, key, kind) for number in selection or ()]
        for number, part in zip(selection or (), parts, strict=True):
            if part.of_facets != (kind == "facets"):
                raise InputError(f"the mesh has no {kind} with the tag {number}", key)
        return union(parts)

    @cached_property
    def _middles(self) -> Array:
        return self._grid.midpoints()

    @cached_property
    def _outer_middles(self) -> Array:
        return np.asarray(self._grid.points[self.outer.corners(self._grid)].mean(axis=1))
