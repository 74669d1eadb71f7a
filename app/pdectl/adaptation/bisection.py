"""Bisection of marked edges in a whole mesh of simplices, after Plaza and Carey.

Each cell halves its marked edges from the longest down, so neighbours cut their common face alike.
Cells may become somewhat thin, which costs no accuracy; large angles would (Babuška and Aziz, "On
the angle condition in the finite element method"). So a triangle's longest edge is marked too only
where the triangle is blunt, or the marked edge is much shorter.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from pdectl.geometry.assembly import contact_sides
from pdectl.geometry.edges import distinct_edges, edge_corners
from pdectl.geometry.entities import facet_corners
from pdectl.geometry.matching import nearest
from pdectl.geometry.overlap import displaced
from pdectl.geometry.source import SourceMesh
from pdectl.runtime.parallel import Array

MEETING = 1e-4
"""Edges meet if their middles are this share of their length apart."""
BLUNT = -0.499
"""The cosine of an angle, just under 120°, from which on a triangle is blunt."""
SHORT = 0.51
"""Of a triangle's longest edge."""


class Refinement(NamedTuple):
    mesh: SourceMesh
    node_parents: Array
    """The two coarse nodes that each node lies between; an old one has itself twice."""
    cell_parents: Array
    bulges: Array


class Pieces(NamedTuple):
    """Cells on their way to the fine mesh."""

    corners: Array
    middles: Array
    """For each edge, the node that will halve it, or −1. Longer edges have higher ones."""
    bulges: Array
    parents: Array
    outside: Array
    """Which sides lie in the parent's side of the same number."""

    def only(self, chosen: Array) -> Pieces:
        return Pieces(*(part[chosen] for part in self))


