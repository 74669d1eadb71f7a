"""Coordinate systems, shifts and turns."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pdectl.geometry.files.abaqus.cards import Card
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import Array


class Frame(NamedTuple):
    origin: Array
    axes: Array

    @classmethod
    def of(cls, card: Card) -> Frame | None:
        """*SYSTEM gives an origin, a point on the x axis and one in the xy plane, or fewer."""
        if not len(rows := card.table(6, np.nan)):
            return None
        origin = np.nan_to_num(rows[0, :3])
        if np.isnan(rows[0, 3:]).all():
            return cls(origin, np.eye(3))
        x, z = np.nan_to_num(rows[0, 3:]) - origin, np.array([0.0, 0.0, 1.0])
        if len(rows) > 1:
            z = np.cross(x, np.nan_to_num(rows[1, :3]) - origin)
        y = np.cross(z, x)
        if not y.any():
            raise InputError("has a *SYSTEM whose points span no axes")
        axes = np.array([np.cross(y, z), y, z])
        return cls(origin, axes / np.linalg.norm(axes, axis=1, keepdims=True))


def cartesian(points: Array, system: str) -> Array:
    """From rectangular, cylindrical or spherical coordinates, with angles in degrees."""
    if system in ("", "R"):
        return points
    if system not in ("C", "S"):
        raise InputError(f"has nodes in the unknown SYSTEM={system}")
    radius, around, height = points[:, 0], np.radians(points[:, 1]), points[:, 2]
    if system == "S":
        radius, height = radius * np.cos(np.radians(height)), radius * np.sin(np.radians(height))
    return np.column_stack([radius * np.cos(around), radius * np.sin(around), height])


def moved(points: Array, card: Card, turns: int = 1) -> Array:
    """First a shift, then turns by some degrees about the line through two points."""
    for row in card.table(7, np.nan):
        given = np.nan_to_num(row)
        if np.isnan(row[3:]).all():
            points = points + given[:3]
        elif given[6]:
            origin, axis, angle = given[:3], given[3:6] - given[:3], turns * np.radians(given[6])
            axis /= np.linalg.norm(axis)
            along = np.outer((points - origin) @ axis, axis)
            across = points - origin - along
            turned = across * np.cos(angle) + np.cross(axis, across) * np.sin(angle)
            points = origin + along + turned
    return points
