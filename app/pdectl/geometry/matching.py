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
