"""Triangles to pixels, by a depth buffer. It needs no OpenGL, and is filled once for all times."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pdectl.results.report.solution import Array

BATCH = 2_000_000
"""Pixels that are tested at a time."""
CREASE = np.cos(np.radians(35))


@dataclass(frozen=True)
class Canvas:
    """A rectangle of the plane, in pixels. Row 0 is at the top."""

    low: Array
    high: Array
    shape: tuple[int, int]

    @property
    def extent(self) -> tuple[float, float, float, float]:
        return self.low[0], self.high[0], self.low[1], self.high[1]

    def pixels(self, points: Array) -> Array:
        """Column and row, with whole numbers at the pixels' middles."""
        shares = (points[..., :2] - self.low) / (self.high - self.low)
        return np.asarray((shares * [1, -1] + [0, 1]) * self.shape[::-1] - 0.5)


@dataclass(frozen=True)
class Raster:
    triangle: Array
    """The nearest at each pixel, or −1."""
    weights: Array
    """Of its corners."""
    depth: Array

    @property
    def covered(self) -> Array:
        return self.triangle >= 0

    def paint(self, per_triangle: Array, outside: float = np.nan) -> Array:
        return np.concatenate([per_triangle, np.full((1, *per_triangle.shape[1:]), outside)])[
            self.triangle
        ]


def rasterize(canvas: Canvas, corners: Array) -> Raster:
    """``corners`` are (triangles, 3, 3), with the third coordinate towards the eye."""
    (rows, columns), xy = canvas.shape, canvas.pixels(corners)
    first = np.maximum(np.ceil(xy.min(axis=1)), 0).astype(int)
    sizes = np.minimum(np.floor(xy.max(axis=1)), [columns - 1, rows - 1]).astype(int) - first + 1
    edges = xy[:, 1:] - xy[:, :1]
    area = _cross(edges[:, 0], edges[:, 1])
    counts = np.maximum(sizes, 0).prod(axis=1) * (np.abs(area) > 1e-9)
    triangle, depth = np.full(rows * columns, -1), np.full(rows * columns, -np.inf)
    weights = np.zeros((rows * columns, 3), np.float32)
    starts = np.flatnonzero(np.diff(np.cumsum(counts) // BATCH)) + 1
    for batch in np.split(np.arange(len(corners)), starts):
        which, before = np.repeat(batch, counts[batch]), np.cumsum(counts[batch]) - counts[batch]
        rank = np.arange(len(which)) - np.repeat(before, counts[batch])
        place = first[which] + np.column_stack(np.divmod(rank, sizes[which, 0])[::-1])
        offset = place - xy[which, 0]
        b = _cross(offset, edges[which, 1]) / area[which]
        c = _cross(edges[which, 0], offset) / area[which]
        inside = np.minimum(np.minimum(b, c), 1 - b - c) >= -1e-9
        which, shares = which[inside], np.column_stack([1 - b - c, b, c])[inside]
        pixel = place[inside] @ [1, columns]
        height = np.einsum("ij,ij->i", shares, corners[which, :, 2])
        np.maximum.at(depth, pixel, height)
        front = height == depth[pixel]
        triangle[pixel[front]], weights[pixel[front]] = which[front], shares[front]
    return Raster(*(x.reshape(rows, columns, *x.shape[1:]) for x in (triangle, weights, depth)))


def relief(raster: Raster, corners: Array, tags: Array | None, shade: float) -> Array:
    """How much to darken each pixel: outlines, creases, borders between tags, and slopes."""
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True) + 1e-300
    normal = raster.paint(normals * np.where(normals[:, 2:] < 0, -1, 1), 0.0)
    tag = raster.paint(np.zeros(len(corners)) if tags is None else tags, -0.5)
    depth = np.where(raster.covered, raster.depth, 0.0)
    darkness = shade * (1 - np.abs(normal @ [-0.3, 0.45, 0.84])) * raster.covered
    size = np.ptp(corners.reshape(-1, 3), axis=0).max() if len(corners) else 0.0
    for axis in (0, 1):
        border = tag != np.roll(tag, 1, axis)
        bend = np.einsum("ijk,ijk->ij", normal, np.roll(normal, 1, axis)) < CREASE
        step = np.abs(depth - np.roll(depth, 1, axis)) > 0.03 * size
        darkness[border | (raster.covered & (bend | step))] = 0.6
    return np.asarray(darkness)


def _cross(a: Array, b: Array) -> Array:
    return np.asarray(a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0])
