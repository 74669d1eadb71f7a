"""The nodes on the edges of a file's second-order cells."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pdectl.geometry.edges import edge_corners
from pdectl.geometry.files.raw import Block
from pdectl.geometry.quadratic.reference import reference
from pdectl.geometry.source import Curves
from pdectl.parallel import Array

SAMPLE = 2000
STRAIGHT = 1e-9
"""A node so near its edge's middle, as a share of the edge, is at it."""


def round_edges(blocks: Sequence[Block], points: Array) -> Curves | None:
    """Those that are not straight. None if some cells are of a higher order still."""
    from scipy.optimize import linear_sum_assignment

    found = [np.zeros((2, 0, points.shape[1]))]
    for block in blocks:
        assert block.between is not None
        cell, edges = reference(block.kind), edge_corners(block.kind)
        if not len(edges) <= block.between.shape[1] <= cell.size - cell.corners:
            return None
        ends = points[block.nodes[:, edges]]
        middles, lengths = ends.mean(axis=2), np.linalg.norm(ends[:, :, 0] - ends[:, :, 1], axis=2)
        # Formats differ in the order of these nodes, but each keeps to one.
        some = slice(None, None, len(ends) // SAMPLE + 1)
        gaps = middles[some, :, None] - points[block.between[some]][:, None]
        order = linear_sum_assignment(np.linalg.norm(gaps, axis=3).sum(axis=0))[1]
        true = points[block.between[:, order]]
        moved = np.linalg.norm(true - middles, axis=2) > STRAIGHT * lengths
        found.append(np.stack([middles[moved], true[moved]]))
    return Curves(*np.concatenate(found, axis=1))
