"""Fields from files, found on a mesh by their coordinates."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pdectl.algebra.halo import taken
from pdectl.geometry.grid import Grid
from pdectl.geometry.level import Level
from pdectl.geometry.matching import first_at_same_place, nearby, nearest
from pdectl.geometry.partition import morton
from pdectl.geometry.points import held, spelled
from pdectl.geometry.quadratic.nodes import elevation, nodes_of, prolongation
from pdectl.geometry.quadratic.reference import reference
from pdectl.runtime.errors import InputError, Key
from pdectl.runtime.parallel import Array, Comm, anywhere, at_largest, largest, maxima, on_root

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
    """(times, unknowns); one time if the file has none. At degree 2, Bernstein coefficients."""
    degree: int
    """0 for cell data."""
    times: Array | None


class StoredFields:
    """Like a mesh file, a field's file is read on rank 0, only once, and then spread."""

    def __init__(self, levels: Sequence[Level], scale: float) -> None:
        self._levels, self._scale = levels, scale
        self._comm: Comm = levels[0].grid.comm
        self._read, self._shares = cache(_read), dict[tuple[Path, Name], tuple[Array, Array]]()
        self._continuous = set[tuple[Path, Name]]()

    def on_level(self, index: int, file: Path, name: Name, key: Key, degree: int) -> Stored:
        """Of this ``degree`` at most. A field of a coarser level is interpolated, by its own."""
        self.require_continuous(file, name, key)
        source, (count, on_cells, _) = self._source(file, name, key), self.describe(file, name, key)
        corners = on_root(self._comm, lambda: len(_corners(self._read(file, name, key))))
        own = 2 if count > corners and not on_cells else 1
        if own == 2 and (degree == 2 or source < index):
            # The nodes of a quadratic field are the next level's vertices too.
            source -= source > 0 and self._refines(source - 1, file, name, key)
            if corners < self._levels[source].grid.node_count:
                raise InputError(
                    f"{file} is for another mesh: its quadratic cells are larger than those of any"
                    " level of this one",
                    key,
                )
        if index <= source:
            return self._at_level(index, file, name, key, degree)[0]
        stored = self._at_level(source, file, name, key, own)[0]
        values = stored.values
        for coarse, level in pairwise(self._levels[source : index + 1]):
            lift = level.prolongation
            assert lift is not None
            if stored.degree == 2:
                lift = prolongation(coarse.grid, level.grid, lift)
            values = np.array([lift @ x if stored.degree else level.inherited(x) for x in values])
        if stored.degree > degree:
            grid = self._levels[index].grid
            is_vertex = np.isin(np.arange(values.shape[1]), vertex_nodes(grid))
            values = np.array(list(map(elevation(grid).transposed_times, values * is_vertex)))
        return Stored(values, min(stored.degree, degree), stored.times)

    def describe(self, file: Path, name: Name, key: Key) -> tuple[int, bool, Array | None]:
        """How many values the field has, whether they are on cells, and its times."""

        def facts() -> tuple[int, bool, Array | None]:
            field = self._read(file, name, key)
            return len(field.points), field.on_cells, field.times

        return on_root(self._comm, facts)

    def require_continuous(self, file: Path, name: Name, key: Key) -> None:
        """Refuse a field with several values at one place. Only a first guess may take any."""

        def check() -> None:
            field = self._read(file, name, key)
            values = field.values.reshape(-1, len(field.points))
            jumps = np.abs(values - values[:, first_at_same_place(field.points)]).max(axis=0)
            if jumps.max() > MATCH * np.abs(values).max():
                raise InputError(
                    f"`{name if isinstance(name, str) else name[0]}` in {file} has several values"
                    f" at {spelled(field.points[jumps.argmax()])}, and a node takes one. Save a"
                    " field that jumps as cell data, or average it at the nodes.",
                    key,
                )

        if (file, name) not in self._continuous:
            on_root(self._comm, check)
            self._continuous.add((file, name))

    def whole(self, file: Path, name: Name) -> FileValues | None:
        """On rank 0, if the file has that field."""
        with suppress(InputError):
            return self._read(file, name, ()) if self._comm.rank == 0 else None
        return None

    def nearest(self, file: Path, name: Name, points: Array, key: Key) -> tuple[Array, str | None]:
        """The values nearest to ``points``, and a point that the file does not have, if any."""
        values, misses = self._matched(file, name, points, key)
        place = spelled(points[misses.argmax()]) if misses.any() else None
        return values, at_largest(self._comm, misses.max(initial=0), place)[1]

    def _matched(self, file: Path, name: Name, points: Array, key: Key) -> tuple[Array, Array]:
        """The nearest values, and how far off each is: 0 where the file has the point."""
        comm, dim = self._comm, points.shape[1]
        on_root(comm, lambda: _require_dimension(self._read(file, name, key), dim, file, key))
        known, lines = self._share(file, name, key)
        box, best = _box(comm, points), None
        # A scale at which the file falls short of the mesh is not searched if another does better.
        scaled = [(_short_of(box, _box(comm, x)), x) for x in self._scaled(known, points)]
        for least, places in sorted(scaled, key=lambda pair: pair[0]):
            if best is None or least < best[0]:
                places, numbers = nearby(comm, points, places, 2 * MATCH / NEAR * np.abs(box).max())
                index, distance = nearest(points, places)
                if (worst := largest(comm, distance, 0.0)) < (np.inf if best is None else best[0]):
                    best = worst, numbers[index], distance * _too_far(box, places, index, distance)
        assert best is not None
        _, numbers, misses = best
        return taken(comm, lines, numbers).T, misses

    def _share(self, file: Path, name: Name, key: Key) -> tuple[Array, Array]:
        """Some of the file's points that lie together, and a line of values for each."""
        if (file, name) not in self._shares:
            comm, shares = self._comm, []
            if comm.rank == 0:
                field = self._read(file, name, key)
                # One value at a place, whichever rank finds it.
                lines = field.values.reshape(-1, len(field.points)).T
                lines = lines[first_at_same_place(field.points)]
                shares = [(field.points, lines)]
                if comm.size > 1:
                    pieces = np.array_split(np.argsort(morton(field.points)), comm.size)
                    shares = [(field.points[piece], lines[piece]) for piece in pieces]
            self._shares[file, name] = comm.scatter(shares) if comm.size > 1 else shares[0]
        return self._shares[file, name]

    def _source(self, file: Path, name: Name, key: Key) -> int:
        """The finest level at whose vertices or cells the file has values."""
        finest, first_miss = len(self._levels) - 1, None
        for source in range(finest, -1, -1):
            miss = self._at_level(source, file, name, key, 1)[1]
            first_miss = first_miss or miss
            if miss is None:
                break
        if miss is not None or (source < finest and not self._refines(source, file, name, key)):
            raise InputError(f"{file} is for another mesh: it has no value at {first_miss}", key)
        return source

    def _at_level(
        self, index: int, file: Path, name: Name, key: Key, degree: int
    ) -> tuple[Stored, str | None]:
        grid = self._levels[index].grid
        count, on_cells, times = self.describe(file, name, key)
        if degree == 2 and not on_cells and count > grid.node_count:
            values, misses = self._matched(file, name, nodes_of(grid, 2).points, key)
            return Stored(_coefficients(grid, values, misses == 0), 2, times), None
        points = grid.midpoints() if on_cells else grid.points[: grid.owned]
        values, miss = self.nearest(file, name, points, key)
        return Stored(values, int(not on_cells), times), miss

    def _scaled(self, points: Array, like: Array) -> list[Array]:
        """The file may be in the mesh file's units, or in those of a result."""
        return [scale * points[:, : like.shape[1]] for scale in dict.fromkeys([1.0, self._scale])]

    def _refines(self, source: int, file: Path, name: Name, key: Key) -> bool:
        """Whether interpolation from that level loses nothing: the file has no nodes in between."""
        if self.describe(file, name, key)[1]:
            return all(level.refined for level in self._levels[source + 1 :])
        grid = self._levels[source].grid
        asked, extra = self._comm.gather(grid.points[: grid.owned]), None
        if asked is not None:
            field, nodes = self._read(file, name, key), np.concatenate(asked)
            corners = min(
                self._scaled(_corners(field), nodes), key=lambda x: nearest(nodes, x)[1].sum()
            )
            box = np.stack([corners.min(axis=0), corners.max(axis=0)])
            extra = corners[_too_far(box, nodes, *nearest(corners, nodes))]
            extra = extra[((nodes.min(axis=0) <= extra) & (extra <= nodes.max(axis=0))).all(axis=1)]
            extra = extra[:: len(extra) // SAMPLE + 1]
        extra = self._comm.bcast(extra)
        return not anywhere(self._comm, len(extra) > 0 and len(held(grid, extra)) > 0)


def _corners(field: FileValues) -> Array:
    return field.points if field.corners is None else field.corners


def vertex_nodes(grid: Grid) -> Array:
    """For each of this rank's vertices, its index among the nodes of degree 2."""
    index = np.zeros(len(grid.points), int)
    index[grid.cells] = nodes_of(grid, 2).cells[:, : grid.cells.shape[1]]
    return index


def _coefficients(grid: Grid, values: Array, found: Array) -> Array:
    """Bernstein's at the owned nodes, from the values at all of this rank's nodes of degree 2.

    An edge whose middle is not ``found`` is linear. The middle of a face or a cell then follows
    from the edges around it, as in the serendipity elements of 8 and 20 nodes.
    """
    nodes, cell = nodes_of(grid, 2), reference(grid.cell_type)
    around = cell.hats > 0
    sizes = around.sum(axis=1)
    blend = ((around[:, None] >= around).all(axis=2) & (sizes == 2)) * 2 / sizes[:, None]
    known, coefficients = found[nodes.cells], np.zeros_like(values)
    for frame, row in zip(values, coefficients, strict=True):
        given = frame[nodes.cells]
        linear = given[:, : cell.corners] @ cell.hats.T
        filled = np.where(known, given, linear + np.where(known, given - linear, 0) @ blend.T)
        row[nodes.cells] = filled @ cell.to_coefficients.T
    return coefficients[:, : nodes.owned]


def _box(comm: Comm, points: Array) -> Array:
    """The lowest and the highest corner, over all ranks."""
    sides = np.array([[-1.0], [1.0]])
    return np.asarray(sides * maxima(comm, (sides[:, None] * points).max(axis=1, initial=-np.inf)))


def _short_of(box: Array, other: Array) -> float:
    """How far the first reaches beyond the other."""
    return float(np.max([other[0] - box[0], box[1] - other[1]], initial=0))


def _too_far(box: Array, places: Array, index: Array, distance: Array) -> Array:
    """Whether each point of a ``box`` is further from its nearest place than rounding explains."""
    from scipy.spatial import cKDTree

    far = distance > MATCH * np.ptp(box, axis=0).max()
    if len(rounded := np.flatnonzero(far & (distance <= MATCH * np.abs(box).max()))):
        spacing = cKDTree(np.unique(places, axis=0)).query(places[index[rounded]], k=[2])[0][:, 0]
        far[rounded] = distance[rounded] > NEAR * spacing
    return np.asarray(far)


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
    return field
