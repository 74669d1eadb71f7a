"""Medit's .mesh and .meshb files, as libMeshb defines them and FreeFEM, Gmsh and Mmg write them."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from pdectl.geometry.entities import DIMENSION
from pdectl.geometry.files.content import bytes_of, text_of
from pdectl.geometry.files.layouts import GMSH_NODES, Layout, as_in_gmsh, corners_first, on_lattice
from pdectl.geometry.files.raw import PERIODIC, Block, RawMesh
from pdectl.geometry.omissions import Omission
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import Array

type Tables = dict[str, Array]
"""Each keyword's rows, by its name in lower case."""

_REFERENCES = "medit:ref"
# A keyword's stem, its shape, and in a binary file the codes of the orders 1 to 4 and of
# their orderings.
_SHAPES = {
    "edgesp": ("interval", (5, 25, 92, 93), (141, 127, 128, 142)),
    "trianglesp": ("triangle", (6, 24, 90, 91), (143, 129, 130, 144)),
    "quadrilateralsq": ("quadrilateral", (7, 27, 88, 89), (145, 131, 132, 146)),
    "tetrahedrap": ("tetrahedron", (8, 30, 96, 97), (147, 133, 134, 148)),
    "prismsp": ("prism", (9, 86, 102, 103), (151, 137, 138, 152)),
    "hexahedraq": ("hexahedron", (10, 33, 98, 99), (153, 139, 140, 154)),
    "pyramidsp": ("pyramid", (49, 87, 100, 101), (149, 135, 136, 150)),
}
_ELEMENTS = {f"{stem}{p}": (kind, p) for stem, (kind, *_) in _SHAPES.items() for p in (1, 2, 3, 4)}
_SYNONYMS = {stem[:-1]: f"{stem}1" for stem in _SHAPES}
_SYNONYMS |= {"quadrangles": "quadrilateralsq1", "hexaedra": "hexahedraq1"}
_SYNONYMS |= {"tetraedra": "tetrahedrap1", "pentahedra": "prismsp1"}
_CODES = {4: "vertices", 46: "polyhedra", 47: "polygons", 125: "bezierbasis"}
_CODES |= dict.fromkeys(range(82, 86), "periodic") | {
    code: f"{stem}{order}{suffix}"
    for stem, (_, *both) in _SHAPES.items()
    for suffix, codes in zip(("", "ordering"), both, strict=True)
    for order, code in enumerate(codes, 1)
}
_DIMENSION, _END = 3, 54
_BARYCENTRIC = ("triangle", "tetrahedron", "prism")
_KEYWORD = re.compile(r"(?<!\S)([A-Za-z]\S*)")


def read_medit(file: Path) -> RawMesh:
    """Keywords that describe only the geometry behind the mesh, such as ridges, are passed over."""
    binary = file.name.lower().removesuffix(".gz").endswith("b")
    tables = dict(_binary(bytes_of(file)) if binary else _text(text_of(file)))
    if "vertices" not in tables:
        raise InputError("has no Vertices: it is cut off, or is no Medit mesh")
    if "polygons" in tables or "polyhedra" in tables:
        raise InputError("has polygons or polyhedra: mesh it with triangles or tetrahedra")
    vertices = tables["vertices"]
    mesh = RawMesh(vertices[:, :-1], [], {_REFERENCES: vertices[:, -1]})
    for keyword, rows in tables.items():
        if keyword in _ELEMENTS and len(rows):
            table, kind = rows.astype(np.int64), _ELEMENTS[keyword][0]
            block = Block.from_file(kind, table[:, :-1] - 1, _layout(tables, keyword))
            block.data[_REFERENCES] = table[:, -1]
            mesh.blocks.append(block)
        elif keyword.startswith("periodic") and len(rows):
            mesh.omitted.append(PERIODIC)
    if tables.get("bezierbasis", np.zeros(0)).any():
        cause = "has Bézier control points, which pdectl does not read from a Medit file"
        mesh.omitted.append(Omission("curvature", cause, "save it with Lagrange nodes"))
        for block in mesh.blocks:
            block.higher = None
    return mesh


