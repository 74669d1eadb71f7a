"""Boxes, built in place on each rank: a lattice needs no partitioner and no search for facets."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from mpi4py import MPI

from pdectl.algebra import Matrix
from pdectl.geometry.entities import facet_corners
from pdectl.geometry.grid import Grid
from pdectl.geometry.level import Level, averaging
from pdectl.parallel import Array, Comm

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
    lattices = [Lattice(comm, cells)]
    while np.prod(cells + 1) > COARSEST_NODES:
        # Halving only the short sides of stretched cells is what keeps multigrid fast on them.
        width = np.where(cells > 2, (high - low) / cells, np.inf)
        halve = (width <= 1.5 * width.min()) & (cells > 2)
        if not halve.any() or np.any(cells[halve] % 2):
            break
        cells = np.where(halve, cells // 2, cells)
        lattices.insert(0, Lattice(comm, cells))
    return [
        Level(
            fine.grid(low, high, cell_type),
            fine.outer_facets(cell_type),
            prolongation=fine.prolongation(coarse, cell_type) if coarse else None,
        )
        for coarse, fine in zip([None, *lattices[:-1]], lattices, strict=True)
    ]


@dataclass(frozen=True, eq=False)
class Lattice:
    """Each rank has one brick of cells, and owns the nodes at the low corners of those."""

    comm: Comm
    cells: Array

    @cached_property
    def cuts(self) -> list[Array]:
        """For each axis, the cell indices at which the bricks begin and end."""
        parts = np.ones(len(self.cells), int)
        for factor in MPI.Compute_dims(self.comm.size, 6):
            parts[len(parts) - 1 - np.argmax((self.cells / parts)[::-1])] *= factor
        return [np.arange(p + 1) * n // p for p, n in zip(parts, self.cells, strict=True)]

    @cached_property
    def brick(self) -> list[range]:
        """This rank's cell indices along each axis."""
        place = np.unravel_index(self.comm.rank, [len(c) - 1 for c in self.cuts], order="F")
        return [range(cuts[k], cuts[k + 1]) for cuts, k in zip(self.cuts, place, strict=True)]

    @cached_property
    def owned(self) -> list[Array]:
        """The indices of the owned nodes along each axis."""
        return [
            np.arange(span.start, span.stop + (span.stop == cells))
            for span, cells in zip(self.brick, self.cells, strict=True)
        ]

    def number(self, indices: list[Array]) -> tuple[Array, Array]:
        """Global index and owner of the nodes in the tensor product of ``indices``, x fastest."""
        owner, within, ranks, stride = np.zeros(1, int), np.zeros(1, int), 1, np.ones(1, int)
        sizes = np.ones(1, int)
        for index, cuts in zip(indices, self.cuts, strict=True):
            widths = np.diff(cuts)
            widths[-1] += 1
            part = np.minimum(np.searchsorted(cuts, index, side="right"), len(widths)) - 1
            owner = (owner + ranks * part[:, None]).ravel()
            within = (within + stride * (index - cuts[part])[:, None]).ravel()
            stride = (stride * widths[part][:, None]).ravel()
            sizes, ranks = np.outer(widths, sizes).ravel(), ranks * len(widths)
        return (np.cumsum(sizes) - sizes)[owner] + within, owner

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
