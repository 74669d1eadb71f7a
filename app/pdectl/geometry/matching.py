"""Find points by their coordinates: the one name that a node keeps on any partition."""

from __future__ import annotations

import numpy as np

from pdectl.runtime.parallel import Array, Comm, Route, joined, offset

LANDMARKS = 32
"""Candidates of each rank that all ranks know. They bound how far a point's nearest can be."""


def nearest(points: Array, candidates: Array) -> tuple[Array, Array]:
    """For each point, the index of the nearest candidate and its distance."""
    from scipy.spatial import cKDTree

    if len(points) == 0 or len(candidates) == 0:
        return np.zeros(len(points), int), np.full(len(points), np.inf)
    distance, index = cKDTree(candidates, balanced_tree=False, compact_nodes=False).query(points)
    return index, distance


def nearby(
    comm: Comm, points: Array, candidates: Array, margin: float = 0.0
) -> tuple[Array, Array]:
    """Of all ranks' candidates, those in a box about this rank's points; and their global numbers.

    The box holds each point's nearest, and all that are up to ``margin`` further away.
    """
    numbers = offset(comm, len(candidates)) + np.arange(len(candidates))
    if comm.size == 1:
        return candidates, numbers
    chosen = np.random.default_rng(0).permutation(len(candidates))[:LANDMARKS]
    reach = nearest(points, joined(comm, candidates[chosen]))[1][:, None] + margin
    reach = reach + 1e-12 * (reach + np.abs(points))
    boxes = joined(comm, np.array([[_corner(points - reach, -1), _corner(points + reach, 1)]]))
    meeting = (boxes[:, 0] <= _corner(candidates, 1)) & (_corner(candidates, -1) <= boxes[:, 1])
    ranks = np.flatnonzero(meeting.all(axis=1) & (len(candidates) > 0))
    inside = [
        ((low <= candidates) & (candidates <= high)).all(axis=1) for low, high in boxes[ranks]
    ]
    which, rows = np.nonzero(np.reshape(inside, (len(ranks), len(candidates))))
    route = Route(comm, ranks[which])
    return route.send(candidates[rows]), route.send(numbers[rows])


def _corner(points: Array, side: int) -> Array:
    return np.asarray(side * (side * points).max(axis=0, initial=-np.inf))


def first_at_same_place(points: Array) -> Array:
    """For each point, the first of those that lie on it, but for rounding."""
    from scipy.spatial import cKDTree

    tree = cKDTree(points, balanced_tree=False, compact_nodes=False)
    pairs = tree.query_pairs(1e-12 * np.abs(points).max(), output_type="ndarray")
    first = np.arange(len(points))
    np.minimum.at(first, pairs[:, 1], pairs[:, 0])
    return first