class Bisection:
    def __init__(self, mesh: SourceMesh, bulges: Array | None) -> None:
        """``bulges`` lead from the middle of each cell's edges to the true geometry."""
        self._mesh, self._pairs = mesh, edge_corners(mesh.cell_type)
        ends, of_cell = distinct_edges(mesh.cell_type, mesh.cells)
        a, b = mesh.points[ends.T]
        # Ties are broken by place, which is the same on any partition.
        order = np.lexsort((*(a + b).T, squares := np.einsum("ij,ij->i", b - a, b - a)))
        self._squares = squares[order]
        self.ends, self.of_cell = ends[order], np.argsort(order)[of_cell]
        self.bulges = np.zeros((len(ends), 0 if bulges is None else a.shape[1]))
        """Of each edge. It has no columns on a mesh with straight edges."""
        if bulges is not None:
            self.bulges[self.of_cell] = bulges
        self._edge = np.zeros((mesh.cells.shape[1],) * 2, int)
        self._edge[*self._pairs.T] = self._edge[*self._pairs.T[::-1]] = range(len(self._pairs))

    def middles(self) -> Array:
        middles = self._mesh.points[self.ends].mean(axis=1)
        return np.asarray(middles + self.bulges if self.bulges.size else middles)

    def numbers(self, ends: Array) -> Array:
        """Of the edges with these ends."""
        size = len(self._mesh.points)
        own, given = (np.sort(x).astype(np.int64) @ [size, 1] for x in (self.ends, ends))
        order = np.argsort(own)
        return np.asarray(order[np.searchsorted(own, given, sorter=order)])

    def closed(self, marked: Array) -> Array:
        """With the further edges that the cells' shapes need, and those across a contact."""
        marked, corners = marked.copy(), range(self._mesh.cells.shape[1])
        triangles = [self._edge[[a, b, c], [b, c, a]] for a, b, c in combinations(corners, 3)]
        faces = np.sort(self.of_cell[:, np.array(triangles, int)].reshape(-1, 3))
        a, b, c = (squares := self._squares[faces]).T
        blunt, longest = a + b - c < 2 * BLUNT * np.sqrt(a * b), faces[:, 2]
        harmful = blunt[:, None] | (squares < SHORT**2 * c[:, None])
        twins, count = self._twins(), -1
        while count < (count := marked.sum()):
            marked[twins[:, marked[twins].any(axis=0)]] = True
            marked[longest[(marked[faces] & harmful).any(axis=1)]] = True
        return marked

    def _twins(self) -> Array:
        """The pairs of edges that meet in a contact or on periodic faces."""
        mesh, found = self._mesh, [np.zeros((2, 0), int)]
        table = facet_corners(mesh.cell_type)
        pairs = np.array([*combinations(range(table.shape[1]), 2)], int).reshape(-1, 2)
        for sides in contact_sides(mesh.groups):
            corners = (mesh.cells[x.cells[:, None], table[x.sides]] for x in sides)
            first, second = (np.unique(self.numbers(x[:, pairs].reshape(-1, 2))) for x in corners)
            ours, theirs = (mesh.points[self.ends[x]].mean(axis=1) for x in (first, second))
            index, distance = nearest(ours, displaced(theirs, sides[1].motion))
            same = distance**2 < MEETING**2 * self._squares[first]
            found.append(np.array([first[same], second[index[same]]]))
        return np.hstack(found)

    def split(self, marked: Array) -> Refinement:
        """``marked`` must be closed."""
        mesh, old = self._mesh, np.arange(len(self._mesh.points))
        points = np.concatenate([mesh.points, self.middles()[marked]])
        middles = np.where(marked, len(old) + np.cumsum(marked) - 1, -1)[self.of_cell]
        whole = np.ones(mesh.cells.shape, bool)
        parts = mesh.cells, middles, self.bulges[self.of_cell], np.arange(len(middles)), whole
        pieces, done = Pieces(*parts), []
        while len(pieces.parents):
            edge = np.where(pieces.middles.max(axis=1) < 0, -1, pieces.middles.argmax(axis=1))
            done.append(pieces.only(edge < 0))
            pieces = _joined(
                [
                    self._half(pieces.only(edge == number), kept, moved, points)
                    for number, (a, b) in enumerate(self._pairs)
                    for kept, moved in ((a, b), (b, a))
                ]
            )
        fine = _joined(done)
        parents = np.concatenate([np.column_stack([old, old]), self.ends[marked]])
        return Refinement(self._heir(points, fine), parents, fine.parents, fine.bulges)

    def _half(self, pieces: Pieces, kept: int, moved: int, points: Array) -> Pieces:
        """The corner ``moved`` goes to the middle of its edge to ``kept``."""
        corners, middles, bulges, _, outside = pieces
        edge = self._edge[kept, moved]
        corners[:, moved] = middles[:, edge]
        middles[:, (self._pairs == moved).any(axis=1)] = -1
        outside[:, (facet_corners(self._mesh.cell_type) != kept).all(axis=1)] = False
        if bulges.size:
            for other in set(range(corners.shape[1])) - {kept, moved}:
                # As the cell's quadratic map has it.
                beside, new = self._edge[kept, other], self._edge[moved, other]
                bulges[:, new] = (bulges[:, new] + bulges[:, beside]) / 2 - bulges[:, edge] / 4
            half = points[corners[:, moved]] - points[corners[:, kept]]
            bulges[:, edge] = _of_half_arc(half, bulges[:, edge])
        return pieces

    def _heir(self, points: Array, fine: Pieces) -> SourceMesh:
        mesh = self._mesh

        def facets(cells: Array, sides: Array) -> tuple[Array, Array]:
            member = np.zeros(mesh.cells.shape, bool)
            member[cells, sides] = True
            cells, sides = np.nonzero(member[fine.parents] & fine.outside)
            return cells, sides

        groups = tuple(
            replace(group, cells=cells, sides=sides)
            for group in mesh.groups
            for cells, sides in [
                (np.flatnonzero(np.isin(fine.parents, group.cells)), None)
                if group.sides is None
                else facets(group.cells, group.sides)
            ]
        )
        tags = {name: values[fine.parents] for name, values in mesh.cell_tags.items()}
        return SourceMesh(mesh.cell_type, points, fine.corners, facets(*mesh.outer), groups, tags)


def _joined(many: list[Pieces]) -> Pieces:
    return Pieces(*map(np.concatenate, zip(*many, strict=True)))


def _of_half_arc(half: Array, bulge: Array) -> Array:
    """The bulge of one half of a circular arc, from that half's chord and the whole's bulge."""

    def across(vector: Array, line: Array) -> Array:
        along = (vector * line).sum(axis=1) / (line * line).sum(axis=1)
        return np.asarray(vector - along[:, None] * line)

    side = across(bulge, half)
    cosine = np.sqrt(1 - (across(bulge, half - bulge) ** 2).sum(axis=1) / (half**2).sum(axis=1))
    return np.asarray(side / (2 * cosine * (1 + cosine))[:, None])
