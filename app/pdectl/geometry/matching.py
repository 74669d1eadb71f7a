"""Find points by their coordinates: the one name that a node keeps on any partition."""

from __future__ import annotations

import numpy as np

from pdectl.parallel import Array


def nearest(points: Array, candidates: Array) -> tuple[Array, Array]:
    """For each point, the index of the nearest candidate and its distance."""
    from scipy.spatial import cKDTree

    if len(points) == 0 or len(candidates) == 0:
        return np.zeros(len(points), int), np.full(len(points), np.inf)
    distance, index = cKDTree(candidates, balanced_tree=False, compact_nodes=False).query(points)
    return index, distance


def first_at_same_place(points: Array) -> Array:
    """For each point, the first of those that lie on it, but for rounding."""
    from scipy.spatial import cKDTree

    tree = cKDTree(points, balanced_tree=False, compact_nodes=False)
    pairs = tree.query_pairs(1e-12 * np.abs(points).max(), output_type="ndarray")
    first = np.arange(len(points))
    np.minimum.at(first, pairs[:, 1], pairs[:, 0])
    return first
