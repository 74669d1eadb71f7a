"""Boxes, built in place on each rank: a lattice needs no partitioner and no search for facets."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from pdectl.algebra import Matrix
from pdectl.geometry.entities import facet_corners
from pdectl.geometry.grid import Grid
from pdectl.geometry.level import Level, averaging
from pdectl.runtime.parallel import Array, Comm

# How DOLFINx's default meshes cut one lattice cell. Bit k of a corner is its step along axis k.
SPLITS = {
    "interval": [[0, 1]],
    "triangle": [[0, 1, 3], [0, 2, 3]],
    "quadrilateral": [[0, 1, 2, 3]],
    "tetrahedron": [
        [0, 1, 3, 7], [0, 1, 7, 5], [0, 5, 7, 4], [0, 3, 2, 7], [0, 6, 4, 7], [0, 2, 6, 7],
    ],
    "hexahedron": [[0, 1, 2, 3, 4, 5, 6, 7]],
}  # fmt: skip
COARSEST_NODES = 400


def box_levels(comm: Comm, low: Array, high: Array, cells: Array, cell_type: str) -> list[Level]:
    """The box with ``cells`` per axis and those found by halving, from coarse to fine."""
    lattices = [Lattice(comm, cells, _bricks(0 * cells, cells, comm.size))]
    while np.prod(cells + 1) > COARSEST_NODES:
        # Halving only the short sides of stretched cells is what keeps multigrid fast on them.
        width = np.where(cells > 2, (high - low) / cells, np.inf)
        halve = (width <= 1.5 * width.min()) & (cells > 2)
        if not halve.any() or np.any(cells[halve] % 2):
            break
        cells = np.where(halve, cells // 2, cells)
        lattices.insert(0, lattices[0].coarser(cells))
    return [
        Level(
            fine.grid(low, high, cell_type),
            fine.outer_facets(cell_type),
            prolongation=fine.prolongation(coarse, cell_type) if coarse else None,
        )
        for coarse, fine in zip([None, *lattices[:-1]], lattices, strict=True)
    ]


def _bricks(low: Array, high: Array, count: int) -> Array:
    """(count, 2, dim): where each begins and ends. They are near cubes for any ``count``."""
    if count == 1:
        return np.array([[low, high]])
    sides = np.maximum(high - low, 1)
    axis = len(sides) - 1 - np.argmax(sides[::-1])
    # A brick spans the whole of a thin box, so only the longer sides share its volume.
    longest = np.sort(sides)[::-1]
    width = np.max((np.cumprod(longest) / count) ** (1 / np.arange(1, len(sides) + 1)))
    slabs = max(round(sides[axis] / width), 2)
    below = round(count * (slabs // 2) / slabs)
    cut = low[axis] + min(round(sides[axis] * below / count), sides[axis] - 1)
    along = np.arange(len(sides)) == axis
    return np.concatenate(
        [
            _bricks(low, np.where(along, cut, high), below),
            _bricks(np.where(along, cut, low), high, count - below),
        ]
    )


@dataclass(frozen=True, eq=False)
class Lattice:
    """Each rank has one brick of cells, and owns the nodes at the low corners of those."""

    comm: Comm
    cells: Array
    bricks: Array
    """Of all ranks."""

    def coarser(self, cells: Array) -> Lattice:
        """Its bricks lie where these do, so a prolongation needs the neighbours only."""
        return Lattice(self.comm, cells, self.bricks * cells // self.cells)

    @cached_property
    def brick(self) -> list[range]:
        """This rank's cell indices along each axis."""
        return list(map(range, *self.bricks[self.comm.rank]))

    @cached_property
    def owned(self) -> list[Array]:
        """The indices of the owned nodes along each axis."""
        return [
            np.arange(span.start, span.stop + (span.stop == cells))
            for span, cells in zip(self.brick, self.cells, strict=True)
        ]

    def number(self, indices: list[Array]) -> tuple[Array, Array]:
        """Global index and owner of the nodes in the tensor product of ascending ``indices``,
        x fastest."""
        low, high = self.bricks.swapaxes(0, 1)
        high = high + (high == self.cells)
        strides = np.cumprod(np.c_[np.ones(len(low), int), high - low], axis=1)
        firsts = np.cumsum(strides[:, -1]) - strides[:, -1]
        begin, end = (np.transpose([*map(np.searchsorted, indices, x.T)]) for x in (low, high))
        numbers, owners = np.empty((2, *map(len, reversed(indices))), int)
        for rank in np.flatnonzero((begin < end).all(axis=1)):
            spans = list(map(slice, begin[rank], end[rank]))
            along = zip(indices, spans, low[rank], strides[rank], strict=False)
            parts = [stride * (index[span] - start) for index, span, start, stride in along]
            numbers[*spans[::-1]] = sum(np.ix_(*parts[::-1]), firsts[rank])
            owners[*spans[::-1]] = rank
        return numbers.ravel(), owners.ravel()

    def grid(self, low: Array, high: Array, cell_type: str) -> Grid:
        filled = all(self.brick)
        indices = [np.arange(span.start, span.stop + 1 if filled else 0) for span in self.brick]
        numbers, owners = self.number(indices)
        ghost = owners != self.comm.rank
        order = np.concatenate([np.flatnonzero(~ghost), np.flatnonzero(ghost)])
        local = np.empty([len(index) for index in reversed(indices)], np.int32)
        local.ravel()[order] = np.arange(len(order))

        split = np.array(SPLITS[cell_type])
        cells = np.empty((*(len(span) for span in reversed(self.brick)), split.size), np.int32)
        for column, corner in enumerate(split.ravel() if filled else ()):
            steps = (corner >> axis & 1 for axis in reversed(range(local.ndim)))
            cells[..., column] = local[tuple(slice(1, None) if s else slice(-1) for s in steps)]

        axes = [
            a + (b - a) * index / n
            for a, b, index, n in zip(low, high, indices, self.cells, strict=True)
        ]
        mesh = np.meshgrid(*reversed(axes), indexing="ij", copy=False)
        points = np.stack(mesh[::-1], axis=-1).reshape(-1, len(axes))[order]
        cells = cells.reshape(-1, split.shape[1])
        ghost_owners = owners[ghost].astype(np.int32)
        return Grid(self.comm, cell_type, points, cells, numbers[ghost], ghost_owners)

    def outer_facets(self, cell_type: str) -> tuple[Array, Array]:
        split = np.array(SPLITS[cell_type])
        corners = split[:, facet_corners(cell_type)]
        shape = [len(span) for span in reversed(self.brick)]
        lattice_cells = np.arange(np.prod(shape)).reshape(shape).T
        cells, sides = [np.zeros(0, int)], [np.zeros(0, int)]
        for axis, end in product(range(len(shape)), (0, 1)):
            if end * (self.cells[axis] - 1) in self.brick[axis]:
                layer = np.moveaxis(lattice_cells, axis, 0)[-end].ravel()
                piece, side = np.nonzero(np.all(corners >> axis & 1 == end, axis=-1))
                cells.append((len(split) * layer[:, None] + piece).ravel())
                sides.append(np.tile(side, len(layer)))
        return np.concatenate(cells).astype(np.int32), np.concatenate(sides).astype(np.int32)

    def prolongation(self, coarse: Lattice, cell_type: str) -> Matrix:
        """A new node halves the edge, face or cell between its neighbours below and above."""
        ratios = self.cells // coarse.cells
        dim = len(ratios)
        simplex = len(SPLITS[cell_type][0]) == dim + 1
        parents = [
            coarse.number(
                [(i + up * (r - 1)) // r for i, up, r in zip(self.owned, ups, ratios, strict=True)]
            )[0]
            for ups in ([(0,) * dim, (1,) * dim] if simplex else product((0, 1), repeat=dim))
        ]
        coarse_owned = int(np.prod([len(index) for index in coarse.owned]))
        return averaging(self.comm, np.stack(parents, axis=1), coarse_owned)
