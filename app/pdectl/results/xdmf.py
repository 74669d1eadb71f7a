"""The solution as one XDMF grid that carries every field, or a time series of such grids."""

from __future__ import annotations

from collections.abc import Iterable
from copy import deepcopy
from dataclasses import dataclass
from itertools import compress
from pathlib import Path
from xml.etree.ElementTree import Comment, Element, SubElement, indent, tostring

import numpy as np

from pdectl.geometry.grid import Grid
from pdectl.geometry.quadratic.reference import reference
from pdectl.results.contents import HDF5, XDMF
from pdectl.results.files import MARK, write_durably, writing
from pdectl.results.hdf5 import Shapes, hdf5_writer
from pdectl.runtime.parallel import Array, on_root, summed

type Field = tuple[str, str]
"""Where a field lives, "Node" or "Cell", and its name."""

# XDMF's name for each cell, and its corners in Basix's numbering.
CELLS = {
    "interval": ("Polyline", [0, 1]),
    "triangle": ("Triangle", [0, 1, 2]),
    "quadrilateral": ("Quadrilateral", [0, 1, 3, 2]),
    "tetrahedron": ("Tetrahedron", [0, 1, 2, 3]),
    "hexahedron": ("Hexahedron", [0, 1, 3, 2, 4, 5, 7, 6]),
}
# At degree 2, with the two of those corners that each further node lies between.
QUADRATIC = {
    "interval": ("Edge_3", "01"),
    "triangle": ("Triangle_6", "01 12 20"),
    "quadrilateral": ("Quadrilateral_9", "01 12 23 30 02"),
    "tetrahedron": ("Tetrahedron_10", "01 12 20 03 13 23"),
    "hexahedron": ("Hexahedron_27", "01 12 23 30 45 56 67 74 04 15 26 37 07 16 05 36 02 46 06"),
}


def cell_order(grid: Grid) -> tuple[str, list[int]]:
    """XDMF's name for the grid's cells, and their nodes in its order."""
    name, corners = CELLS[grid.cell_type]
    if grid.cells.shape[1] == len(corners):
        return name, corners
    name, pairs = QUADRATIC[grid.cell_type]
    middles = reference(grid.cell_type).middles[corners][:, corners]
    return name, [*corners, *(int(middles[int(pair[0]), int(pair[1])]) for pair in pairs.split())]


@dataclass(frozen=True)
class Snapshot:
    """The fields at one time: this rank's owned values, of shape (n,) or (n, components).

    An array that consecutive snapshots share, such as the cell tags, is stored once. So a
    changed field needs a new array.
    """

    time: float
    point_data: dict[str, Array]
    cell_data: dict[str, Array]


def write_xdmf(
    directory: Path,
    grid: Grid,
    snapshots: Iterable[Snapshot],
    series: bool,
    unlisted: dict[str, Array] | None = None,
) -> None:
    """Write solution.xdmf and solution.h5 into an existing folder. Collective.

    DOLFINx's writer makes a grid for each field, which crashes pyvista and a reader of ParaView.

    Args:
        snapshots: Each is written before the next is asked for, so a generator may compute them.
        series: Whether they form a temporal collection. Otherwise there is just one.
        unlisted: Arrays for solution.h5 that solution.xdmf does not name.
    """
    root = Element("Xdmf", Version="3.0")
    root.append(Comment(f" {MARK} "))
    parent = SubElement(root, "Domain")
    if series:
        parent = SubElement(
            parent, "Grid", Name="solution", GridType="Collection", CollectionType="Temporal"
        )
    with hdf5_writer(directory / HDF5, grid.comm) as write:
        shapes = write(_mesh(grid) | (unlisted or {}))
        previous: dict[Field, Array] = {}
        datasets: dict[Field, str] = {}
        for step, snapshot in enumerate(snapshots):
            fields = _fields(grid, snapshot)
            changed = np.array([previous.get(key) is not fields[key] for key in fields], int)
            arrays = {}
            for number, key in compress(enumerate(fields), summed(grid.comm, changed)):
                datasets[key] = f"fields/{step}/{number}"  # A user's name may hold any character.
                arrays[datasets[key]] = _storable(fields[key])
            shapes |= write(arrays)
            previous = fields
            if grid.comm.rank == 0:
                listed = {key: datasets[key] for key in fields}
                element = _grid_element(cell_order(grid)[0], snapshot.time, listed, shapes)
                parent.append(element if series else _timeless(element))

    def write_index() -> None:
        indent(root)
        with writing(directory / XDMF):
            write_durably(directory / XDMF, tostring(root, "utf-8", xml_declaration=True) + b"\n")

    on_root(grid.comm, write_index)


