"""The cells or facets that the edge of a region's condition cuts through."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from pdectl import config
from pdectl.geometry.entities import DIMENSION, measures
from pdectl.geometry.grid import Grid
from pdectl.geometry.level import Level
from pdectl.geometry.points import mean_rule
from pdectl.geometry.region import Region
from pdectl.runtime.parallel import Array, anywhere, total

INWARDS = 1e-6
"""A corner is moved this far into its cell, so that an edge along the mesh's lines cuts nothing."""
ALONG, CHUNK = (60, 12, 6), 2**10
"""The points along each axis of the rule that measures a cut, by dimension; its cells at a time."""


@dataclass(frozen=True, eq=False)
class Cut:
    """Arrays are along the entities of ``whole``."""

    grid: Grid
    whole: Region
    """All cells, or all outer facets."""
    inside: Array
    """Whether the region has each, by its midpoint."""
    sizes: Array
    """Of those that are cut; 0 for the others."""
    lacking: Array
    """The measure in each on which the condition holds, less that which the region has."""

    def moved(self) -> tuple[Region, float]:
        """The region with all cut entities if it lacks some, or else with none; and its gain."""
        comm, cut = self.grid.comm, self.sizes > 0
        gained, lost = (total(comm, self.sizes[side]) for side in (~self.inside, self.inside))
        if gained and (total(comm, self.lacking) > 0 or not anywhere(comm, self.inside & ~cut)):
            return self.whole.subset(self.grid, self.inside | cut), gained
        return self.whole.subset(self.grid, self.inside & ~cut), -lost

    def at_nodes(self) -> Array:
        """``lacking``, shared out among the owned nodes."""
        corners = self.whole.subset(self.grid, cut := self.sizes > 0).corners(self.grid)
        shares = np.repeat(self.lacking[cut] / corners.shape[1], corners.shape[1])
        return self.grid.collect(1.0 * np.bincount(corners.ravel(), shares, len(self.grid.points)))


def cuts(level: Level, defined: Mapping[str, config.Region]) -> Iterator[tuple[str, Cut]]:
    """Of those regions that have any, by name. Collective."""
    grid = level.grid
    for name, definition in defined.items():
        condition = definition.cells or definition.facets
        if isinstance(condition, config.Expression):
            cut = _cut(grid, Region() if definition.cells else Region(*level.outer), condition)
            if anywhere(grid.comm, cut.lacking):
                yield name, cut


def _cut(grid: Grid, whole: Region, condition: config.Expression) -> Cut:
    def holds(points: Array) -> Array:
        values = condition.evaluate(points.reshape(-1, grid.dim))
        return np.asarray(np.nan_to_num(values).reshape(points.shape[:-1]) != 0)

    kind, corners = whole.entity_type(grid), whole.corners(grid)
    inside = holds(grid.midpoints() if whole.cells is None else grid.points[corners].mean(axis=1))
    sizes, lacking = np.zeros((2, len(corners)))
    near = np.flatnonzero((holds(grid.points)[corners] != inside[:, None]).any(axis=1))
    points = grid.points[corners[near]]
    points += INWARDS * (points.mean(axis=1, keepdims=True) - points)
    cut = near[(holds(points) != inside[near, None]).any(axis=1)]
    for start in range(0, len(cut), CHUNK):
        points = grid.points[corners[chosen := cut[start : start + CHUNK]]]
        hats, weights = mean_rule(kind, ALONG[DIMENSION[kind] - 1])
        sizes[chosen] = measures(kind, points)
        lacking[chosen] = sizes[chosen] * (
            (holds(hats @ points) - 1.0 * inside[chosen, None]) @ weights
        )
    return Cut(grid, whole, inside, sizes, lacking)
