"""Uniform refinement that keeps every child on its parent's rank.

DOLFINx's own is several times slower than the optimisation that follows it, and gives neither the
prolongation nor, for quadrilaterals and hexahedra, the parents that overlapping groups need.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np

from pdectl.geometry.entities import facet_corners
from pdectl.geometry.grid import Grid
from pdectl.geometry.level import Level, averaging
from pdectl.geometry.quadratic.reference import reference
from pdectl.geometry.region import Region
from pdectl.runtime.parallel import Array, Route, offset

# A child's corner is the midpoint of the two parent corners that its digits name.
# A tetrahedron's inner octahedron can be cut along any of its three diagonals.
_TIPS = "00 01 02 03, 01 11 12 13, 02 12 22 23, 03 13 23 33"
SIMPLEX_CHILDREN = {
    "interval": ["00 01, 01 11"],
    "triangle": ["00 01 02, 01 11 12, 02 12 22, 12 02 01"],
    "tetrahedron": [
        _TIPS + ", 01 23 02 03, 01 23 03 13, 01 23 13 12, 01 23 12 02",
        _TIPS + ", 02 13 03 01, 02 13 23 03, 02 13 12 23, 02 13 01 12",
        _TIPS + ", 03 12 01 02, 03 12 02 23, 03 12 23 13, 03 12 13 01",
    ],
}


def halved(grid: Grid) -> tuple[Grid, Array]:
    """The same cells with their nodes of degree 2; and the corners around each node."""
    supports = _template(grid.cell_type)[0]
    ends = _diagonals(grid, supports)
    keys = ends.min(axis=-1).astype(np.int64) * len(grid.points) + ends.max(axis=-1)
    _, first, node_of = np.unique(keys.ravel(), return_index=True, return_inverse=True)
    order, ghosts, ghost_owners = number(grid, ends.reshape(-1, 2)[first])
    local = np.empty(len(order), np.int32)
    local[order] = np.arange(len(order))

    cell, support = np.divmod(first[order], len(supports))
    parents = grid.cells[cell[:, None], supports[support]]
    points = grid.points[parents]
    while points.shape[1] > 1:  # in pairs, so that an old node keeps its coordinates exactly
        points = (points[:, ::2] + points[:, 1::2]) / 2
    places = points[:, 0] if grid.curved is None else grid.curved[cell, support]
    cells = local[node_of].reshape(keys.shape)
    return Grid(grid.comm, grid.cell_type, places, cells, ghosts, ghost_owners), parents


def refine(coarse: Level) -> Level:
    grid = coarse.grid
    (nodes, parents), children = halved(grid), _template(grid.cell_type)[1]
    variant = _shortest_diagonal(grid)
    corners = children.reshape(len(children), -1)[variant]
    cells = np.take_along_axis(nodes.cells, corners, axis=1).reshape(-1, children.shape[2])
    fine = replace(nodes, cells=cells, curved=_curved_children(grid, variant))

    groups = tuple(
        replace(group, cells=own.members(fine), sides=own.sides)
        for group in coarse.groups
        for own in [_children(grid, variant, Region(group.cells, group.sides))]
    )
    tags = {name: np.repeat(x, children.shape[1]) for name, x in coarse.cell_tags.items()}
    outer = _children(grid, variant, Region(*coarse.outer))
    assert outer.cells is not None and outer.sides is not None
    prolongation = averaging(grid.comm, grid.global_nodes[parents[: fine.owned]], grid.owned)
    return Level(fine, (outer.cells, outer.sides), groups, tags, prolongation, refined=True)


def refined_region(coarse: Grid, region: Region) -> Region:
    """The same region, on the mesh that ``refine`` makes."""
    return region if region.cells is None else _children(coarse, _shortest_diagonal(coarse), region)


def _children(grid: Grid, variant: Array, region: Region) -> Region:
    cells, brood = region.members(grid), 2**grid.dim
    if region.sides is None:
        return Region((brood * cells[:, None] + np.arange(brood)).ravel())
    pieces = _child_facets(grid.cell_type)[variant[cells], region.sides]
    return Region((brood * cells[:, None] + pieces[..., 0]).ravel(), pieces[..., 1].ravel())


def children_of(cell_type: str) -> Array:
    """(children, corners), among the nodes of degree 2."""
    return np.asarray(_template(cell_type)[1][0])


def _curved_children(grid: Grid, variant: Array) -> Array | None:
    """They have their parent's shape."""
    if grid.curved is None:
        return None
    cell, variants = reference(grid.cell_type), _template(grid.cell_type)[1]
    nodes = np.empty((len(grid.cells), variants.shape[1] * cell.size, grid.dim))
    for number, children in enumerate(variants):
        shapes = cell.lagrange((cell.hats @ cell.points[children]).reshape(-1, grid.dim))[0]
        nodes[variant == number] = shapes @ grid.curved[variant == number]
    return nodes.reshape(-1, cell.size, grid.dim)


