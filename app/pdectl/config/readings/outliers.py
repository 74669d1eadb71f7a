"""Numbers that lie far outside all the others of their column."""

from __future__ import annotations

import re
from typing import Literal

import numpy as np

from pdectl.config.sheets.cells import Column, Mask

type Kind = Literal["table", "material", "log", "sensors"]

FAR = 10
"""An outlier is this many times as far from the other readings as they are spread."""
_LEVEL = 0.05
"""Readings in time that hardly vary count as spread over this share of their size."""
_MANY = 8
"""A table with this many other rows was recorded, and not typed."""
OVERFLOW = 1e30
_CODE = re.compile(r"-?(999+(\.9+)?|3276\.?[78])|-[67]999|6553\.?5")
"""What instruments write for an open or overloaded input."""


def codes(values: Column) -> Mask:
    """Mark instruments' codes that lie away from the readings: 999.9 may be a true reading."""
    large = np.unique(values[np.abs(values) >= 999])
    known = [value for value in large if _CODE.fullmatch(f"{value:.10g}")]
    coded: Mask = np.isin(values, known) | (np.abs(values) >= OVERFLOW)
    if not len(sound := values[~coded]):
        return coded & ((values < 0) | (values > 1000))
    return coded & (_beyond(values, sound) > max(np.ptp(sound), 0.1 * np.abs(sound).max()))


def isolated(rows: Mask) -> Mask:
    """The marked rows whose two neighbours are not marked."""
    padded = np.pad(rows, 1)
    return rows & ~padded[:-2] & ~padded[2:]


def outliers(values: Column, kind: Kind) -> tuple[Mask, Mask]:
    """Mark the outliers; and the single peaks of a typed curve, which are usually meant.

    The values are in the order of time, or of the state.
    """
    nothing = np.zeros(len(values), bool)
    if len(values) < 4:  # Too few to have a spread.
        usual = np.median(np.abs(values)) if len(values) else 0
        far = (np.abs(values) > FAR**2 * usual) & (usual > 0)
        return (far, nothing) if kind == "log" else (nothing, far)
    recorded = kind == "log" or (kind != "sensors" and len(values) > _MANY)
    far = _detached(values, kind) | (_spikes(values) if recorded else nothing)
    rest = values[~far]
    if kind in ("log", "sensors") or (kind == "table" and len(np.unique(rest)) > 2):
        return far, nothing
    # A schedule may have plateaus at any height and pulses from zero, and a material latent heat.
    lone, many, level = isolated(far), len(rest) >= _MANY, np.abs(rest).max()
    high = lone & (_beyond(values, rest) > FAR * level)
    if kind == "material" or level == 0:
        return nothing, high & (many or level > 0)
    huge, opposite = np.abs(values) > FAR**2 * level, values * np.median(rest) < 0
    refused = (lone if many else high & (huge | opposite)) | (huge & opposite)
    return refused, (high | huge) & ~refused


def _beyond(values: Column, rest: Column) -> Column:
    """How far each value lies outside the range of the ``rest``."""
    return np.asarray(np.maximum(values - rest.max(), rest.min() - values))


def _detached(values: Column, kind: Kind) -> Mask:
    """Mark a minority that is FAR from the rest, and is no stretch of a curve."""
    distance = np.abs(values - np.median(values))
    order = np.argsort(distance)
    low, high = np.minimum.accumulate(values[order]), np.maximum.accumulate(values[order])
    size = np.maximum(-low, high)
    spread = np.maximum(high - low, size * (1 if kind == "sensors" else _LEVEL))
    cuts = np.flatnonzero(np.diff(distance[order]) > FAR * spread[:-1])
    for cut in cuts[cuts >= max(2, len(values) // 2)]:
        far: Mask = distance > distance[order[cut]]
        if kind == "sensors":
            if len(np.unique(values[far])) <= max(1, len(values) / 20):
                return far
            continue
        # A record may begin or end in a steep curve, or leave its level for one.
        starts, ends = np.flatnonzero(np.diff(np.pad(far, 1))).reshape(-1, 2).T
        changes = np.cumsum([0, *(np.diff(values) != 0)])
        absurd = kind == "log" and 0 < FAR * size[cut] < distance[order[cut + 1]]
        free = (starts == 0) | (ends == len(values)) | ((ends - starts > 2) & (not absurd))
        if not np.any(free & (changes[ends - 1] > changes[starts])):
            return far
    return np.zeros(len(values), bool)


def _spikes(values: Column) -> Mask:
    """Mark single rows that leave a smooth curve by more than its range, and by many steps."""
    padded = np.pad(values, 1, "edge")
    smooth = np.median([padded[:-2], values, padded[2:]], axis=0)
    step, size = np.abs(np.diff(smooth)).max(), np.abs(smooth).max()
    least = float(max(np.ptp(smooth), FAR / 2 * step, FAR * _LEVEL * size))
    return _beyond(values, smooth) > least
