"""Moves the nodes of a refined mesh onto the round edges and faces of the true geometry."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from mpi4py import MPI

from pdectl.geometry.edges import edge_corners
from pdectl.geometry.entities import corner_jacobians, measures
from pdectl.geometry.grid import Grid
from pdectl.geometry.level import Level
from pdectl.geometry.omissions import Omission
from pdectl.geometry.points import spelled
from pdectl.geometry.region import Region
from pdectl.geometry.source import Curves, Group
from pdectl.runtime.parallel import Array, total

LEAST_VOLUME = 0.1
"""The share of its volume that a cell must keep, at each corner."""
FEW = 0.05
"""A mesher leaves a few flat cells on most curved bodies; they do not change its shape."""


def follow(level: Level, curves: Curves, omitted: list[Omission]) -> Level:
    """Move the level's new nodes onto the ``curves``, all of which every rank has."""
    _move(level.grid, curves, omitted)
    return measured(level)


def too_thin(place: Array) -> Omission:
    cause = f"has cells near {spelled(place)} that are too thin to follow the round geometry"
    return Omission("curvature", cause, "mesh it with smaller cells along the curve")


def measured(level: Level) -> Level:
    """With its groups' measures brought up to date."""
    return replace(level, groups=tuple(_measured(level.grid, group) for group in level.groups))


def bulges_to_curves(level: Level, curves: Curves) -> Array:
    """``curves`` are those of the next refinement."""
    from scipy.spatial import cKDTree

    grid, pairs = level.grid, edge_corners(level.grid.cell_type)
    moves = curves.true - curves.straight
    tree, reach = cKDTree(curves.straight), 1e-12 * np.abs(curves.straight).max()
    bulges = np.zeros((len(grid.cells), len(pairs), grid.dim))
    for edge, pair in enumerate(pairs):
        middles = grid.points[grid.cells[:, pair]].mean(axis=1)
        distance, row = tree.query(middles, distance_upper_bound=reach)
        bulges[np.isfinite(distance), edge] = moves[row[np.isfinite(distance)]]
    return bulges


def bulges_to_circle(level: Level, center: Array, radius: float) -> Array:
    """A triangle's edges are numbered as its sides are."""
    grid, bulges = level.grid, np.zeros((len(level.grid.cells), 3, 2))
    rays = grid.points[Region(*level.outer).corners(grid)].mean(axis=1) - center
    bulges[level.outer] = rays * (radius / np.linalg.norm(rays, axis=1, keepdims=True) - 1)
    return bulges


def _measured(grid: Grid, group: Group) -> Group:
    if group.dim < grid.dim - 1:
        return group
    region = Region(group.cells, group.sides)
    pieces = np.array_split(region.corners(grid), len(group.cells) // 2**16 + 1)
    sizes = [measures(region.entity_type(grid), grid.points[piece]).sum() for piece in pieces]
    return replace(group, measure=total(grid.comm, np.array(sizes)))


def _move(grid: Grid, curves: Curves, omitted: list[Omission]) -> None:
    """A node stays where moving it would crush a cell."""
    from scipy.spatial import cKDTree

    reach = 1e-12 * np.abs(curves.straight).max()
    distance, row = cKDTree(curves.straight).query(grid.points, distance_upper_bound=reach)
    nodes = np.flatnonzero(np.isfinite(distance))
    cells = grid.cells[np.isfinite(distance)[grid.cells].any(axis=1)]
    straight = grid.points[nodes]
    before = corner_jacobians(grid.cell_type, grid.points[cells])
    stays = np.zeros(len(curves.straight) + 1, dtype=bool)  # The last is for all other nodes.
    while True:
        grid.points[nodes] = np.where(stays[row[nodes], None], straight, curves.true[row[nodes]])
        after = corner_jacobians(grid.cell_type, grid.points[cells])
        crushed = cells[(after * before < LEAST_VOLUME * before**2).any(axis=1)]
        if not grid.comm.allreduce(len(crushed)):
            break
        stays[row[crushed]] = True
        grid.comm.Allreduce(MPI.IN_PLACE, stays, op=MPI.LOR)

    offsets = np.linalg.norm(curves.true - curves.straight, axis=1)
    if (missed := offsets * stays[:-1]).sum() > FEW * offsets.sum():
        omitted.append(too_thin(curves.straight[missed.argmax()]))
