"""Where two sets of facets face each other, as the points of a quadrature rule on both.

Each facet of the second set is projected onto those of the first that it is near to, and clipped
there (Puso and Laursen, A mortar segment-to-segment contact method for large deformation solid
mechanics). A quadrilateral counts as two triangles.
"""

from __future__ import annotations

from itertools import chain
from typing import NamedTuple

import basix
import numpy as np

from pdectl.geometry.grid import Grid
from pdectl.geometry.region import Region
from pdectl.runtime.parallel import Array

GAP, FACING = 0.2, 0.7
"""Facets touch if they are nearer than this share of their size, and their normals are opposed
with at least this cosine."""
SLIVER = 1e-9
"""A smaller share of a facet is no overlap."""
_HALVES = np.array([[0, 1, 3], [0, 3, 2]])
_SQUARE = np.array([[0.0, 0], [1, 0], [0, 1], [1, 1]])


class Faces(NamedTuple):
    corners: Array
    """(facets, corners, dim)."""
    centres: Array
    """Of their cells."""

    @classmethod
    def of(cls, grid: Grid, facets: Region) -> Faces:
        return cls(
            grid.points[facets.corners(grid)],
            grid.points[grid.cells[facets.members(grid)]].mean(axis=1),
        )

    @property
    def normals(self) -> Array:
        """The outer ones. A quadrilateral has two."""
        return _simplices(self)[1]

    def moved(self, motion: Array | None) -> Faces:
        return Faces(*(displaced(x, motion) for x in self))


def displaced(points: Array, motion: Array | None) -> Array:
    """By [R t], which takes x to R x + t."""
    return points if motion is None else np.asarray(points @ motion[:, :-1].T + motion[:, -1])


class Overlap(NamedTuple):
    """Each array has a row for each patch, in which one pair of facets overlaps."""

    facets: tuple[Array, Array]
    hats: tuple[Array, Array]
    """(patches, points, corners): the hat functions of either facet's corners."""
    weights: Array
    """(patches, points)."""


