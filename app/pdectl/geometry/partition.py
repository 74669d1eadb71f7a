"""Spread a mesh that rank 0 has read over all ranks."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pdectl.geometry.grid import Grid
from pdectl.geometry.level import Level
from pdectl.geometry.source import SourceMesh
from pdectl.parallel import Array, Comm, offset


def distribute(comm: Comm, source: SourceMesh | None) -> Level:
    """``source`` is given on rank 0 alone."""
    return distribute_with(comm, source, [], [])[0]


def distribute_with(
    comm: Comm, source: SourceMesh | None, of_nodes: list[Array], of_cells: list[Array]
) -> tuple[Level, list[Array], list[Array]]:
    """Each rank gets the arrays' rows for its own nodes and cells, too."""
    shares = None if source is None else _shares(source, comm.size, of_nodes, of_cells)
    arrays, outer, groups, tags, of_nodes, of_cells = comm.scatter(shares)
    return Level(Grid(comm, *arrays), outer, groups, tags), of_nodes, of_cells


def gather(level: Level) -> SourceMesh | None:
    """The whole mesh on rank 0, in the global numbering."""
    grid, comm = level.grid, level.grid.comm
    first = offset(comm, len(grid.cells))

    def whole(rows: Array) -> Array:
        return np.concatenate(comm.gather(rows) or [rows])

    groups = tuple(
        replace(g, cells=whole(first + g.cells), sides=None if g.sides is None else whole(g.sides))
        for g in level.groups
    )
    mesh = SourceMesh(
        grid.cell_type,
        whole(grid.points[: grid.owned]),
        whole(grid.global_nodes[grid.cells]),
        (whole(first + level.outer[0]), whole(level.outer[1])),
        groups,
        {name: whole(values) for name, values in level.cell_tags.items()},
    )
    return mesh if comm.rank == 0 else None


def _shares(
    source: SourceMesh, ranks: int, of_nodes: list[Array], of_cells: list[Array]
) -> list[tuple[object, ...]]:
    """Nodes and cells are put in an order in which neighbours lie close in memory."""
    node_place = _morton(source.points)
    cell_rank = _bisect(
        source.points[source.cells[:, 0]] + source.points[source.cells[:, -1]], ranks
    )
    cell_order = np.lexsort((node_place[source.cells[:, 0]], cell_rank))
    cell_starts = np.searchsorted(cell_rank[cell_order], np.arange(ranks + 1))
    local_cell = np.empty(len(cell_order), np.int32)
    local_cell[cell_order] = np.arange(len(cell_order)) - cell_starts[cell_rank[cell_order]]

    owner = np.empty(len(source.points), np.int32)
    owner[source.cells[cell_order]] = cell_rank[cell_order, None]
    node_order = np.lexsort((node_place, owner))
    number = np.empty(len(node_order), np.int64)
    number[node_order] = np.arange(len(node_order))

    def share(rank: int) -> tuple[object, ...]:
        def mine(cells: Array, sides: Array | None) -> tuple[Array, Array | None]:
            here = cell_rank[cells] == rank
            return local_cell[cells[here]], None if sides is None else sides[here]

        chosen = cell_order[cell_starts[rank] : cell_starts[rank + 1]]
        used = np.zeros(len(owner), bool)
        used[source.cells[chosen]] = True
        nodes = node_order[used[node_order]]
        ghosts = nodes[owner[nodes] != rank]
        nodes = np.concatenate([nodes[owner[nodes] == rank], ghosts])
        local = np.empty(len(owner), np.int32)
        local[nodes] = np.arange(len(nodes))
        cells = local[source.cells[chosen]]
        arrays = (source.cell_type, source.points[nodes], cells, number[ghosts], owner[ghosts])
        groups = tuple(
            replace(group, cells=members, sides=sides)
            for group in source.groups
            for members, sides in [mine(group.cells, group.sides)]
        )
        tags = {name: values[chosen] for name, values in source.cell_tags.items()}
        owned = nodes[owner[nodes] == rank]
        beside = [rows[owned] for rows in of_nodes], [rows[chosen] for rows in of_cells]
        return arrays, mine(*source.outer), groups, tags, *beside

    return [share(rank) for rank in range(ranks)]


def _bisect(points: Array, parts: int) -> Array:
    """Recursive coordinate bisection: the part of each point."""
    part = np.zeros(len(points), np.int32)
    if parts > 1 and len(points) > 0:
        lower = parts // 2
        cut = len(points) * lower // parts
        order = np.argpartition(points[:, np.argmax(points.std(axis=0))], cut)
        part[order[:cut]] = _bisect(points[order[:cut]], lower)
        part[order[cut:]] = lower + _bisect(points[order[cut:]], parts - lower)
    return part


def _morton(points: Array, bits: int = 16) -> Array:
    """The position of each point along the Z-order curve."""
    shifted = points - points.min(axis=0)
    lattice = (shifted * ((2**bits - 1) / shifted.max())).astype(np.int64)
    dim = points.shape[1]
    code = np.zeros(len(points), np.int64)
    for bit in range(bits):
        code += (lattice >> bit & 1) @ (1 << dim * bit + np.arange(dim))
    return code