def _timeless(timed: Element) -> Element:
    """A stationary grid for both meshio, which refuses a time, and pyvista, which needs one.

    Only pyvista's reader follows a grid's Reference, so that leads to a copy with the time.
    """
    grid = Element("Grid", Name="solution", Reference="/Xdmf/Domain/Grid/Information/Grid")
    grid.extend(deepcopy(part) for part in timed if part.tag != "Time")
    note = SubElement(grid, "Information", Name="timed", Value="The same grid, with a time")
    note.text = "<none/>"  # meshio reads this as a list of named groups.
    note.append(timed)
    return grid


def _mesh(grid: Grid) -> dict[str, Array]:
    index = np.int32 if grid.node_count <= np.iinfo(np.int32).max else np.int64
    order = cell_order(grid)[1]
    cells = grid.cells if order == sorted(order) else grid.cells[:, order]
    points = grid.points[: grid.owned]
    return {
        "mesh/geometry": points if grid.dim == 2 else _three_columns(points),
        "mesh/topology": grid.global_nodes.astype(index)[cells],
    }


def _fields(grid: Grid, snapshot: Snapshot) -> dict[Field, Array]:
    fields = {("Node", name): values for name, values in snapshot.point_data.items()}
    fields |= {("Cell", name): values for name, values in snapshot.cell_data.items()}
    for (center, name), values in fields.items():
        if len(values) != (rows := grid.owned if center == "Node" else len(grid.cells)):
            raise ValueError(f"The field {name!r} has {len(values)} rows instead of {rows}")
    return fields


def _storable(values: Array) -> Array:
    # ParaView takes 8-bit integers for text, and draws arrows for three components only.
    values = values.astype(np.float64 if values.dtype.kind == "f" else np.int32, copy=False)
    if values.shape[1:] == (1,):
        return values[:, 0]
    if values.shape[1:] in ((2,), (3,)):
        return _three_columns(values)
    return values if values.ndim == 1 else values[:, :, None]  # XDMF's readers want m x 1 matrices.


def _three_columns(values: Array) -> Array:
    return values if values.shape[1] == 3 else np.pad(values, ((0, 0), (0, 3 - values.shape[1])))


def _grid_element(cell: str, time: float, fields: dict[Field, str], shapes: Shapes) -> Element:
    def add_data(parent: Element, dataset: str) -> None:
        shape, dtype = shapes[dataset]
        SubElement(
            parent,
            "DataItem",
            Dimensions=" ".join(map(str, shape)),
            DataType="Float" if dtype.kind == "f" else "Int",
            Precision=str(dtype.itemsize),
            Format="HDF",
        ).text = f"{HDF5}:/{dataset}"

    element = Element("Grid", Name="solution", GridType="Uniform")
    SubElement(element, "Time", Value=f"{time:.15g}")
    cells, corners = shapes["mesh/topology"][0]
    topology = SubElement(
        element,
        "Topology",
        TopologyType=cell,
        NumberOfElements=str(cells),
        NodesPerElement=str(corners),
    )
    add_data(topology, "mesh/topology")
    axes = "XYZ"[: shapes["mesh/geometry"][0][1]]
    add_data(SubElement(element, "Geometry", GeometryType=axes), "mesh/geometry")
    for (center, name), dataset in fields.items():
        kind = {(): "Scalar", (3,): "Vector"}.get(shapes[dataset][0][1:], "Matrix")
        name = "".join(letter if letter.isprintable() else "_" for letter in name)
        attribute = SubElement(element, "Attribute", Name=name, AttributeType=kind, Center=center)
        add_data(attribute, dataset)
    return element
