"""A written solution, read back for drawing, and the colour scale that suits each field."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import h5py
import matplotlib as mpl
import numpy as np
import pyvista
from numpy.typing import NDArray

from pdectl.errors import InputError
from pdectl.results.contents import HDF5, XDMF

type Array = NDArray[Any]

FRAMES = 9
"""How many times of a series are drawn."""
LOWER, FREE, UPPER = "#2166ac", "#e4e7ec", "#d6402b"
TITLES = {
    "target": "Target",
    "state": "State",
    "control": "Control",
    "state_active": "State at a bound",
    "control_active": "Control at a bound",
}
CELLS = {
    "Polyline": pyvista.CellType.LINE,
    "Triangle": pyvista.CellType.TRIANGLE,
    "Quadrilateral": pyvista.CellType.QUAD,
    "Tetrahedron": pyvista.CellType.TETRA,
    "Hexahedron": pyvista.CellType.HEXAHEDRON,
}


@dataclass(frozen=True)
class Scale:
    low: float
    high: float
    colours: Any
    """A matplotlib colour map."""
    clipped: tuple[bool, bool] = (False, False)
    """Whether there are values below ``low``, and above ``high``."""

    def ticks(self) -> list[str]:
        """The ends and the middle, with enough digits to tell them apart."""
        digits = 3 + int(np.log10(max(-self.low, self.high) / (self.high - self.low)) + 0.5)
        signs = ("≤ " * self.clipped[0], "", "≥ " * self.clipped[1])
        values = np.linspace(self.low, self.high, 3)
        values[np.abs(values) < 1e-4 * (self.high - self.low)] = 0
        return [f"{sign}{value:.{digits}g}" for sign, value in zip(signs, values, strict=True)]


@dataclass(frozen=True)
class Field:
    name: str
    on_cells: bool
    frames: list[Array]
    """The values at each time that is drawn; of a vector, its length."""
    is_vector: bool

    @property
    def is_active_set(self) -> bool:
        return self.name.endswith("_active")

    @property
    def has_region(self) -> bool:
        """Whether zero may only mean that the field does not live there."""
        return self.name != "state"


@dataclass(frozen=True)
class Solution:
    mesh: Any
    """A pyvista grid without data."""
    dim: int
    times: list[float]
    fields: dict[str, Field]

    def scale(self, field: Field) -> Scale:
        """One scale for all times. State and target share theirs where both stay legible."""
        if field.is_active_set:
            return Scale(-1.5, 1.5, mpl.colors.ListedColormap([LOWER, FREE, UPPER]))
        low, high = self._span(field)
        if field.name != "control" and {"state", "target"} <= self.fields.keys():
            state, target = (self._span(self.fields[name]) for name in ("state", "target"))
            both = min(state[0], target[0]), max(state[1], target[1])
            if both[1] - both[0] <= 3 * (state[1] - state[0]):
                low, high = both
        size, name = max(-low, high), "viridis" if field.name == "control" else "inferno"
        if min(-low, high) > 0.1 * size:
            low, high, name = -size, size, "RdBu_r"
        elif high - low <= 1e-12 * size:
            low, high = low - (0.1 * size or 1), high + (0.1 * size or 1)
        least, most = self._extremes(field)
        return Scale(low, high, mpl.colormaps[name], (bool(least < low), bool(most > high)))

    def _span(self, field: Field) -> tuple[float, float]:
        """The values to tell apart. A small cold or hot spot must not flatten all the rest."""
        least, most = self._extremes(field)
        if field.name != "state" or not np.isfinite(field.frames).all():
            return least, most
        corners = self.mesh.cell_connectivity.reshape(self.mesh.n_cells, -1)
        sizes = self.mesh.compute_cell_sizes()[("Length", "Area", "Volume")[self.dim - 1]]
        weights = np.bincount(corners.ravel(), np.abs(sizes).repeat(corners.shape[1]))
        low, high = np.quantile(
            np.concatenate(field.frames),
            [0.05, 0.95],
            weights=np.tile(weights, len(field.frames)),
            method="inverted_cdf",
        )
        far = 10 * (high - low) if high - low > 1e-3 * (most - least) else np.inf
        return (low if low - least > far else least), (high if most - high > far else most)

    def _extremes(self, field: Field) -> tuple[float, float]:
        values = np.concatenate(field.frames)
        # Zero is filled in outside a region, and would flatten a target of 250 ± 1.
        shown = np.isfinite(values) & ((values != 0) | (field.name != "target"))
        return (values[shown].min(), values[shown].max()) if shown.any() else (0.0, 0.0)


def read_solution(directory: Path) -> Solution:
    try:
        grids = ElementTree.parse(directory / XDMF).findall(".//Grid[@GridType='Uniform']")
        chosen = np.unique(np.linspace(0, len(grids) - 1, FRAMES).round().astype(int))
        with h5py.File(directory / HDF5, "r", locking=False) as file:
            return _read([grids[index] for index in chosen], file)
    except (OSError, LookupError, ValueError, ElementTree.ParseError) as error:
        raise InputError(f"The solution in {directory} cannot be read: {error}") from None


def _read(grids: list[Any], file: Any) -> Solution:
    def data(element: Any) -> Array:
        return np.asarray(file[element[0].text.rpartition(":")[2]])

    topology, points = grids[0].find("Topology"), data(grids[0].find("Geometry"))
    dim = 1 if topology.get("TopologyType") == "Polyline" else points.shape[1]
    cells = {CELLS[topology.get("TopologyType")]: data(topology).astype(np.int64)}
    mesh = pyvista.UnstructuredGrid(cells, np.pad(points, ((0, 0), (0, 3 - points.shape[1]))))

    fields = {}
    for name in TITLES:
        found = [grid.find(f"Attribute[@Name='{name}']") for grid in grids]
        if all(element is not None for element in found):
            frames = [data(element) for element in found]
            is_vector = frames[0].ndim > 1
            flat = [_scalar(frame, name) for frame in frames]
            fields[name] = Field(name, found[0].get("Center") == "Cell", flat, is_vector)
    return Solution(mesh, dim, [float(grid.find("Time").get("Value")) for grid in grids], fields)


def _scalar(values: Array, name: str) -> Array:
    rows = values.reshape(len(values), -1).astype(float)
    rows[~np.isfinite(rows)] = np.nan
    if rows.shape[1] == 1 or name.endswith("_active"):
        return rows[np.arange(len(rows)), np.abs(rows).argmax(axis=1)]
    return np.asarray(np.linalg.norm(rows, axis=1))
