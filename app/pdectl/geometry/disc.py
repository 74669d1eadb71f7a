"""A disc of triangles, built ring by ring."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pdectl.geometry.entities import outer_facets
from pdectl.geometry.source import SourceMesh
from pdectl.runtime.parallel import Array

_EDGE_PER_RING = 1.12
"""The mean edge length, in ring spacings."""


def ring_count(radius: float, size: float) -> int:
    """A disc of n rings has 6 n² cells and 3 n (n + 1) + 1 nodes."""
    return max(1, round(_EDGE_PER_RING * radius / size))


def disc(radius: float, size: float, center: Sequence[float] = (0.0, 0.0)) -> SourceMesh:
    """Triangles with edges of about ``size``: ring k has 6 k nodes, and ring 0 is the centre."""
    rings = ring_count(radius, size)
    ring = np.repeat(np.arange(1, rings + 1), 6 * np.arange(1, rings + 1))
    place = np.arange(1, len(ring) + 1) - _node(ring, np.zeros_like(ring))
    angle = np.pi / 3 * place / ring
    offsets = (radius * ring / rings)[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])
    points = np.vstack([np.zeros((1, 2)), offsets]) + np.asarray(center, dtype=float)

    # Each edge of a ring has one triangle on its inner side and one on its outer side.
    sector = place // ring
    start, end = _node(ring, place), _node(ring, place + 1)
    inward = np.column_stack([start, end, _node(ring - 1, place - sector)])
    outward = np.column_stack([end, start, _node(ring + 1, place + sector + 1)])
    cells = np.vstack([inward, outward[ring < rings]])
    return SourceMesh("triangle", points, cells, outer_facets("triangle", cells))


def _node(ring: Array, place: Array) -> Array:
    return np.where(ring == 0, 0, 1 + 3 * ring * (ring - 1) + place % np.maximum(6 * ring, 1))
