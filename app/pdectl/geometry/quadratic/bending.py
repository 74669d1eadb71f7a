"""Curved cells, from how far their edges bulge."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pdectl.geometry.curved import FEW, LEAST_VOLUME, too_thin
from pdectl.geometry.edges import edge_corners
from pdectl.geometry.entities import corner_jacobians
from pdectl.geometry.level import Level
from pdectl.geometry.omissions import Omission
from pdectl.geometry.quadratic.reference import reference
from pdectl.runtime.parallel import joined, norm1


def bent(level: Level, omitted: list[Omission]) -> Level:
    """The level with curved cells. An edge stays straight where bending it would crush a cell."""
    from scipy.spatial import cKDTree

    grid, comm, cell = level.grid, level.grid.comm, reference(level.grid.cell_type)
    if level.bulges is None or not (whole := norm1(comm, level.bulges)):
        return level
    bulges, straight = level.bulges.copy(), cell.hats @ grid.points[grid.cells]
    a, b = edge_corners(grid.cell_type).T
    # Blending moves the middles of faces and cells with the edges around them.
    blend = 4 * cell.hats[:, a] * cell.hats[:, b]
    blend = np.divide(blend, cell.hats[:, a] + cell.hats[:, b], where=blend > 0, out=0 * blend)
    middles, place = straight[:, cell.middles[a, b]], np.zeros(0)
    while True:
        curved, moved = straight + blend @ bulges, np.flatnonzero(bulges.any(axis=(1, 2)))
        before, after = (cell.jacobians(x[moved]) for x in (straight, curved))
        crushed = moved[(after * before < LEAST_VOLUME * before**2).any(axis=1)]
        if not len(staying := joined(comm, middles[crushed].reshape(-1, grid.dim))):
            break
        place = staying[0]
        bulges[cKDTree(staying).query(middles)[0] <= 1e-12 * np.abs(staying).max()] = 0
    if norm1(comm, bulges) < (1 - FEW) * whole:
        omitted.append(too_thin(place))
    return replace(level, grid=replace(grid, curved=curved))


def straightened(level: Level, omitted: list[Omission]) -> Level:
    """The level with straight cells on the same corners, and with the bulges that they lose."""
    grid, cell = level.grid, reference(level.grid.cell_type)
    if grid.curved is None:
        return level
    corners, (a, b) = grid.points[grid.cells], edge_corners(grid.cell_type).T
    bulges = grid.curved[:, cell.middles[a, b]] - (corners[:, a] + corners[:, b]) / 2
    bulges[np.abs(bulges).max(axis=2) <= 1e-13 * np.abs(corners).max(initial=0)] = 0
    moved = np.flatnonzero(bulges.any(axis=(1, 2)))
    senses = cell.jacobians(grid.curved[moved]).mean(axis=1, keepdims=True)
    turned = moved[(senses * corner_jacobians(grid.cell_type, corners[moved]) <= 0).any(axis=1)]
    if len(places := joined(grid.comm, corners[turned].mean(axis=1))):
        omitted.append(too_thin(places[0]))
    return replace(level, grid=replace(grid, curved=None), bulges=bulges)
