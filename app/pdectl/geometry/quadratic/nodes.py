"""The nodes of degree 2 on a grid, numbered across the ranks."""

from __future__ import annotations

from weakref import WeakKeyDictionary

import numpy as np
from scipy.sparse import csr_array

from pdectl.algebra import Matrix
from pdectl.geometry.grid import Grid
from pdectl.geometry.level import averaging
from pdectl.geometry.quadratic.reference import reference
from pdectl.geometry.refine import halved
from pdectl.runtime.parallel import Array, Route, joined, offset

_known: WeakKeyDictionary[Grid, tuple[Grid, Array]] = WeakKeyDictionary()


def nodes_of(grid: Grid, degree: int) -> Grid:
    """The same cells, each with all its nodes of this degree. Collective on first use."""
    return grid if degree == 1 else _quadratic(grid)[0]


def elevation(grid: Grid) -> Matrix:
    """From a field of degree 1 to its Bernstein coefficients of degree 2."""
    return averaging(grid.comm, _quadratic(grid)[1].copy(), grid.owned)


def prolongation(coarse: Grid, fine: Grid, linear: Matrix) -> Matrix:
    """Of Bernstein coefficients, from that of the vertices. It is exact for nested cells.

    A fine coefficient is the coarse polynomial's blossom at the two vertices around its node.
    """
    comm, parents = fine.comm, _quadratic(fine)[1]
    lowest = parents.argmin(axis=1)[:, None]
    first, second = (
        averaging(comm, np.take_along_axis(parents, end, axis=1), fine.owned).times(linear).csr()
        for end in (lowest, -1 - lowest)
    )
    owner = np.repeat(np.arange(len(parents)), np.diff(first.indptr))
    pairs = second[owner].tocoo()
    ends = np.stack([first.indices[pairs.row], pairs.col], axis=1)
    rows, weights = owner[pairs.row], first.data[pairs.row] * pairs.data
    # Where the cells are not nested, two vertices may share none: each then takes half.
    middles = _between(coarse, ends)[:, None]
    corners = _between(coarse, ends.reshape(-1, 1).repeat(2, axis=1)).reshape(-1, 2)
    columns, nodes = np.where(middles < 0, corners, middles).ravel(), nodes_of(coarse, 2)
    shape = (len(parents), nodes.node_count)
    csr = csr_array((weights.repeat(2) / 2, (rows.repeat(2), columns)), shape=shape)
    return Matrix.from_csr(comm, csr, nodes.owned)


def _between(grid: Grid, ends: Array) -> Array:
    """The node midway between each two vertices of a cell, or −1. All numbers are global."""
    comm, nodes, count = grid.comm, nodes_of(grid, 2), grid.node_count
    starts = joined(comm, np.array([offset(comm, grid.owned)]))

    def posted(a: Array, b: Array) -> tuple[Route, Array]:
        low, high = np.minimum(a, b).ravel().astype(np.int64), np.maximum(a, b).ravel()
        route = Route(comm, np.searchsorted(starts, low, side="right") - 1)
        return route, route.send(low * count + high)

    i, j = np.triu_indices(grid.cells.shape[1])
    vertices, middles = grid.global_nodes[grid.cells], reference(grid.cell_type).middles[i, j]
    route, keys = posted(vertices[:, i], vertices[:, j])
    keys, first = np.unique(keys, return_index=True)
    known = route.send(nodes.global_nodes[nodes.cells[:, middles]].ravel())[first]
    route, wanted = posted(*ends.T)
    at = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
    return route.answer(np.where(keys[at] == wanted, known[at], -1))


def _quadratic(grid: Grid) -> tuple[Grid, Array]:
    """With the global numbers of the vertices around each owned node."""
    if grid not in _known:
        nodes, parents = halved(grid)
        _known[grid] = nodes, grid.global_nodes[parents[: nodes.owned]]
    return _known[grid]
