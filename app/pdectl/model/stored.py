"""Fields from files, found on a mesh by their coordinates."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pdectl.doubts import doubt
from pdectl.errors import InputError, Key
from pdectl.geometry.level import Level
from pdectl.geometry.matching import first_at_same_place, nearest
from pdectl.geometry.points import held, spelled
from pdectl.parallel import Array, Comm, anywhere, on_root, together

if TYPE_CHECKING:
    from pdectl.geometry.files import FileValues

MATCH = 2e-6
"""Relative to the mesh's coordinates: files keep them in single precision or in few digits."""
NEAR = 0.1
"""Far from the origin that would pass other nodes too; this share of their distance limits it."""
SAMPLE = 256


type Name = str | tuple[str, int]
"""Of a scalar field, or of a vector field with one of its components."""


class Stored(NamedTuple):
    values: Array
    """(times, points); one time if the file has none."""
    on_cells: bool
    times: Array | None


class StoredFields:
    """Like a mesh file, a field's file is read on rank 0, and only once."""

    def __init__(self, levels: Sequence[Level], scale: float) -> None:
        self._levels, self._scale = levels, scale
        self._comm: Comm = levels[0].grid.comm
        self._read = cache(_read)

    def on_level(self, index: int, file: Path, name: Name, key: Key) -> Stored:
        """At the owned nodes or cells. A field of a coarser level is interpolated."""
        finest = len(self._levels) - 1
        first_miss = None
        for source in range(finest, -1, -1):
            stored, miss = self._at_level(source, file, name, key)
            first_miss = first_miss or miss
            if miss is None:
                break
        if miss is not None or (source < finest and not self._refines(source, file, name, key)):
            raise InputError(f"{file} is for another mesh: it has no value at {first_miss}", key)
        if index <= source:
            return stored if index == source else self._at_level(index, file, name, key)[0]
        values = stored.values
        for level in self._levels[source + 1 : index + 1]:
            assert level.prolongation is not None
            if stored.on_cells:
                values = np.array([level.inherited(row) for row in values])
            else:
                values = np.array([level.prolongation @ row for row in values])
        return stored._replace(values=values)

    def describe(self, file: Path, name: Name, key: Key) -> tuple[int, bool, Array | None]:
        """How many values the field has, whether they are on cells, and its times."""

        def facts() -> tuple[int, bool, Array | None]:
            field = self._read(file, name, key)
            return len(field.points), field.on_cells, field.times

        return on_root(self._comm, facts)

    def whole(self, file: Path, name: str) -> FileValues | None:
        """On rank 0, if the file has that field."""
        with suppress(InputError):
            return self._read(file, name, ()) if self._comm.rank == 0 else None
        return None

    def nearest(self, file: Path, name: Name, points: Array, key: Key) -> tuple[Array, str | None]:
        """The values nearest to ``points``, and a point that the file does not have, if any."""
        asked, answers, miss = self._comm.gather(points), None, None
        with together(self._comm):
            if asked is not None:
                field, wanted = self._read(file, name, key), np.concatenate(asked)
                _require_dimension(field, wanted.shape[1], file, key)
                places, index, distance = min(
                    (
                        (places, *nearest(wanted, places))
                        for places in self._scaled(field.points, wanted)
                    ),
                    key=lambda found: found[2].max(),
                )
                if len(far := _too_far(wanted, places, index, distance)):
                    miss = spelled(wanted[far[np.argmax(distance[far])]])
                values = field.values.reshape(-1, len(field.points))[:, index].astype(float)
                answers = np.split(values, np.cumsum([len(part) for part in asked])[:-1], axis=1)
        return self._comm.scatter(answers), self._comm.bcast(miss)

    def _at_level(self, index: int, file: Path, name: Name, key: Key) -> tuple[Stored, str | None]:
        grid = self._levels[index].grid
        _, on_cells, times = self.describe(file, name, key)
        points = grid.midpoints() if on_cells else grid.points[: grid.owned]
        values, miss = self.nearest(file, name, points, key)
        return Stored(values, on_cells, times), miss

    def _scaled(self, points: Array, like: Array) -> list[Array]:
        """The file may be in the mesh file's units, or in those of a result."""
        return [scale * points[:, : like.shape[1]] for scale in {1.0, self._scale}]

    def _refines(self, source: int, file: Path, name: Name, key: Key) -> bool:
        """Whether interpolation from that level loses nothing: the file has no nodes in between."""
        if self.describe(file, name, key)[1]:
            return all(level.refined for level in self._levels[source + 1 :])
        grid = self._levels[source].grid
        asked, extra = self._comm.gather(grid.points[: grid.owned]), None
        if asked is not None:
            field, nodes = self._read(file, name, key), np.concatenate(asked)
            known = field.points if field.corners is None else field.corners
            corners = min(self._scaled(known, nodes), key=lambda x: nearest(nodes, x)[1].sum())
            extra = corners[_too_far(corners, nodes, *nearest(corners, nodes))]
            extra = extra[((nodes.min(axis=0) <= extra) & (extra <= nodes.max(axis=0))).all(axis=1)]
            extra = extra[:: len(extra) // SAMPLE + 1]
        extra = self._comm.bcast(extra)
        return not anywhere(self._comm, len(extra) > 0 and len(held(grid, extra)) > 0)


def _too_far(wanted: Array, places: Array, index: Array, distance: Array) -> Array:
    """Which points are further from their nearest places than rounding explains."""
    from scipy.spatial import cKDTree

    far = np.flatnonzero(distance > MATCH * np.ptp(wanted, axis=0).max())
    rounded = distance[far] <= MATCH * np.abs(wanted).max()
    if rounded.any():
        spacing = cKDTree(np.unique(places, axis=0)).query(places[index[far]], k=[2])[0][:, 0]
        rounded &= distance[far] <= NEAR * spacing
    return np.asarray(far[~rounded])


def _require_dimension(field: FileValues, dim: int, file: Path, key: Key) -> None:
    extent = np.ptp(field.points, axis=0)
    theirs = field.dim or int(np.flatnonzero(extent >= MATCH * extent.max()).max()) + 1
    if theirs > dim:
        raise InputError(f"{file} is for another mesh: it is {theirs}D, and this one {dim}D", key)


def _read(file: Path, name: Name, key: Key) -> FileValues:
    from pdectl.geometry.files import read_field

    name, component = (name, None) if isinstance(name, str) else name
    try:
        field = read_field(file, name)
    except InputError as error:
        raise InputError(str(error), key) from None
    width = (
        field.values.size // len(field.points) // (1 if field.times is None else len(field.times))
    )
    if component is not None:
        if component >= width:
            raise InputError(
                f"`{name}` in {file} needs a component for each axis, but has {width}", key
            )
        field = replace(field, values=field.values.reshape(-1, width)[:, component])
    elif width > 1:
        raise InputError(f"`{name}` in {file} has several components; one is needed", key)
    values = field.values.reshape(-1, len(field.points))
    jumps = np.abs(values - values[:, first_at_same_place(field.points)]).max(axis=0)
    if jumps.max() > MATCH * np.abs(values).max():
        doubt(
            "ignored-input",
            f"`{name}` in {file.name} has several values at {spelled(field.points[jumps.argmax()])}"
            ", and only one of them is used. Save a field that jumps as cell data.",
        )
    return field
