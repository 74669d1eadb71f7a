"""Spread a mesh that rank 0 has read over all ranks."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from mpi4py import MPI
from scipy.sparse import csr_array

from pdectl.geometry.entities import facet_keys
from pdectl.geometry.grid import Grid
from pdectl.geometry.level import Level, averaging
from pdectl.geometry.source import SourceMesh
from pdectl.runtime.parallel import Array, Comm, offset

FEW = 30
"""With fewer links between cells a rank, a graph partitioner leaves ranks empty, or fails."""
ENOUGH = 50
"""With fewer, the parts are too uneven to be handed down to a refined mesh."""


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


def balanced(fine: Level, coarse: Level) -> Level:
    """A uniform refinement; spread anew, if the ``coarse`` mesh has too few cells for the ranks."""
    grid, comm = fine.grid, fine.grid.comm
    if comm.size == 1 or coarse.grid.cell_count >= ENOUGH * comm.size:
        return fine
    numbers = [np.arange(grid.node_count)], [np.arange(grid.cell_count) // 2**grid.dim]
    if grid.curved is not None:
        numbers[1].append(np.concatenate(comm.gather(grid.curved) or [grid.curved]))
    level, (nodes,), (parents, *curved) = distribute_with(comm, gather(fine), *numbers)
    level = replace(level, grid=replace(level.grid, curved=curved[0])) if curved else level
    assert fine.prolongation is not None
    return replace(
        level,
        prolongation=averaging(comm, nodes[:, None], grid.owned).times(fine.prolongation),
        cell_prolongation=averaging(comm, parents[:, None], len(coarse.grid.cells)),
        refined=True,
    )


def _shares(
    source: SourceMesh, ranks: int, of_nodes: list[Array], of_cells: list[Array]
) -> list[tuple[object, ...]]:
    """Nodes and cells are put in an order in which neighbours lie close in memory."""
    node_place = morton(source.points)
    cell_rank = _cell_ranks(source, ranks, node_place)
    cell_order = np.lexsort((node_place[source.cells[:, 0]], cell_rank))
    cell_starts = np.searchsorted(cell_rank[cell_order], np.arange(ranks + 1))
    local_cell = np.empty(len(cell_order), np.int32)
    local_cell[cell_order] = np.arange(len(cell_order)) - cell_starts[cell_rank[cell_order]]

    owner = np.empty(len(source.points), np.int32)
    owner[source.cells[cell_order]] = cell_rank[cell_order, None]
    node_order = np.lexsort((node_place, owner))
    number = np.empty(len(node_order), np.int64)
    number[node_order] = np.arange(len(node_order))
    node_starts = np.searchsorted(owner[node_order], np.arange(ranks + 1))
    local = np.empty(len(owner), np.int32)

    def by_rank(cells: Array, sides: Array | None) -> list[tuple[Array, Array | None]]:
        order = np.argsort(cell_rank[cells], kind="stable")
        pieces = np.split(order, np.searchsorted(cell_rank[cells[order]], np.arange(1, ranks)))
        return [(local_cell[cells[at]], None if sides is None else sides[at]) for at in pieces]

    outer, members = by_rank(*source.outer), [by_rank(g.cells, g.sides) for g in source.groups]

    def share(rank: int) -> tuple[object, ...]:
        chosen = cell_order[cell_starts[rank] : cell_starts[rank + 1]]
        owned = node_order[node_starts[rank] : node_starts[rank + 1]]
        corners = source.cells[chosen]
        ghosts = node_order[np.unique(number[corners[owner[corners] != rank]])]
        nodes = np.concatenate([owned, ghosts])
        local[nodes] = np.arange(len(nodes))
        arrays = source.cell_type, source.points[nodes], local[corners]
        groups = tuple(
            replace(group, cells=each[rank][0], sides=each[rank][1])
            for group, each in zip(source.groups, members, strict=True)
        )
        tags = {name: values[chosen] for name, values in source.cell_tags.items()}
        beside = [rows[owned] for rows in of_nodes], [rows[chosen] for rows in of_cells]
        return (*arrays, number[ghosts], owner[ghosts]), outer[rank], groups, tags, *beside

    return [share(rank) for rank in range(ranks)]


def _cell_ranks(source: SourceMesh, ranks: int, node_place: Array) -> Array:
    """By DOLFINx's graph partitioner. It runs on this rank alone, and so cannot hang the others."""
    from dolfinx import cpp

    cells = len(source.cells)
    if ranks == 1:
        return np.zeros(cells, np.int32)
    graph = _neighbours(source)
    if graph.nnz < FEW * ranks:
        along_curve = np.argsort(np.argsort(node_place[source.cells].min(axis=1)))
        return np.asarray(along_curve * ranks // cells, np.int32)
    links = graph.indices.astype(np.int64), graph.indptr.astype(np.int32)
    partition = cpp.graph.partitioner()
    return np.array(
        partition(MPI.COMM_SELF, ranks, cpp.graph.AdjacencyList_int64(*links), False).array
    )


def _neighbours(source: SourceMesh) -> csr_array:
    """The cells that share a facet."""
    cells, keys = len(source.cells), facet_keys(source.cell_type, source.cells)
    order = np.argsort(keys)
    shared = np.flatnonzero(np.diff(keys[order]) == 0)
    pairs = order[[shared, shared + 1]] // (len(keys) // cells)
    entries = np.ones(pairs.size, bool), (pairs.ravel(), pairs[::-1].ravel())
    return csr_array(entries, shape=(cells, cells))


def morton(points: Array, bits: int = 16) -> Array:
    """The position of each point along the Z-order curve."""
    shifted = points - points.min(axis=0)
    lattice = (shifted * ((2**bits - 1) / (shifted.max() or 1.0))).astype(np.int64)
    dim = points.shape[1]
    code = np.zeros(len(points), np.int64)
    for bit in range(bits):
        code += (lattice >> bit & 1) @ (1 << dim * bit + np.arange(dim))
    return code
