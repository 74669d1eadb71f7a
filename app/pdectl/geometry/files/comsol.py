"""COMSOL's .mphtxt files: meshes with their domains and boundaries, and named selections."""

from __future__ import annotations

import re
from itertools import product
from pathlib import Path

import basix
import numpy as np

from pdectl.geometry.files.content import text_of
from pdectl.geometry.files.layouts import CORNERS, Layout, on_lattice
from pdectl.geometry.files.raw import Block, Label, RawMesh, positions_by_value
from pdectl.geometry.omissions import Omission
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import Array

_KINDS = {"vtx": "point", "edg": "interval", "tri": "triangle", "quad": "quadrilateral"}
_KINDS |= {"tet": "tetrahedron", "pyr": "pyramid", "prism": "prism", "hex": "hexahedron"}
_GAP = r"(?:\s|#.*\n)"
_OBJECT = re.compile(rf"\n[ \t]*0 +0 +1{_GAP}+\d+ ([A-Z]\w+)(?=\s)")
_TEXT = re.compile(rf"{_GAP}*(\d+) ")


def read_comsol(file: Path) -> RawMesh:
    """Boundaries are numbered as COMSOL shows them: from 1, where the file counts from 0."""
    header, *objects = _OBJECT.split(text_of(file))
    classes, bodies = objects[::2], objects[1::2]
    if "Mesh" not in classes:
        held = f"a {classes[0]} object" if classes else "no object"
        raise InputError(f"holds {held}, but no mesh: in COMSOL, export the Mesh node")
    tags = re.findall(r"(?m)^[ \t]*\d+ ([A-Za-z]\S*)", header)
    if len(tags) > 2 * len(classes):
        raise InputError("has fewer objects than it announces, so it is cut off")
    meshes = {
        tag: _mesh(body)
        for tag, name, body in zip(tags, classes, bodies, strict=False)
        if name == "Mesh"
    }
    for name, body in zip(classes, bodies, strict=True):
        if name == "Selection":
            _select(meshes, body)
    whole = RawMesh(np.zeros((0, 3)), [])
    for tag, mesh in meshes.items():
        for block in mesh.blocks:
            block.nodes += len(whole.points)
            if block.higher is not None:
                block.higher = block.higher[0] + len(whole.points), block.higher[1]
            if len(meshes) > 1 and block.dim == mesh.dim:
                block.sets[Label(tag)] = np.arange(len(block.nodes))
        points = np.pad(mesh.points, ((0, 0), (0, 3 - mesh.points.shape[1])))
        whole.points, whole.blocks = np.vstack([whole.points, points]), whole.blocks + mesh.blocks
    if others := sorted(set(classes) - {"Mesh", "Selection"}):
        cause = f"has {', '.join(others)} objects, which pdectl does not read"
        whole.omitted.append(Omission("unknown", cause, "export the mesh alone"))
    return whole


def _numbers(text: str) -> Array:
    return np.fromstring(re.sub(r"#.*", "", text).strip(), float, sep=" ")


def _mesh(body: str) -> RawMesh:
    head, *types = re.split(r"\n[ \t]*\d+ ([a-z]+)\d*", re.sub(r"#.*", "", body))
    numbers = _numbers(head)
    version, dim = int(numbers[0]), int(numbers[1])
    # What comes before the vertices depends on the version; their count accounts for the rest.
    after = np.arange(len(numbers))[::-1] - (2 if version < 8 else 1)
    fits = np.flatnonzero((numbers * dim == after)[2:])
    if not len(fits) or numbers[-1] != len(types) // 2:
        raise InputError("has fewer vertices or elements than it announces, so it is cut off")
    at = 2 + fits[0]
    lowest = int(numbers[at + 1]) if version < 8 else 0
    mesh = RawMesh(numbers[-1 - after[at] : -1].reshape(-1, dim), [])
    for name, text in zip(types[::2], types[1::2], strict=True):
        if name not in _KINDS:
            raise InputError(f"has elements of the unknown type {name}")
        kind, numbers = _KINDS[name], _numbers(text)
        width, count = numbers[:2].astype(int)
        nodes, rest = np.split(numbers[2:], [width * count])
        nodes = nodes.reshape(count, width).astype(np.int64) - lowest
        block = Block.from_file(kind, nodes, _layout(kind, int(width)))
        entities = _entities(rest, count, version).astype(np.int64) + (block.dim < dim)
        block.sets = {Label(None, n): rows for n, rows in positions_by_value(entities).items()}
        mesh.blocks.append(block)
    return mesh


def _layout(kind: str, count: int) -> Layout:
    """The corners come first, and then the other nodes row by row, with x running fastest."""
    if count == CORNERS[kind]:
        return Layout(list(range(count)), [])
    cell = basix.CellType[kind]
    lattice = np.asarray(basix.create_lattice(cell, 2, basix.LatticeType.equispaced, True))
    if count != len(lattice):
        return Layout(list(range(CORNERS[kind])), None)
    places = np.rint(2 * lattice).astype(int)
    return on_lattice(kind, places[np.lexsort([*places.T, (places % 2).any(axis=1)])])


def _entities(rest: Array, count: int, version: int) -> Array:
    """Before version 4, they stand between parameters of some width and pairs of domains."""
    if version >= 4 or len(rest) == 1 + count == 1 + rest[0]:
        if rest[0] in (0, count) and len(rest) > rest[0]:
            return rest[1 : 1 + int(rest[0])]
    else:
        for width, listed in product((1, 2, 3), (count, 0)):
            tail = rest[2 + width * int(rest[0] * rest[1]) :]
            if len(tail) > listed + 1 and tail[0] == listed:
                pairs = tail[listed + 1]
                if pairs in (0, count) and len(tail) == listed + 2 + 2 * pairs:
                    return tail[1 : listed + 1]
    raise InputError("has fewer entity numbers than elements, so it is cut off or damaged")


def _select(meshes: dict[str, RawMesh], body: str) -> None:
    rest = re.sub(rf"^{_GAP}*\d+", "", body)
    name, rest = _text(rest)
    tag, rest = _text(rest)
    dim, count, *entities = _numbers(rest).astype(int).tolist()
    if count != len(entities):
        raise InputError(f"is cut off in its selection '{name}'")
    mesh = meshes.get(tag) or next(iter(meshes.values()))
    labels = [Label(None, entity + (dim < mesh.points.shape[1])) for entity in entities]
    for block in mesh.blocks:
        if block.dim == dim and (rows := [block.sets[x] for x in labels if x in block.sets]):
            block.sets[Label(name)] = np.concatenate(rows)


def _text(source: str) -> tuple[str, str]:
    """Text stands after its length, and may hold any character. Gives it, and what follows."""
    if not (found := _TEXT.match(source)):
        raise InputError("is cut off in a selection")
    end = found.end() + int(found[1])
    return source[found.end() : end], source[end:]
