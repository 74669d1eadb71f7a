"""Interpolate a space's unknowns: at points, and from one mesh to the next."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pdectl.algebra import Matrix, interleaved
from pdectl.algebra.matrix import picking
from pdectl.discrete.space import Space
from pdectl.geometry.level import averaging
from pdectl.geometry.points import interpolation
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


def interpolator(prolongation: Matrix, coarse: Space, fine: Space) -> Callable[[Array], Array]:
    """The map between the unknowns of a space on two meshes.

    Cellwise values go by way of the nodes, and come out times the number of cells at each.

    Args:
        prolongation: From the coarse mesh's vertices to the fine one's.
    """
    by_degree = {0: prolongation, 1: prolongation}
    if fine.degree == 2:
        by_degree[2] = nodes.prolongation(coarse.grid, fine.grid, prolongation)
    ways = [
        (_to_nodes(fine, own), interleaved(by_degree[degree], len(own)), _to_nodes(coarse, own))
        for degree, own, _ in fine.fields
    ]
    return lambda x: np.asarray(sum(new.transposed_times(P @ (old @ x)) for new, P, old in ways))


def _to_nodes(space: Space, components: range) -> Matrix:
    """The matrix from the unknowns to one field at the nodes. Cells share theirs out evenly."""
    if space.kind == "nodal":
        return space.gather(components)
    grid = space.grid
    cells = grid.cells[np.argsort(space.cell_dofs(0).ravel())]
    means = interleaved(averaging(grid.comm, grid.global_nodes[cells], grid.owned), len(components))
    own = picking(grid.comm, np.arange(space.owned)[space.unknowns], space.owned)
    return own.times(means).transpose
