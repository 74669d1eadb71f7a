"""A solution, read back for drawing, and the colour scale that suits each field."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import h5py
import matplotlib as mpl
import numpy as np
import pyvista
from numpy.typing import NDArray

from pdectl.geometry.grid import Grid
from pdectl.results.contents import HDF5, XDMF, read_summary
from pdectl.results.figures import rounded
from pdectl.results.xdmf import Snapshot, cell_order
from pdectl.runtime.errors import InputError

type Array = NDArray[Any]

FRAMES, MOST_VALUES = 65, 20_000_000
"""At most this many times of a series are drawn, and this many values of one field."""
LOWER, FREE, UPPER = "#2166ac", "#e4e7ec", "#d6402b"
CELLS = {
    "Polyline": pyvista.CellType.LINE,
    "Triangle": pyvista.CellType.TRIANGLE,
    "Quadrilateral": pyvista.CellType.QUAD,
    "Tetrahedron": pyvista.CellType.TETRA,
    "Hexahedron": pyvista.CellType.HEXAHEDRON,
}
_PARTS = ("_active", "_sigma", "_physical")
_UNDRAWN = ("adjoint", "flux", "_stress", "_multiplier")


@dataclass(frozen=True)
class Scale:
    low: float
    high: float
    colours: Any
    """A matplotlib colour map."""
    clipped: tuple[bool, bool] = (False, False)
    """Whether there are values below ``low``, and above ``high``."""
    extremes: tuple[float, float] = (0.0, 0.0)

    def ticks(self) -> list[str]:
        """The ends and the middle, with enough digits to tell them apart."""
        digits = 3 + int(np.log10(max(-self.low, self.high) / (self.high - self.low)) + 0.5)
        signs = ("≤ " * self.clipped[0], "", "≥ " * self.clipped[1])
        values = np.linspace(self.low, self.high, 3)
        values[np.abs(values) < 1e-4 * (self.high - self.low)] = 0
        return [sign + rounded(value, digits) for sign, value in zip(signs, values, strict=True)]


@dataclass(frozen=True)
class Field:
    name: str
    on_cells: bool
    frames: Array
    """(times, values); of a vector, its length. NaN outside the field's region."""
    is_vector: bool = False
    region: Array | None = None
    """A mask of cells, or the nodes of each facet. None stands for everywhere."""

    @property
    def is_active_set(self) -> bool:
        return self.name.endswith("_active")

    @property
    def extremes(self) -> tuple[float, float]:
        values = self.frames[np.isfinite(self.frames)]
        return (float(values.min()), float(values.max())) if len(values) else (0.0, 0.0)


@dataclass(frozen=True)
class Solution:
    mesh: Any
    """A pyvista grid without data."""
    dim: int
    times: list[float]
    fields: dict[str, Field]
    tags: Array | None = None
    """The mesh file's, on cells."""

    @cached_property
    def corners(self) -> Array:
        return np.asarray(self.mesh.cell_connectivity).reshape(self.mesh.n_cells, -1)

    def scale(self, field: Field, seen: Array | None = None) -> Scale:
        """One scale for all times. The state's suits the values that are ``seen`` in a picture."""
        if field.is_active_set:
            return Scale(-1.5, 1.5, mpl.colors.ListedColormap([LOWER, FREE, UPPER]))
        low, high = least, most = field.extremes
        if field.name == "state" and seen is not None and np.isfinite(seen).all() and seen.size:
            ends, shown = np.array([least, most]), np.array([seen.min(), seen.max()])
            # The pixels' middles just miss the nodes.
            least, most = np.where(abs(ends - shown) < 0.02 * np.ptp(shown), ends, shown).tolist()
            low, high = np.quantile(seen, [0.15, 0.85]).tolist()
            # A small cold or hot spot must not flatten all the rest.
            far = 15 * (high - low) if high - low > 1e-3 * (most - least) else np.inf
            low, high = low if low - least > far else least, high if most - high > far else most
        heat = field.name.rpartition(".")[2] == "state" or field.name.startswith("target")
        size, name = max(-low, high), "inferno" if heat else "viridis"
        if min(-low, high) > 0.1 * size or (field.name.startswith(("miss", "objective")) and size):
            low, high, name = -size, size, "RdBu_r"
        elif high - low <= 1e-6 * size:
            low, high = low - (0.1 * size or 1), high + (0.1 * size or 1)
        return Scale(low, high, mpl.colormaps[name], (least < low, most > high), (least, most))


def read_solution(directory: Path) -> Solution:
    controls = list((read_summary(directory) or {}).get("controls") or ["control"])
    try:
        grids = ElementTree.parse(directory / XDMF).findall(".//Grid[@GridType='Uniform']")
        with h5py.File(directory / HDF5, "r", locking=False) as file:
            return _read(grids, file, controls)
    except (OSError, LookupError, ValueError, ElementTree.ParseError) as error:
        raise InputError(f"The solution in {directory} cannot be read: {error}") from None


