"""Interpolate a space's unknowns: at points, and from one mesh to the next."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from pdectl.algebra import Matrix, interleaved
from pdectl.algebra.matrix import picking
from pdectl.discrete.space import Space
from pdectl.geometry.entities import facet_corners
from pdectl.geometry.grid import Grid
from pdectl.geometry.level import Level, averaging
from pdectl.geometry.points import basis_at, interpolation
from pdectl.geometry.quadratic import nodes
from pdectl.runtime.parallel import Array


def at_points(space: Space, points: Array) -> Matrix:
    """The matrix from the unknowns to all components at each of the points, on rank 0."""
    parts = []
    for degree, own, _ in space.fields:
        read = interleaved(interpolation(space.grid, points, degree), len(own))
        count = read.rows // len(own)
        rows = (space.components * np.arange(count)[:, None] + own).ravel()
        placed = picking(space.comm, rows, count * space.components).transpose
        parts.append(placed.times(read).times(space.gather(own)))
    return sum(parts[1:], parts[0])


class Interpolator:
    """The map between the unknowns of a space on two meshes. It acts on lines too.

    Cellwise values go by way of the nodes, and come out times the number of cells at each.
    """

    def __init__(
        self, coarse: Space, fine: Space, prolongations: Sequence[Matrix], between: Sequence[Grid]
    ) -> None:
        """``prolongations`` lead from vertices to vertices, by way of the grids ``between``."""
        by_degree = {0: prolongations, 1: prolongations}
        if fine.degree == 2:
            grids = [coarse.grid, *between, fine.grid]
            by_degree[2] = list(map(nodes.prolongation, grids, grids[1:], prolongations))
        self._ways = [
            (
                _to_nodes(coarse, own),
                [interleaved(step, len(own)) for step in by_degree[degree]],
                _to_nodes(fine, own),
            )
            for degree, own, _ in fine.fields
        ]

    @classmethod
    def through(cls, levels: Sequence[Level], coarse: Space, fine: Space) -> Interpolator:
        """From the first of the levels to the last, which may be the same."""
        steps = [level.prolongation for level in levels[1:] if level.prolongation]
        return cls(coarse, fine, steps, [level.grid for level in levels[1:-1]])

    def __call__(self, values: Array) -> Array:
        parts = (
            new.transposed_times(reduce(lambda x, step: step @ x, steps, old @ values))
            for old, steps, new in self._ways
        )
        return np.asarray(reduce(np.add, parts))

    def transposed(self, values: Array) -> Array:
        """Forces on the fine unknowns, as forces on the coarse ones."""
        parts = (
            old.transposed_times(
                reduce(lambda x, step: step.transposed_times(x), steps[::-1], new @ values)
            )
            for old, steps, new in self._ways
        )
        return np.asarray(reduce(np.add, parts))


def inheritance(coarse: Space, fine: Space, *, by_side: bool) -> Matrix:
    """The matrix that gives cellwise unknowns their ancestors' values.

    The cells of each ancestor must follow one another on its rank. With ``by_side``, a component
    stands for the facet on that side of its cell.
    """
    grid, count = fine.grid, fine.grid.cell_count // coarse.grid.cell_count
    columns = np.hstack([coarse.cell_dofs(k) for k in range(coarse.components)])
    sides, entries = facet_corners(grid.cell_type), []
    for component in range(fine.components):
        cells = np.flatnonzero(fine.numbers[fine.cell_dofs(component)] >= 0)
        theirs: Array | int = component
        if by_side:
            middles = grid.points[grid.cells[cells][:, sides[component]]].mean(axis=1)
            hats = basis_at(replace(coarse.grid, curved=None), cells // count, middles)
            theirs = hats[:, sides].sum(axis=2).argmax(axis=1)
        entries.append((fine.cell_dofs(component)[cells, 0], columns[cells // count, theirs]))
    rows, picked = map(np.concatenate, zip(*entries, strict=True))
    return fine.matrix(rows, picked, np.ones(len(rows)), coarse)


def _to_nodes(space: Space, components: range) -> Matrix:
    """The matrix from the unknowns to one field at the nodes. Cells share theirs out evenly."""
    if space.kind == "nodal":
        return space.gather(components)
    grid = space.grid
    cells = grid.cells[np.argsort(space.cell_dofs(0).ravel())]
    means = interleaved(averaging(grid.comm, grid.global_nodes[cells], grid.owned), len(components))
    own = picking(grid.comm, np.arange(space.owned)[space.unknowns], space.owned)
    return own.times(means).transpose