def overlap(first: Faces, second: Faces, degree: int = 1) -> Overlap:
    """The rule is exact for the product of two fields of this ``degree``."""
    dim, quadrilateral = first.corners.shape[2], first.corners.shape[1] == 4
    (ours, normals), (theirs, opposed) = map(_simplices, (first, second))
    a, b = _neighbours(ours, theirs)
    edges = ours[a, 1:] - ours[a, :1]
    gram = edges @ edges.swapaxes(1, 2)
    offsets = theirs[b] - ours[a, :1]
    shadow = np.linalg.solve(gram, edges @ offsets.swapaxes(1, 2)).swapaxes(1, 2)
    shadow = np.concatenate([1 - shadow.sum(axis=2, keepdims=True), shadow], axis=2)
    facing = np.einsum("px,px->p", normals[a], opposed[b]) < -FACING
    near = facing & ((shadow > SLIVER).any(axis=1).all(axis=1))
    a, b, shadow, gram, offsets = (x[near] for x in (a, b, shadow, gram, offsets))
    pair, pieces = _clipped(shadow)
    a, b = a[pair], b[pair]
    points, weights = np.ones((1, 1)), np.ones(1)
    if dim > 1:
        cell = basix.CellType.triangle if dim == 3 else basix.CellType.interval
        places, weights = basix.make_quadrature(cell, 2 * degree * (1 + quadrilateral))
        points = np.column_stack([1 - places.sum(axis=1), places])
    on_theirs = points @ pieces
    on_ours = on_theirs @ shadow[pair]
    shares = np.abs(np.linalg.det(pieces @ shadow[pair]))
    gaps = np.abs(np.einsum("pk,pkx,px->p", pieces.mean(axis=1), offsets[pair], normals[a]))
    sizes = np.maximum(_sizes(ours)[a], _sizes(theirs)[b])
    allowed = GAP * sizes if dim > 1 else SLIVER * np.abs(ours[a, 0] - first.centres[a])[:, 0] * 1e3
    kept = (shares > SLIVER) & (gaps <= allowed)
    areas = (shares * np.sqrt(np.linalg.det(gram[pair])))[kept, None] * weights
    hats = (
        _hats(on_ours[kept], a[kept], quadrilateral),
        _hats(on_theirs[kept], b[kept], quadrilateral),
    )
    return Overlap((a[kept] // (1 + quadrilateral), b[kept] // (1 + quadrilateral)), hats, areas)


def _simplices(faces: Faces) -> tuple[Array, Array]:
    """Their corners, and their outer normals."""
    corners, centres = faces
    if corners.shape[1] == 4:
        corners, centres = corners[:, _HALVES].reshape(-1, 3, 3), centres.repeat(2, axis=0)
    edges, outwards = corners[:, 1:] - corners[:, :1], corners[:, 0] - centres
    along = np.linalg.solve(edges @ edges.swapaxes(1, 2), edges @ outwards[..., None])
    normals = outwards - (edges * along).sum(axis=1)
    return corners, normals / np.linalg.norm(normals, axis=1, keepdims=True)


def _sizes(simplices: Array) -> Array:
    """Twice the largest distance from the middle to a corner."""
    spokes = simplices - simplices.mean(axis=1, keepdims=True)
    return np.asarray(2 * np.linalg.norm(spokes, axis=2).max(axis=1, initial=0))


def _neighbours(ours: Array, theirs: Array) -> tuple[Array, Array]:
    """The pairs that may overlap. The larger of each two finds the smaller."""
    from scipy.spatial import cKDTree

    if not (len(ours) and len(theirs)):
        return np.zeros(0, int), np.zeros(0, int)
    middles, sizes, found = (
        [x.mean(axis=1) for x in (ours, theirs)],
        [_sizes(ours), _sizes(theirs)],
        [],
    )
    rounding = SLIVER * np.abs(ours).max()
    for own, other in ((0, 1), (1, 0)):
        lists = cKDTree(middles[other]).query_ball_point(middles[own], 1.02 * sizes[own] + rounding)
        seekers = np.repeat(np.arange(len(lists)), np.fromiter(map(len, lists), int))
        others = np.fromiter(chain.from_iterable(lists), int)
        larger = (np.greater if own else np.greater_equal)(
            sizes[own][seekers], sizes[other][others]
        )
        found.append(np.stack([seekers[larger], others[larger]])[:: 1 - 2 * own])
    a, b = np.hstack(found)
    return a, b


def _clipped(shadow: Array) -> tuple[Array, Array]:
    """The simplices that tile each overlap: the pair, and the corners within its second facet.

    Args:
        shadow: (pairs, corners, shares): the second's corners, barycentric in the first.
    """
    count, corners, _ = shadow.shape
    pair, pieces = np.arange(count), np.broadcast_to(np.eye(corners), (count, corners, corners))
    for side in range(corners if corners > 1 else 0):
        depths = np.einsum("pck,pk->pc", pieces, shadow[pair, :, side])
        depths[np.abs(depths) < SLIVER] = 0
        order = np.argsort(-depths, axis=1)
        depths = np.take_along_axis(depths, order, axis=1)
        pieces = np.take_along_axis(pieces, order[..., None], axis=1)
        whole = depths[:, -1] >= 0
        inside = np.where(whole, 0, (depths > 0).sum(axis=1))

        def cut(rows: Array, i: int, j: int, x: Array = pieces, d: Array = depths) -> Array:
            share = (d[rows, i] / (d[rows, i] - d[rows, j]))[:, None]
            return np.asarray(x[rows, i] + share * (x[rows, j] - x[rows, i]))

        one, two = inside == 1, inside == 2
        tips = [pieces[one, 0], *(cut(one, 0, j) for j in range(1, corners))]
        parts = [(whole, pieces[whole]), (one, np.stack(tips, axis=1))]
        if corners == 3:
            first, second = cut(two, 0, 2), cut(two, 1, 2)
            parts += [(two, np.stack([pieces[two, 0], pieces[two, 1], second], axis=1))]
            parts += [(two, np.stack([pieces[two, 0], second, first], axis=1))]
        pair = np.concatenate([pair[rows] for rows, _ in parts])
        pieces = np.concatenate([own for _, own in parts])
    return pair, pieces


def _hats(shares: Array, simplex: Array, quadrilateral: bool) -> Array:
    if not quadrilateral:
        return shares
    place = shares @ _SQUARE[_HALVES][simplex % 2]
    return np.asarray(
        np.where(_SQUARE > 0, place[..., None, :], 1 - place[..., None, :]).prod(axis=-1)
    )
