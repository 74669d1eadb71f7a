"""The points and weights of the vertex rule.

A corner's weight is ∫ φ over its entity, a row sum of the mass matrix. So the rule integrates the
interpolant exactly, on distorted quadrilaterals and hexahedra too.

Where the integrand has one value at a node, all cells around the node share one point. A lumped
integral then costs one pass over the nodes, and no compilation.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache

import basix
import numpy as np

from pdectl.geometry.grid import Grid
from pdectl.geometry.region import Region
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import Array, largest, smallest

CHUNK = 16384
"""Cells at a time, so that the temporaries stay in the cache."""
MOST_CLASSES = 32
ON_AXIS = 1e-12
"""Facets on the axis get this share of the radius, so that their nodes can be bounded."""


@dataclass(frozen=True, eq=False)
class Sites:
    """Nodes, each as seen from one of its cells."""

    nodes: Array
    cells: Array
    weights: Array
    points: Array

    def at_midpoints(self, corners: int) -> Sites:
        """Of unmerged sites: each moved to the middle of its entity."""
        middle = self.points.reshape(-1, corners, self.points.shape[1]).mean(axis=1)
        return replace(self, points=np.repeat(middle, corners, axis=0))


def sites(grid: Grid, region: Region, classes: Array | None, *, revolved: bool = False) -> Sites:
    """Sites merge between entities of the same class (0, 1, ...), and never without classes."""
    corners, cells = region.corners(grid), region.members(grid)
    rule = revolved_weights if revolved else corner_weights
    weights = rule(region.entity_type(grid), grid.points, corners).ravel()
    count = MOST_CLASSES + 1 if classes is None else int(classes.max(initial=0)) + 1
    if classes is None or count > MOST_CLASSES:
        nodes, cells = corners.ravel(), np.repeat(cells, corners.shape[1])
    else:
        keys = corners if count == 1 else corners + len(grid.points) * classes[:, None]
        merged = np.bincount(keys.ravel(), weights)
        used = np.flatnonzero(merged)
        example = np.zeros(count, np.int32)
        example[classes] = cells
        kind, nodes = np.divmod(used, max(len(grid.points), 1))
        cells, weights = example[kind], merged[used]
    return Sites(nodes, cells, weights, np.take(grid.points, nodes, axis=0))


def corner_weights(entity_type: str, points: Array, corners: Array) -> Array:
    """∫ φ for each corner of each entity."""
    return _row_sums(entity_type, points, corners, None)


def revolved_weights(entity_type: str, points: Array, corners: Array) -> Array:
    """∫ 2πx φ for each corner. The radius at the corner would leave the axis without weight."""
    radii = points[:, 0].clip(ON_AXIS * np.abs(points[:, 0]).max(initial=0))
    return _row_sums(entity_type, points, corners, 2 * np.pi * radii)


def nodal_weights(entity_type: str, points: Array, corners: Array) -> Array:
    """What a form compiler's vertex rule gives each corner: its share of the Jacobian there."""
    if entity_type == "point":
        return np.ones(corners.shape)
    cell = basix.CellType[entity_type]
    sizes = _jacobians(_shapes(cell, basix.geometry(cell)), points.T, corners)
    return np.broadcast_to(sizes.T * basix.cell.volume(cell) / corners.shape[1], corners.shape)


def _row_sums(entity_type: str, points: Array, corners: Array, density: Array | None) -> Array:
    """∫ density φ, for a density with a value at each point."""
    if entity_type == "point":
        return np.ones(corners.shape) if density is None else density[corners]
    shapes, tested = _gauss(entity_type)
    if density is None and corners.shape[1] == len(shapes):
        tested = tested.sum(axis=0, keepdims=True)
    weights, axes = np.empty(corners.shape), np.ascontiguousarray(points.T)
    for start in range(0, len(corners), CHUNK):
        chunk = corners[start : start + CHUNK]
        sizes = _jacobians(shapes, axes, chunk)
        if density is not None:
            sizes = sizes * (shapes[0] @ density[chunk.T])
        weights[start : start + CHUNK] = sizes.T @ tested
    return weights


def check_section(grid: Grid) -> None:
    key, radii = ("mesh", "axisymmetric"), grid.points[:, 0]
    if grid.dim == 3:
        raise InputError("An axisymmetric mesh is a section, but this one is 3D.", key)
    if (least := smallest(grid.comm, radii)) < -1e-7 * largest(grid.comm, np.abs(radii)):
        raise InputError(f"x is the radius of a section, but it goes down to {least:g}.", key)


@cache
def _gauss(entity_type: str) -> tuple[Array, Array]:
    """The shape functions at the points of a cubic rule, and their values times its weights."""
    cell = basix.CellType[entity_type]
    points, weights = map(np.asarray, basix.make_quadrature(cell, 3))
    shapes = _shapes(cell, points)
    return shapes, weights[:, None] * shapes[0]


def _shapes(cell: basix.CellType, points: Array) -> Array:
    """(1 + dim, points, corners): the values, then the derivatives."""
    element = basix.create_element(basix.ElementFamily.P, cell, 1)
    return np.asarray(element.tabulate(1, points)[..., 0])


def _jacobians(shapes: Array, axes: Array, corners: Array) -> Array:
    """(points, entities) determinants. A simplex has one for all points."""
    x = np.take(axes, corners.T, axis=1)
    edges = x[:, 1:] - x[:, :1]
    if corners.shape[1] == len(shapes):
        return span(list(edges.swapaxes(0, 1)))[None]
    return span([slopes[:, 1:] @ edges for slopes in shapes[1:]])


def span(edges: list[Array]) -> Array:
    """The measure of the parallelotope between (dim, n) edge vectors."""
    if len(edges) == 1:
        return np.asarray(np.linalg.norm(edges[0], axis=0))
    a, b = edges[:2]
    if len(a) == 2:
        return np.asarray(np.abs(a[0] * b[1] - a[1] * b[0]))
    normal = [a[i - 2] * b[i - 1] - a[i - 1] * b[i - 2] for i in range(3)]
    if len(edges) == 2:
        return np.asarray(np.linalg.norm(normal, axis=0))
    return np.asarray(np.abs(sum(n * c for n, c in zip(normal, edges[2], strict=True))))
