"""The round edges of a file's cells of higher order."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from math import prod

import numpy as np

from pdectl.geometry.entities import FACETS
from pdectl.geometry.files.raw import Block
from pdectl.geometry.source import Curves
from pdectl.runtime.parallel import Array

STRAIGHT = 1e-9
"""A node so near its edge, as a share of the length, is on it."""
SLIDING = 1e-3
"""So is one that leaves the edge by this share of its shift along it, as at a crack's tip."""

type Pair = frozenset[int]


def round_edges(blocks: Sequence[Block], points: Array, *, split: bool) -> Curves:
    """The middles of the edges that are not straight.

    Cells that are ``split`` into simplices have their diagonals as edges too.
    """
    found = [np.zeros((2, 0, points.shape[1]))]
    for block in blocks:
        bulges = dict(_of_edges(block, points))
        if split and bulges:
            bulges |= dict(_of_diagonals(block, bulges))
        for pair, bulge in bulges.items():
            moved = bulge.any(axis=1)
            middles = points[block.nodes[moved][:, sorted(pair)]].mean(axis=1)
            found.append(np.stack([middles, middles + bulge[moved]]))
    return Curves(*np.concatenate(found, axis=1))


def _of_edges(block: Block, points: Array) -> Iterator[tuple[Pair, Array]]:
    """For each two corners with an edge, the step from its chord's middle to its own."""
    assert block.higher is not None
    nodes, (corners, edges) = block.higher
    for chain in edges or []:
        spokes = points[nodes[:, chain]] - points[nodes[:, chain[:1]]]
        chord = spokes[:, -1]
        bulge = _lagrange_at_middle(len(chain) - 1) @ spokes - chord / 2
        length = np.linalg.norm(chord, axis=1, keepdims=True)
        tangent = np.divide(chord, length, where=length > 0, out=np.zeros_like(chord))
        along = (bulge * tangent).sum(axis=1, keepdims=True)
        across = np.linalg.norm(bulge - along * tangent, axis=1, keepdims=True)
        round_ = (length > 0) & (across > STRAIGHT * length + SLIDING * np.abs(along))
        yield frozenset(corners.index(chain[end]) for end in (0, -1)), bulge * round_


def _lagrange_at_middle(order: int) -> Array:
    nodes = range(order + 1)
    return np.array([prod((order / 2 - j) / (i - j) for j in nodes if j != i) for i in nodes])


def _of_diagonals(block: Block, edges: dict[Pair, Array]) -> Iterator[tuple[Pair, Array]]:
    """They bulge as the centre of their face or cell does, by the serendipity functions."""
    faces = [[0, 1, 2, 3]] if block.kind == "quadrilateral" else FACETS[block.kind]
    boxes = [face for face in faces if len(face) == 4]
    boxes += [list(range(8))] if block.kind == "hexahedron" else []
    for box in boxes:
        # In a collapsed box, a diagonal is one of the edges.
        whole = np.diff(np.sort(block.nodes[:, box]), axis=1).all(axis=1, keepdims=True)
        around = sum(bulge for pair, bulge in edges.items() if pair <= set(box))
        for first in range(len(box) // 2):
            yield frozenset((box[first], box[-1 - first])), whole * around * 2 / len(box)