def _layout(tables: Tables, keyword: str) -> Layout:
    """A file may list its nodes' places; for the commonest elements, all programs agree."""
    (kind, order), count = _ELEMENTS[keyword], tables[keyword].shape[1] - 1
    if len(places := tables.get(f"{keyword}ordering", np.zeros(0))):
        return on_lattice(kind, places[:, -DIMENSION[kind] :].astype(int))
    if order == 2 and kind == "tetrahedron":
        return corners_first(kind, 2)
    if order > 1 and kind in ("hexahedron", "prism", "pyramid"):
        return corners_first(kind, None)
    return as_in_gmsh(kind, count)


def _width(keyword: str, dim: int) -> int | None:
    """The numbers in each row of a keyword that is read."""
    if keyword == "vertices":
        return dim + 1
    if (element := keyword.removesuffix("ordering")) not in _ELEMENTS:
        return None
    kind, order = _ELEMENTS[element]
    if element == keyword:
        return GMSH_NODES[kind][0][order - 1] + 1
    return DIMENSION[kind] + (kind in _BARYCENTRIC)


def _text(text: str) -> Iterator[tuple[str, Array]]:
    """Numbers are read in double precision, whatever the version says."""
    _, *parts = _KEYWORD.split(re.sub(r'"[^"]*"|#.*', "", text))
    dim = 3
    for written, body in zip(parts[::2], parts[1::2], strict=True):
        keyword = _SYNONYMS.get(written.lower(), written.lower())
        if keyword == "end":
            return
        if keyword == "dimension":
            dim = int(body)
        elif (width := _width(keyword, dim)) is not None:
            yield keyword, _rows(written, _numbers(body), width, keyword)
        elif keyword.startswith(("periodic", "poly", "bezier")) and _numbers(body)[:1].any():
            yield keyword, _numbers(body)


def _numbers(body: str) -> Array:
    return np.fromstring(body.replace("D", "e").replace("d", "e").strip(), float, sep=" ")


def _rows(written: str, numbers: Array, width: int, keyword: str) -> Array:
    count, given = int(numbers[0]) if len(numbers) else 1, len(numbers) - 1
    widths = [width]
    if keyword in _ELEMENTS:  # Gmsh writes an element that has no keyword under a similar one.
        widths += [
            nodes + 1 for counts in GMSH_NODES[_ELEMENTS[keyword][0]] for nodes in counts[1:]
        ]
    if not (fitting := [width for width in widths if count * width == given]):
        raise InputError(
            f"announces {count} {written} of {width} numbers each, but has {max(given, 0)} "
            "numbers there, so it is cut off or damaged"
        )
    return numbers[1:].reshape(count, fitting[0])


def _binary(content: bytes) -> Iterator[tuple[str, Array]]:
    """Each keyword has its code and the position of the next one, and then its rows."""
    order = ">" if content[:1] == b"\0" else "<"
    one, version = np.frombuffer(content, f"{order}i4", 2).tolist()
    if one != 1 or not 1 <= version <= 4:
        raise InputError("is no binary Medit mesh: if it is text, give it the ending .mesh")
    whole, real = f"{order}i{8 if version > 3 else 4}", f"{order}f{8 if version > 1 else 4}"
    head = np.dtype(f"{order}i4, {order}i{8 if version > 2 else 4}")
    at, dim = 8, 3
    while at and at < len(content) and np.frombuffer(content, head[0], 1, at)[0] != _END:
        code, following = np.frombuffer(content, head, 1, at)[0].tolist()
        if following and not at < following <= len(content):
            raise InputError("ends within a keyword's rows, so it is cut off or damaged")
        start, at, keyword = at + head.itemsize, following, _CODES.get(code, "")
        if code == _DIMENSION:
            dim = int(np.frombuffer(content, head[0], 1, start)[0])
        elif keyword and (count := int(np.frombuffer(content, whole, 1, start)[0])):
            start += np.dtype(whole).itemsize
            if keyword == "vertices":
                rows = np.frombuffer(content, [("x", real, (dim,)), ("ref", whole)], count, start)
                yield keyword, np.column_stack([rows["x"], rows["ref"]])
            elif width := _width(keyword, dim):
                yield keyword, np.frombuffer(content, (whole, (width,)), count, start)
            else:
                yield keyword, np.array([count])
