"""The solution as one XDMF grid that carries every field, or a time series of such grids."""

from __future__ import annotations

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Comment, Element, SubElement, indent, tostring

import numpy as np

from pdectl.geometry.grid import Grid
from pdectl.geometry.quadratic.reference import reference
from pdectl.results.contents import HDF5, XDMF
from pdectl.results.files import MARK, write_durably, writing
from pdectl.results.hdf5 import Shapes, write_arrays
from pdectl.runtime.parallel import Array, on_root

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

    An array that consecutive snapshots share, such as the cell tags, is stored once.
    """

    time: float
    point_data: dict[str, Array]
    cell_data: dict[str, Array]


@dataclass(frozen=True)
class _Field:
    name: str
    center: str
    dataset: str


def write_xdmf(
    directory: Path,
    grid: Grid,
    snapshots: Sequence[Snapshot],
    series: bool,
    unlisted: dict[str, Array] | None = None,
) -> None:
    """Write solution.xdmf and solution.h5 into an existing folder. Collective.

    The ``unlisted`` arrays are in the second alone.
    """
    snapshots = list(snapshots)
    arrays, fields = _datasets(grid, snapshots)
    shapes = write_arrays(directory / HDF5, _mesh(grid) | arrays | (unlisted or {}), grid.comm)

    def write_index() -> None:
        root = Element("Xdmf", Version="3.0")
        root.append(Comment(f" {MARK} "))
        parent = SubElement(root, "Domain")
        if series:
            parent = SubElement(
                parent, "Grid", Name="solution", GridType="Collection", CollectionType="Temporal"
            )
        for snapshot, found in zip(snapshots, fields, strict=True):
            element = _grid_element(cell_order(grid)[0], snapshot.time, found, shapes)
            parent.append(element if series else _timeless(element))
        indent(root)
        with writing(directory / XDMF):
            write_durably(directory / XDMF, tostring(root, "utf-8", xml_declaration=True) + b"\n")

    on_root(grid.comm, write_index)


def _timeless(timed: Element) -> Element:
    """meshio refuses a grid that has a time, and pyvista one that has none.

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


def _datasets(grid: Grid, snapshots: list[Snapshot]) -> tuple[dict[str, Array], list[list[_Field]]]:
    """The arrays to store, under numbers and not users' names, and each snapshot's fields."""
    entries = [
        (step, center, name, data[name], rows)
        for step, snapshot in enumerate(snapshots)
        for center, data, rows in (
            ("Node", snapshot.point_data, grid.owned),
            ("Cell", snapshot.cell_data, len(grid.cells)),
        )
        for name in data
    ]
    known = {(step, center, name): values for step, center, name, values, _ in entries}
    fresh_here = [known.get((k - 1, on, name)) is not new for (k, on, name), new in known.items()]
    fresh = grid.comm.allreduce(np.array(fresh_here, dtype=int))

    arrays: dict[str, Array] = {}
    latest: dict[tuple[str, str], str] = {}
    fields: list[list[_Field]] = [[] for _ in snapshots]
    for (step, center, name, values, rows), is_fresh in zip(entries, fresh, strict=True):
        if len(values) != rows:
            raise ValueError(f"The field {name!r} has {len(values)} rows instead of {rows}")
        if is_fresh:
            latest[center, name] = f"fields/{step}/{len(fields[step])}"
            arrays[latest[center, name]] = _storable(values)
        fields[step].append(_Field(name, center, latest[center, name]))
    return arrays, fields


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


def _grid_element(kind_of_cell: str, time: float, fields: list[_Field], shapes: Shapes) -> Element:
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
        TopologyType=kind_of_cell,
        NumberOfElements=str(cells),
        NodesPerElement=str(corners),
    )
    add_data(topology, "mesh/topology")
    axes = "XYZ"[: shapes["mesh/geometry"][0][1]]
    add_data(SubElement(element, "Geometry", GeometryType=axes), "mesh/geometry")
    for field in fields:
        kind = {(): "Scalar", (3,): "Vector"}.get(shapes[field.dataset][0][1:], "Matrix")
        name = "".join(letter if letter.isprintable() else "_" for letter in field.name)
        attribute = SubElement(
            element, "Attribute", Name=name, AttributeType=kind, Center=field.center
        )
        add_data(attribute, field.dataset)
    return element
