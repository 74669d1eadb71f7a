"""Patches as balls about clusters of points. A ball is round in space, not in the graph, so on
thin cells it is a line. It reaches into other ranks' nodes as it needs to."""

from __future__ import annotations

from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from petsc4py import PETSc
from scipy.sparse import csr_array

from pdectl.algebra import Matrix
from pdectl.algebra.csr import rows_of
from pdectl.algebra.halo import Halo
from pdectl.runtime.parallel import Array, offset, summed

OWNER = 1e9
"""Where several ranks' patches change a node, its owner's change counts this many times more."""


class Shape(NamedTuple):
    side: Any
    """Of the largest box of seeds that may share a patch."""
    core: Any
    """How far beyond those seeds the patch changes the iterate."""
    overlap: Any
    """How much further it solves."""


class Seeds(NamedTuple):
    """Each asks for a patch about its point."""

    nodes: Array
    layers: int
    """Of the graph about those nodes, within which the patches lie."""
    points: Array
    shape: Shape


class Cover:
    """``members`` lists each patch's places in ``nodes``, from its entry in ``first`` on."""

    nodes: Array
    _mine: slice

    def __init__(self, graph: Matrix, places: Array, seeds: Seeds, most: float = np.inf) -> None:
        """Patches of more than ``most`` nodes are left out."""
        from scipy.spatial import KDTree  # slow to import, and most problems need no patch

        self.comm, self.owned = graph.comm, len(places)
        self._choose_near(graph, seeds.nodes, seeds.layers)
        points = self.gather(places)

        centres, cores, example = clusters(seeds.points, seeds.shape.side)
        cores += seeds.shape.core[example]
        radii = cores + seeds.shape.overlap[example]
        balls = KDTree(points, balanced_tree=False).query_ball_point(centres, radii)
        sizes = np.fromiter(map(len, balls), int, len(balls))
        kept = sizes <= most
        self._centres, self._radii, sizes = centres[kept], radii[kept], sizes[kept]
        members = np.fromiter(chain.from_iterable(balls[kept]), np.int32, sizes.sum())
        distances = np.linalg.norm(points[members] - self._centres.repeat(sizes, axis=0), axis=1)
        self._list(np.append(0, sizes.cumsum()), members, distances <= cores[kept].repeat(sizes))

    def _list(self, first: Array, members: Array, core: Array) -> None:
        """``members`` are places in ``nodes``, of which only the used ones stay."""
        self.first, self.core = first, core
        used = np.bincount(members, minlength=len(self.nodes)) > 0
        self.members = (np.cumsum(used) - 1)[members]
        self._choose(self.nodes[used])
        claims, everyones = np.zeros(len(self.nodes)), np.zeros(self.owned)
        claims[self.members[self.core]] = 1
        claims[self._mine] *= OWNER
        self.add_to(everyones, claims)
        shares = claims / np.maximum(self.gather(everyones), 1)
        self._shared = np.flatnonzero((claims > 0) & (shares < 1))
        self._shares = shares[self._shared]

    def outside(self, patches: Array, points: Array) -> Array:
        return np.asarray(
            np.linalg.norm(points - self._centres[patches], axis=1) > self._radii[patches]
        )

    def gather(self, lines: Array) -> Array:
        """From a line for each of this rank's nodes, one for each of ``nodes``."""
        ghosts, mine = self._halo.fetch(lines), self._mine
        own = lines if isinstance(self._local, slice) else lines.take(self._local, axis=0)
        return np.concatenate([ghosts[: mine.start], own, ghosts[mine.start :]])

    def add_to(self, lines: Array, change: Array) -> None:
        """``change`` is used up."""
        change[self._shared] = (change[self._shared].T * self._shares).T
        arrived = np.zeros(lines.shape)
        arrived[self._local] = change[self._mine]
        self._halo.add_back(np.delete(change, self._mine, axis=0), arrived)
        lines += arrived

    def restricted(self, matrix: Matrix) -> csr_array:
        """The rows and columns of ``nodes``, of a matrix with the same number for each node."""
        width = matrix.petsc.getSize()[0] // max(summed(self.comm, self.owned), 1)
        rows = _index_set((width * self.nodes[:, None] + np.arange(width)).ravel())
        (part,) = matrix.petsc.createSubMatrices(rows)
        csr = rows_of(part)
        part.destroy()
        return csr

    def _choose_near(self, graph: Matrix, own: Array, layers: int) -> None:
        near = _index_set(own + offset(self.comm, self.owned))
        graph.petsc.increaseOverlap(near, layers)
        self._choose(np.sort(near.indices))

    def _choose(self, nodes: Array) -> None:
        self._shared, self._shares = np.zeros(0, int), np.zeros(0)
        self.nodes, self._halo = nodes, Halo(self.comm, self.owned, nodes)
        first = offset(self.comm, self.owned)
        self._mine = slice(*np.searchsorted(nodes, [first, first + self.owned]))
        local = nodes[self._mine] - first
        self._local = np.s_[:] if len(local) == self.owned else local


class Everything(Cover):
    """One patch of all nodes, which each rank that has some solves for itself."""

    def __init__(self, graph: Matrix) -> None:
        self.comm, self.owned = graph.comm, graph.rows
        self._choose(nodes := np.arange(summed(self.comm, self.owned)))
        members = nodes if self.owned else nodes[:0]
        self._list(np.unique([0, len(members)]), members, members >= 0)

    def gather(self, lines: Array) -> Array:
        return lines.copy() if self.comm.size == 1 else super().gather(lines)

    def add_to(self, lines: Array, change: Array) -> None:
        lines += change[self._mine]

    def outside(self, patches: Array, points: Array) -> Array:
        return np.zeros(len(patches), bool)


def clusters(points: Array, sides: Array) -> tuple[Array, Array, Array]:
    """By coordinate bisection: each one's centre and radius, and its point of longest side."""
    cluster, count = np.zeros(len(points), int), min(len(points), 1)
    while True:
        low, high = (sign * _largest(sign * points.T, cluster, count) for sign in (-1, 1))
        allowed = -_largest(-sides[None], cluster, count)[0]
        middle, axis = (low + high) / 2, np.argmax(high - low, axis=0)
        wide = (high - low).max(axis=0, initial=0) > allowed
        if not wide.any():
            break
        cut = np.where(wide, middle[axis, np.arange(count)], np.inf)
        halves = 2 * cluster + (points[np.arange(len(points)), axis[cluster]] > cut[cluster])
        numbers = np.cumsum(np.bincount(halves) > 0)
        cluster, count = numbers[halves] - 1, numbers[-1]
    distances = np.linalg.norm(points - middle.T[cluster], axis=1)
    example, order = np.zeros(count, int), np.argsort(sides)
    example[cluster[order]] = order
    return middle.T, (1 + 1e-9) * _largest(distances[None], cluster, count)[0], example


def _largest(rows: Array, cluster: Array, count: int) -> Array:
    found = np.full((len(rows), count), -np.inf)
    for out, row in zip(found, rows, strict=True):
        np.maximum.at(out, cluster, row)
    return found


def _index_set(indices: Array) -> PETSc.IS:
    return PETSc.IS().createGeneral(indices.astype(PETSc.IntType), comm=PETSc.COMM_SELF)
