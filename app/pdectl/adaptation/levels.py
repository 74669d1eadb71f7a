"""The next level of an adapted hierarchy.

Like a mesh file, it is made on rank 0 and then spread evenly. So it is the same on any number of
ranks, and the round in which each node was born is all that is needed to make it again.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pdectl.adaptation.bisection import Bisection, Refinement
from pdectl.algebra import Matrix, per_weight
from pdectl.assess.accuracy import EdgeErrors
from pdectl.geometry.curved import LEAST_VOLUME, measured
from pdectl.geometry.edges import edge_corners
from pdectl.geometry.level import Level, averaging
from pdectl.geometry.matching import nearest
from pdectl.geometry.partition import distribute_with, gather
from pdectl.geometry.points import spelled
from pdectl.geometry.source import SourceMesh
from pdectl.runtime.doubts import doubt
from pdectl.runtime.parallel import Array, Comm, largest

BULK = 0.5
"""The edges with the largest errors are halved, until they hold this share of it (Dörfler)."""
EVEN = 0.1
"""Each edge claims at least this share of its nodes' errors: that of a round wall is no edge's."""
SAME = 1e-6
"""Errors that differ by less count as equal, so that a symmetric problem gets a symmetric mesh."""
SHRINKING = 1.8
"""Each level of a multigrid cycle has at least so many times the nodes of the next."""


class Births(NamedTuple):
    """All nodes of an adapted mesh, and the round of refinement that made each."""

    points: Array
    rounds: Array


def refined(
    level: Level, errors: Array, most_nodes: int, edges: EdgeErrors | None = None
) -> Level | None:
    """``errors`` are at the owned nodes. None if the mesh would have too many.

    Each node's error goes to its ``edges`` by their own. So a layer is refined across, not along.
    """
    comm, edges = level.grid.comm, edges or EdgeErrors(np.zeros((0, 2), int), np.zeros(0))
    errors, ends, sizes = (_on_root(comm, x) for x in (np.abs(errors), *edges))

    def mark(mesh: SourceMesh, bisection: Bisection) -> Array | None:
        own, nodes = np.zeros(len(bisection.ends)), bisection.ends.ravel()
        own[bisection.numbers(ends)] = sizes
        claims = own + EVEN * (errors / np.bincount(nodes))[bisection.ends].sum(axis=1)
        rates = per_weight(errors, np.bincount(nodes, claims.repeat(2)))
        of_edges = claims * rates[bisection.ends].sum(axis=1)
        ordered = np.sort(of_edges)[::-1]
        least = ordered[np.searchsorted(np.cumsum(ordered), BULK * ordered.sum())]
        marked = bisection.closed(of_edges >= (1 - SAME) * least)
        return marked if len(errors) + marked.sum() <= most_nodes else None

    return _next(level, mark)


def replayed(level: Level, known: Births | None) -> list[Level]:
    """The levels that lead to the nodes ``known`` on rank 0. None do from another mesh."""
    comm = level.grid.comm
    points = _on_root(comm, level.grid.points[: level.grid.owned])
    fits = known is not None and _are(points, known.points[known.rounds == 0])
    levels = [level]
    for number in range(comm.bcast(int(known.rounds.max()) if known and fits else 0)):

        def mark(mesh: SourceMesh, bisection: Bisection, born: int = number + 1) -> Array | None:
            assert known is not None
            wanted, middles = known.points[known.rounds == born], bisection.middles()
            marked = np.zeros(len(middles), bool)
            marked[nearest(wanted, middles)[0]] = True
            return marked if _are(middles[bisection.closed(marked)], wanted) else None

        if (finer := _next(levels[-1], mark)) is None:
            return []
        levels.append(finer)
    return levels[1:]


def merged(levels: Sequence[Level]) -> Iterator[Matrix]:
    """The prolongations from fine to coarse, past the levels that adaptation changed little.

    So a multigrid cycle costs a fixed multiple of a sweep on the finest mesh.
    """
    pending = None
    for level in levels:
        if (step := level.prolongation) is None:
            continue
        pending = step if pending is None else pending.times(step)
        fine, coarse = pending.petsc.getSize()
        if level.rounds is None or fine >= SHRINKING * coarse:
            yield pending
            pending = None


def _next(level: Level, mark: Callable[[SourceMesh, Bisection], Array | None]) -> Level | None:
    grid, comm = level.grid, level.grid.comm
    mesh, fine = gather(level), None
    bulges = None if level.bulges is None else _on_root(comm, level.bulges)
    before = np.zeros(grid.owned, np.int32) if level.rounds is None else level.rounds
    number, rounds = int(largest(comm, before, 0)) + 1, _on_root(comm, before)
    if mesh is not None:
        bisection = Bisection(mesh, bulges)
        if bulges is not None:
            _straighten(mesh, bisection)
        if (marked := mark(mesh, bisection)) is not None:
            fine = bisection.split(marked)
            rounds = np.append(rounds, np.full(marked.sum(), number))
    return None if comm.bcast(fine is None) else _spread(level, fine, rounds)


def _spread(coarse: Level, fine: Refinement | None, rounds: Array) -> Level:
    grid, comm = coarse.grid, coarse.grid.comm
    beside = ([fine.node_parents, rounds], [fine.cell_parents, fine.bulges]) if fine else ([], [])
    level, (nodes, rounds), (cells, bulges) = distribute_with(comm, fine and fine.mesh, *beside)
    return replace(
        level if coarse.bulges is None else replace(measured(level), bulges=bulges),
        prolongation=averaging(comm, nodes, grid.owned),
        cell_prolongation=averaging(comm, cells[:, None], len(grid.cells)),
        refined=True,
        rounds=rounds.astype(np.int32),
    )


def _straighten(mesh: SourceMesh, bisection: Bisection) -> None:
    """An edge stays straight where its bulge would crush a cell."""
    bulges, (a, b) = bisection.bulges, edge_corners(mesh.cell_type).T
    cells = np.flatnonzero(bulges.any(axis=1)[bisection.of_cell].any(axis=1))
    edges, corners = bisection.of_cell[cells], mesh.points[mesh.cells[cells]]
    chords, count = corners[:, None] - corners[:, :, None], corners.shape[1]
    others = ~np.eye(count, dtype=bool)

    def volumes(tangents: Array) -> Array:
        return np.asarray(np.linalg.det(tangents[:, others].reshape(-1, count, *[count - 1] * 2)))

    while True:
        tangents = chords.copy()
        tangents[:, a, b] += 4 * bulges[edges]
        tangents[:, b, a] += 4 * bulges[edges]
        if not (crushed := (volumes(tangents) / volumes(chords) < LEAST_VOLUME).any(axis=1)).any():
            return
        bulges[edges[crushed]] = 0
        doubt(
            "ignored-input",
            f"Adaptation cannot follow the round geometry near {spelled(corners[crushed][0, 0])},"
            " where the cells are thinner than their edges bulge, and keeps straight edges there."
            " Give the file smaller cells along the curve.",
            about="mesh.adapt",
        )


def _on_root(comm: Comm, rows: Array) -> Array:
    """All ranks' rows; none on the other ranks."""
    return np.concatenate(comm.gather(rows) or [rows[:0]])


def _are(points: Array, others: Array) -> bool:
    """Whether two sets of points are the same."""
    if points.shape != others.shape:
        return False
    return bool(nearest(points, others)[1].max(initial=0) <= 1e-10 * np.abs(points).max(initial=0))
