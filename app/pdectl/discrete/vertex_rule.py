"""The points and weights of the vertex rule.

Where the integrand has one value at a node, all cells around the node share one point. A lumped
integral then costs one pass over the nodes, and no compilation.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache

import basix
import numpy as np

from pdectl.errors import InputError
from pdectl.geometry.grid import Grid
from pdectl.geometry.region import Region
from pdectl.parallel import Array, largest, smallest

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
    """The reference weight of each corner, times the Jacobian's determinant there."""
    weights = np.ones(corners.shape)
    if entity_type == "point":
        return weights
    share, edges = _reference(entity_type)
    axes = np.ascontiguousarray(points.T)
    for start in range(0, len(corners), CHUNK):
        x = np.take(axes, corners[start : start + CHUNK].T, axis=1)
        spans = [span([x[:, end] - x[:, corner] for end in ends]) for corner, ends in edges]
        weights[start : start + CHUNK] = share * np.stack(spans, axis=1)
    return weights


def revolved_weights(entity_type: str, points: Array, corners: Array) -> Array:
    """∫ 2πx φ for each corner. The radius at the corner would leave the axis without weight."""
    plane = corner_weights(entity_type, points, corners)
    radii = points[corners, 0].clip(ON_AXIS * np.abs(points[:, 0]).max(initial=0))
    if entity_type == "point":
        return np.asarray(2 * np.pi * radii)
    cell = basix.CellType[entity_type]
    rule, shares = basix.make_quadrature(cell, 3)
    shapes = basix.create_element(basix.ElementFamily.P, cell, 1).tabulate(0, rule)[0, ..., 0]
    densities = (plane @ shapes.T) * (radii @ shapes.T) * shares / shares.sum()
    return np.asarray(2 * np.pi * corners.shape[1] * densities @ shapes)


def check_section(grid: Grid) -> None:
    key, radii = ("mesh", "axisymmetric"), grid.points[:, 0]
    if grid.dim == 3:
        raise InputError("An axisymmetric mesh is a section, but this one is 3D.", key)
    if (least := smallest(grid.comm, radii)) < -1e-7 * largest(grid.comm, np.abs(radii)):
        raise InputError(f"x is the radius of a section, but it goes down to {least:g}.", key)


@cache
def _reference(entity_type: str) -> tuple[float, list[tuple[int, list[int]]]]:
    """A corner's weight, and the edges at each corner whose Jacobian may differ."""
    cell = basix.CellType[entity_type]
    count, dim = basix.geometry(cell).shape
    edges = [(corner, [corner ^ 1 << axis for axis in range(dim)]) for corner in range(count)]
    if count == dim + 1:
        edges = [(0, list(range(1, count)))]
    return basix.cell.volume(cell) / count, edges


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
