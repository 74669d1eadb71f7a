"""The XML of legacy FEniCS: a mesh, and mesh functions in it or in files beside it."""

from __future__ import annotations

import glob
import re
from collections.abc import Iterator
from itertools import combinations
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from pdectl.geometry.files.content import bytes_of, head_of
from pdectl.geometry.files.layouts import CORNERS
from pdectl.geometry.files.raw import Block, Numbering, RawMesh
from pdectl.geometry.omissions import Omission
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import Array

_ENDING = re.compile(r"\.xml(\.gz)?$", re.IGNORECASE)
_UNSET = 2**31 - 1
"""DOLFIN marks an entity without a value by the largest number of its type."""
_SIMPLICES = ("point", "interval", "triangle", "tetrahedron")


def is_mesh_function(file: Path) -> bool:
    first = re.search(rb"<dolfin\b[^>]*>\s*<(\w+)", head_of(file))
    return first is not None and first[1] in (
        b"mesh_function",
        b"meshfunction",
        b"mesh_value_collection",
    )


def read_dolfin(file: Path, markers: Path | None = None) -> RawMesh:
    """Each mesh function becomes an array. ``markers`` takes the place of those on facets."""
    root = _root(file)
    if (element := root.find("mesh")) is None:
        raise InputError(
            "holds values, but no mesh. Give the mesh's own XML file, and a mesh function as "
            "mesh.facets; write a Function again with DOLFIN's XDMFFile"
        )
    mesh = _mesh(element)
    names = [entry.get("name", "") for entry in element.iterfind("data/*")]
    if names := [name for name in names if not re.search("global|parent|orientation", name)]:
        mesh.notes.append(
            f"The mesh data {', '.join(names)} are not read. "
            "If they mark regions, save them as mesh functions."
        )
    functions = [("domains", part) for part in element.iterfind("domains/mesh_value_collection")]
    for name, other in _companions(file):
        functions.append((name, _function(other)))
    if markers is not None:
        given = _function(markers)
        functions = [
            (name, part) for name, part in functions if part.get("dim") != given.get("dim")
        ]
        functions.append((_ENDING.sub("", markers.name), given))
    for name, function in functions:
        try:
            _add(mesh, name, function)
        except InputError as error:
            raise InputError(
                f"does not go with its mesh function '{name}', which {error}"
            ) from None
    return mesh


def _root(file: Path) -> Element:
    try:
        root = ElementTree.fromstring(bytes_of(file).lstrip())
    except ElementTree.ParseError as error:
        raise InputError(f"is cut off or is not XML ({error})") from None
    if root.tag != "dolfin":
        raise InputError(f"is XML that opens with <{root.tag}>, so it is not a DOLFIN mesh")
    return root


def _companions(file: Path) -> Iterator[tuple[str, Path]]:
    """NAME_facet_region.xml and the like, but not those of another mesh, NAME_fine.xml."""
    stem = _ENDING.sub("", file.name)
    beside = sorted(file.parent.glob(glob.escape(stem) + "_*"), reverse=True)
    files = {_ENDING.sub("", f.name)[len(stem) + 1 :]: f for f in beside if _ENDING.search(f.name)}
    others = tuple(f"{name}_" for name, other in files.items() if not is_mesh_function(other))
    for name, other in sorted(files.items()):
        if not f"{name}_".startswith(others):
            yield name, other


def _function(file: Path) -> Element:
    try:
        outer = _root(file)[0]
    except InputError as error:
        raise InputError(f"needs {file.name}, which {error}") from None
    inner = outer.find("mesh_value_collection")
    return outer if inner is None else inner


def _columns(parent: Element, names: list[str], dtype: type) -> Array:
    return np.array([[child.get(name, "0") for child in parent] for name in names], dtype).T


def _mesh(element: Element) -> RawMesh:
    vertices, cells = element.find("vertices"), element.find("cells")
    kind = element.get("celltype", "")
    if vertices is None or cells is None or kind not in _SIMPLICES:
        raise InputError("has no mesh of simplices: write it with DOLFIN's XDMFFile")
    numbers = _columns(vertices, ["index"], np.int64)[:, 0]
    order = np.argsort(numbers)
    index = Numbering(numbers[order], "vertex")
    table = _columns(cells, ["index", *(f"v{k}" for k in range(CORNERS[kind]))], np.int64)
    # DOLFIN sorts a cell's vertices before it numbers the sides.
    nodes = np.sort(table[np.argsort(table[:, 0]), 1:])
    points = _columns(vertices, ["x", "y", "z"], float)[order]
    return RawMesh(points, [Block(kind, index(nodes))])


def _add(mesh: RawMesh, name: str, function: Element) -> None:
    cells, dim = mesh.blocks[0], int(function.attrib["dim"])
    words = _columns(function, ["value"], str)[:, 0]
    values = np.where(words == "true", "1", np.where(words == "false", "0", words)).astype(float)
    local = cells.nodes[:, _local_entities(cells, dim)]
    if function.tag == "mesh_value_collection":
        cell, entity = _columns(function, ["cell_index", "local_entity"], np.int64).T
        if cell.max(initial=0) >= len(local):
            raise InputError(f"has a value on cell {cell.max()} of {len(local)}")
        nodes = local[cell, entity]
    else:
        values = values[np.argsort(_columns(function, ["index"], np.int64)[:, 0])]
        nodes = _numbered(mesh, local, values)
    if function.get("type") != "double":
        nodes, values = nodes[values < _UNSET], values[values < _UNSET].astype(np.int64)
    if dim == cells.dim and np.array_equal(nodes, cells.nodes):
        cells.data[name] = values
    else:
        mesh.blocks.append(Block(_SIMPLICES[dim], nodes, data={name: values}))


def _local_entities(cells: Block, dim: int) -> list[tuple[int, ...]]:
    """Side i lies opposite vertex i."""
    return sorted(combinations(range(cells.dim + 1), dim + 1), reverse=dim > 0)


def _numbered(mesh: RawMesh, local: Array, values: Array) -> Array:
    """The entities that ``values`` belong to. Files do not list them, and DOLFIN's order changed.

    Newer versions sort edges and faces by their vertices; older ones count them as the cells come.
    In the wrong order the marks are scattered, and fewer inner entities have the commonest value.
    """
    nodes = local.reshape(-1, local.shape[2])
    if local.shape[1] == 1 and len(values) == len(nodes):
        return nodes
    # dolfin-convert repeats a cell for each group that it is in.
    nodes = local[np.sort(np.unique(local, axis=0, return_index=True)[1])].reshape(
        -1, nodes.shape[1]
    )
    _, first, uses = np.unique(nodes, axis=0, return_index=True, return_counts=True)
    if nodes.shape[1] == 1 and len(values) == len(mesh.points):
        return np.arange(len(values))[:, None]
    if len(first) != len(values) or local.shape[1] == 1:
        raise InputError(f"has {len(values)} values for {len(first)} entities")
    orders = [np.arange(len(first)), np.argsort(first)]
    inner = [np.unique(values[uses[order] > 1], return_counts=True)[1] for order in orders]
    agreement = [counts.max(initial=0) for counts in inner]
    if agreement[0] == agreement[1] and not np.array_equal(values[orders[1]], values):
        cause = "has facet marks that fit the numbering of a new DOLFIN as well as an old one's"
        mesh.omitted.append(Omission("numbering", cause, "save the marks as XDMF"))
    return np.asarray(nodes[first[orders[int(np.argmax(agreement))]]])