@cache
def _template(cell_type: str) -> tuple[Array, Array]:
    """The parent corners whose mean each fine node is; and each variant's children in those."""
    if cell_type in SIMPLEX_CHILDREN:
        nodes = np.array(
            [
                [[list(map(int, node)) for node in child.split()] for child in variant.split(",")]
                for variant in SIMPLEX_CHILDREN[cell_type]
            ]
        )
    else:
        # Child a's corner b is the centre of the entity that the parent's corners a and b span.
        corners = np.arange(4 if cell_type == "quadrilateral" else 8)
        a, b = corners[:, None, None], corners[None, :, None]
        nodes = (a & b | (a ^ b) & corners)[None]
    children = reference(cell_type).middles[nodes[..., 0], nodes[..., -1]]
    first = np.unique(children, return_index=True)[1]
    return nodes.reshape(-1, nodes.shape[-1])[first], children


@cache
def _child_facets(cell_type: str) -> Array:
    """[variant, parent's side] lists the (child, side) pairs that tile that side."""
    supports, children = _template(cell_type)
    sides = facet_corners(cell_type)
    pairs = [
        np.argwhere(np.isin(supports[variant[:, sides]], side).all(axis=(2, 3)))
        for variant, side in product(children, sides)
    ]
    return np.array(pairs, np.int32).reshape(len(children), len(sides), -1, 2)


def _diagonals(grid: Grid, supports: Array) -> Array:
    """Two coarse nodes that name each fine node, the same two from every cell that has it."""
    if supports.shape[1] == 2:
        return grid.cells[:, supports]
    ends = np.empty((len(grid.cells), len(supports), 2), np.int32)
    for column, support in enumerate(supports):
        nodes = grid.cells[:, support]
        lowest = np.argmin(grid.global_nodes[nodes], axis=1)[:, None]
        ends[:, column] = np.take_along_axis(nodes, np.hstack([lowest, -1 - lowest]), axis=1)
    return ends


def _shortest_diagonal(grid: Grid) -> Array:
    """The variant that keeps the children's shape best, chosen alike on any partition."""
    if grid.cell_type != "tetrahedron":
        return np.zeros(len(grid.cells), int)
    a, b, c, d = (grid.points[corner] for corner in grid.cells.T)
    diagonals = np.stack([a + b - c - d, a + c - b - d, a + d - b - c])
    lengths = np.einsum("vck,vck->vc", diagonals, diagonals)
    return np.asarray(np.argmax(lengths <= (1 + 1e-9) * lengths.min(axis=0), axis=0))


def number(grid: Grid, ends: Array) -> tuple[Array, Array, Array]:
    """Order the fine nodes owned first; give the ghosts' global indices and owners.

    Ranks that may share a fine node meet at the owner of one of its coarse nodes.
    """
    comm, numbers = grid.comm, grid.global_nodes
    first = offset(comm, grid.owned)
    shared = np.arange(len(grid.points)) >= grid.owned
    shared[Route(comm, grid.ghost_owners).send(grid.ghosts) - first] = True
    candidates = np.flatnonzero(shared[ends].all(axis=1))
    names = np.sort(numbers[ends[candidates]], axis=1)
    route = Route(comm, np.searchsorted(comm.allgather(first), names[:, 0], side="right") - 1)
    _, winner, name = np.unique(route.send(names), axis=0, return_index=True, return_inverse=True)
    winner = winner[name.ravel()]
    owners = route.answer(route.senders[winner])

    foreign = owners != comm.rank
    owned = np.ones(len(ends), bool)
    owned[candidates[foreign]] = False
    number = offset(comm, int(owned.sum())) + np.cumsum(owned) - 1
    ghosts = route.answer(route.send(number[candidates])[winner])[foreign]
    return np.concatenate([np.flatnonzero(owned), candidates[foreign]]), ghosts, owners[foreign]