def _read(grids: list[Any], file: Any, controls: Sequence[str]) -> Solution:
    def data(element: Any) -> Array:
        return np.asarray(file[element[0].text.rpartition(":")[2]])

    topology, points = grids[0].find("Topology"), data(grids[0].find("Geometry"))
    count = min(FRAMES, max(MOST_VALUES // len(points), 9))
    chosen = np.unique(np.linspace(0, len(grids) - 1, count).round().astype(int))
    attributes = [{a.get("Name"): a for a in grids[n].findall("Attribute")} for n in chosen]
    stored = file.get("regions", {})
    return assembled(
        topology.get("TopologyType"),
        points,
        data(topology),
        [float(grids[n].find("Time").get("Value")) for n in chosen],
        {name: a.get("Center") == "Cell" for name, a in attributes[0].items()},
        lambda name: [data(each[name]) for each in attributes],
        {f"regions/{kind}/{k}": found[()] for kind in stored for k, found in stored[kind].items()},
        controls,
    )


def gathered(
    grid: Grid, series: Sequence[Snapshot], regions: dict[str, Array], controls: Sequence[str]
) -> Solution | None:
    """On rank 0. Collective."""
    topology, order = cell_order(grid)
    mesh = {"points": grid.points[: grid.owned], "cells": grid.global_nodes[grid.cells[:, order]]}
    parts = grid.comm.gather([mesh, regions, *(s.point_data | s.cell_data for s in series)])
    if parts is None:
        return None
    mesh, regions, *frames = (
        {name: np.concatenate([part[name] for part in same]) for name in same[0]}
        for same in zip(*parts, strict=True)
    )
    return assembled(
        topology,
        mesh["points"],
        mesh["cells"],
        [snapshot.time for snapshot in series],
        {name: name in series[0].cell_data for name in frames[0]},
        lambda name: [frame[name] for frame in frames],
        regions,
        controls,
    )


def assembled(
    topology: str,
    points: Array,
    corners: Array,
    times: list[float],
    on_cells: Mapping[str, bool],
    frames_of: Callable[[str], list[Array]],
    regions: Mapping[str, Array],
    controls: Sequence[str],
) -> Solution:
    """From the parts of an XDMF file. Each target brings the field of its miss."""
    if (children := regions.get("regions/cell/children")) is not None:
        topology, whole = topology.partition("_")[0].replace("Edge", "Polyline"), frames_of
        corners, count = corners[:, children].reshape(-1, children.shape[1]), len(children)
        regions = {name: x.repeat(count) if x.ndim == 1 else x for name, x in regions.items()}

        def frames_of(name: str) -> list[Array]:
            return [x.repeat(count, axis=0) if on_cells[name] else x for x in whole(name)]

    dim = 1 if topology == "Polyline" else points.shape[1]
    padded = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
    mesh = pyvista.UnstructuredGrid({CELLS[topology]: corners.astype(np.int64)}, padded)
    targets = [name for name in on_cells if name.startswith("target_") and not on_cells[name]]
    places = {name: f"regions/target/{k}" for k, name in enumerate(targets or ["target"])}
    places |= {name: f"regions/control/{k}" for k, name in enumerate(controls)}
    states = ["state"] + [
        name.removesuffix("_adjoint") if name.endswith("_adjoint") else name
        for name in on_cells
        if name.endswith(("_adjoint", ".state")) and not on_cells[name]
    ]
    of_cases = [name for name in on_cells if name.partition(".")[2] in controls]
    wanted = {
        *states,
        *(f"{name}_{part}" for name in states for part in ("active", "mises", "sigma")),
        "objective_error",
        *places,
        *of_cases,
        *(f"{name}_{part}" for name in controls for part in ("active", "sigma", "physical")),
    }
    fields = {
        name: _field(name, on_cells[name], frames_of(name)) for name in on_cells if name in wanted
    }

    for name in places.keys() & fields.keys():
        parts = [fields[n] for n in (name, *(name + x for x in _PARTS)) if n in fields]
        region = regions.get(places[name])
        if region is None and not regions:
            region = _guessed_region(parts, corners)
        for part in parts:
            del fields[part.name]
            if region is not None and len(region):
                fields[part.name] = _within(part, region, corners)
    for name in targets or ["target"]:
        if {name, "state"} <= fields.keys() and not fields["state"].is_vector:
            miss, frames = name.replace("target", "miss"), fields["state"].frames
            fields[miss] = replace(fields[name], name=miss, frames=frames - fields[name].frames)
    known = (*wanted, *(f"{name}_on_side" for name in controls))
    others = (
        n for n in on_cells if on_cells[n] and not (n.startswith(known) or n.endswith(_UNDRAWN))
    )
    return Solution(mesh, dim, times, fields, next((frames_of(n)[0] for n in others), None))


def _field(name: str, on_cells: bool, frames: list[Array]) -> Field:
    values = np.array(frames, float).reshape(len(frames), len(frames[0]), -1)
    values[~(np.abs(values) < 1e150)] = np.nan
    if values.shape[2] == 1 or name.endswith("_active"):
        flat = np.take_along_axis(values, np.abs(values).argmax(axis=2, keepdims=True), 2)[..., 0]
        return Field(name, on_cells, flat)
    return Field(name, on_cells, np.linalg.norm(values, axis=2), is_vector=True)


def _within(field: Field, region: Array, corners: Array) -> Field:
    if region.ndim == 1 and region.all():
        return field
    region = region.astype(bool) if region.ndim == 1 else region
    inside = region if field.on_cells else np.zeros(field.frames.shape[1], bool)
    if not field.on_cells:
        inside[corners[region] if region.ndim == 1 else region] = True
    return replace(field, frames=np.where(inside, field.frames, np.nan), region=region)


def _guessed_region(parts: list[Field], corners: Array) -> Array | None:
    """Earlier versions stored none. It is where the field is ever not zero, or at a bound."""
    alive = np.any([np.nan_to_num(part.frames).any(axis=0) for part in parts], axis=0)
    if not alive.any():
        return None
    if parts[0].on_cells:
        return np.asarray(alive)
    whole = alive[corners].all(axis=1)
    return np.asarray(whole if whole.sum() >= 0.1 * alive.sum() else alive[corners].any(axis=1))
