"""Cuts quadrilaterals, hexahedra, prisms and pyramids into simplices that fit together."""

from __future__ import annotations

import numpy as np

from pdectl.geometry.entities import FACETS, corner_jacobians
from pdectl.geometry.files.raw import Block
from pdectl.runtime.parallel import Array

# The two halves of a quadrilateral, for each of its two diagonals.
_HALVES = np.array([[[0, 1, 3], [0, 3, 2]], [[0, 1, 2], [1, 3, 2]]])


def into_simplices(block: Block, points: Array) -> Block:
    """The same region and groups, on the same nodes."""
    if block.nodes.shape[1] == block.dim + 1:
        return block
    if block.dim == 3:
        kind, pieces = "tetrahedron", _cones(block)
    elif points.shape[1] == 3:
        kind, pieces = "triangle", _halves_at_lowest_node(block.nodes)
    else:
        kind, pieces = "triangle", _best_halves(block.nodes, points)
    # A piece that repeats a node is empty: it lies on a facet at the apex, or on a collapsed one.
    kept = (np.diff(np.sort(pieces, axis=2), axis=2) != 0).all(axis=2)
    kept[~kept.any(axis=1), 0] = True  # A cell with no volume at all stays, to be reported.
    index = np.cumsum(kept).reshape(kept.shape) - 1
    sets = {label: index[members][kept[members]] for label, members in block.sets.items()}
    return Block(kind, pieces[kept], sets=sets)


def _best_halves(quads: Array, points: Array) -> Array:
    """Take the diagonal that halves the area more evenly; it lies inside a concave cell too."""
    options = quads[:, _HALVES]
    areas = corner_jacobians("triangle", points[options.reshape(-1, 3)]).reshape(-1, 2, 2)
    halves: Array = options[np.arange(len(quads)), areas.prod(axis=2).argmax(axis=1)]
    return halves


def _halves_at_lowest_node(quads: Array) -> Array:
    """Both cells at a facet choose this same diagonal without knowing of each other."""
    diagonal = np.array([0, 1, 1, 0])[quads.argmin(axis=1)]
    halves: Array = quads[np.arange(len(quads))[:, None, None], _HALVES[diagonal]]
    return halves


def _cones(block: Block) -> Array:
    """Join each cell's lowest node to every triangle of its surface."""
    facets = [block.nodes[:, corners] for corners in FACETS[block.kind]]
    bases = np.concatenate(
        [_halves_at_lowest_node(f) if f.shape[1] == 4 else f[:, None] for f in facets], axis=1
    )
    apex = np.broadcast_to(block.nodes.min(axis=1)[:, None, None], (*bases.shape[:2], 1))
    return np.concatenate([apex, bases], axis=2)
