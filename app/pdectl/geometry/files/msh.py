"""Gmsh's .msh files, formats 2 to 4.1, with every physical group of every element."""

from __future__ import annotations

import codecs
import re
from pathlib import Path

import numpy as np

from pdectl.errors import InputError
from pdectl.geometry.files.msh_sections import Format, Numbers, sections
from pdectl.geometry.files.raw import (
    Block,
    Label,
    Numbering,
    RawMesh,
    decode,
    positions_by_value,
    runs,
)
from pdectl.parallel import Array

_NODES_BY_TYPE = {
    "point": {15: 1},
    "interval": {1: 2, 8: 3, 26: 4, 27: 5, 28: 6},
    "triangle": {2: 3, 9: 6, 20: 9, 21: 10, 22: 12, 23: 15, 24: 15, 25: 21},
    "quadrilateral": {3: 4, 16: 8, 10: 9, 36: 16, 37: 25, 38: 36, 39: 12, 40: 16, 41: 20},
    "tetrahedron": {4: 4, 11: 10, 29: 20, 30: 35, 31: 56, 137: 16, 32: 22, 33: 28},
    "hexahedron": {5: 8, 17: 20, 12: 27, 92: 64, 93: 125, 94: 216, 99: 32, 100: 44, 101: 56},
    "prism": {6: 6, 18: 15, 13: 18, 90: 40, 91: 75, 106: 126, 111: 24, 112: 33, 113: 42},
    "pyramid": {7: 5, 19: 13, 14: 14, 118: 30, 119: 55, 120: 91, 125: 21, 126: 29, 127: 37},
}
_TYPES = {code: (kind, n) for kind, codes in _NODES_BY_TYPE.items() for code, n in codes.items()}
_NAME = re.compile(r'^\s*(\d)\s+(-?\d+)\s+"(.*)"\s*$', re.MULTILINE)


def is_gmsh(file: Path) -> bool:
    """Fluent's meshes end in .msh too; they open with a bracket."""
    with file.open("rb") as stream:
        return not stream.read(256).lstrip().startswith(b"(")


class MshFile:
    """Reads the mesh at once, and keeps the data sections for whoever wants a field."""

    def __init__(self, file: Path) -> None:
        content = file.read_bytes()
        if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            content = decode(content).encode()
        if b"\n" not in content:
            content = content.replace(b"\r", b"\n")
        self.sections: dict[str, list[bytes]] = {}
        for name, body in sections(content):
            self.sections.setdefault(name, []).append(body)
        if "MeshFormat" not in self.sections:
            raise InputError("has no $MeshFormat section, so it is not a Gmsh mesh")
        for name in ("Nodes", "Elements"):
            if name not in self.sections:
                raise InputError(f"has no ${name} section: it is cut off, or was saved unmeshed")
        self.format = Format.parse(self.sections["MeshFormat"][0])

        numbers, points = map(np.concatenate, zip(*self._nodes(), strict=True))
        self.node_index = Numbering(numbers, "node")
        self.mesh = RawMesh(points, [])
        self.element_numbers: list[Array] = []
        for body in self.sections.get("PhysicalNames", []):
            for dim, number, name in _NAME.findall(decode(body)):
                self.mesh.names[int(dim), abs(int(number))] = name
        if self.format.version < 4:
            self._elements_with_tags()
        else:
            self._elements_by_entity()

    def _open(self, name: str) -> list[Numbers]:
        return [Numbers(name, body, self.format) for body in self.sections.get(name, [])]

    def _nodes(self) -> list[tuple[Array, Array]]:
        found = [(np.zeros(0, dtype=np.int64), np.zeros((0, 3)))]
        for section in self._open("Nodes"):
            if self.format.version < 4:
                numbers, points = section.table(section.count_line(), ("i", 1), ("d", 3))
                found.append((numbers[:, 0], points))
                continue
            for _ in range(self._block_count(section)):
                dim, _, parametric, count = self._block_header(section)
                coordinates = ("d", 3 + dim * bool(parametric))
                if self.format.version == 4:
                    numbers, points = section.table(count, ("i", 1), coordinates)
                else:
                    numbers, points = section.take("s", count), section.table(count, coordinates)[0]
                found.append((numbers.ravel(), points[:, :3]))
        return found

    def _block_count(self, section: Numbers) -> int:
        return section.integers("ss" if self.format.version == 4 else "ssss")[0]

    def _block_header(self, section: Numbers) -> list[int]:
        """The entity's dimension and number, a type or flag, and the length of the block."""
        first, second, *rest = section.integers("iiis")
        return [second, first, *rest] if self.format.version == 4 else [first, second, *rest]

    def _add(self, code: int, numbers: Array, nodes: Array, groups: dict[int, Array]) -> None:
        block = Block.from_file(_element_type(code)[0], nodes)
        block.nodes = self.node_index(block.nodes)
        for tag, members in groups.items():
            if tag != 0:  # A negative tag only turns the group's normals.
                block.sets[Label(self.mesh.names.get((block.dim, abs(tag))), abs(tag))] = members
        self.mesh.blocks.append(block)
        self.element_numbers.append(numbers)

    def _elements_with_tags(self) -> None:
        """Format 2: an element carries one physical tag, and is repeated for each further one."""
        binary = self.format.binary

        def layout(record: Array) -> tuple[int, slice]:
            a, b, tags = record[:3].tolist()
            if binary:  # type, count, tags; then count times number, tags, nodes
                return 3 + b * (1 + tags + _element_type(a)[1]), slice(0, 3)
            return 3 + tags + _element_type(b)[1], slice(1, 3)  # number, type, tags, ..., nodes

        for section in self._open("Elements"):
            announced = section.count_line()
            for table in runs(section.remaining_integers(), layout):
                code, tags = int(table[0, 0 if binary else 1]), int(table[0, 2])
                if binary:
                    table = table[:, 3:].reshape(-1, 1 + tags + _element_type(code)[1])
                rest = table[:, 1 if binary else 3 :]
                groups = positions_by_value(np.abs(rest[:, 0])) if tags else {}
                self._add(code, table[:, 0], rest[:, tags:], groups)
                announced -= len(table)
            if announced > 0:
                raise InputError(f"lacks {announced} of its elements, so it is cut off or damaged")

    def _elements_by_entity(self) -> None:
        """Format 4: elements come in blocks, and share the physical tags of their entity."""
        tags = self._entity_tags()
        letter = "i" if self.format.version == 4 else "s"
        for section in self._open("Elements"):
            for _ in range(self._block_count(section)):
                dim, entity, code, count = self._block_header(section)
                (table,) = section.table(count, (letter, 1 + _element_type(code)[1]))
                groups = dict.fromkeys(tags.get((dim, entity), []), np.arange(count))
                self._add(code, table[:, 0], table[:, 1:], groups)

    def _entity_tags(self) -> dict[tuple[int, int], list[int]]:
        tags: dict[tuple[int, int], list[int]] = {}
        for section in self._open("Entities") + self._open("PartitionedEntities"):
            partitioned = section.name == "PartitionedEntities"
            if partitioned:
                section.take("i", 2 * section.integers("ss")[1])
            for dim, count in enumerate(section.integers("ssss")):
                for _ in range(count):
                    (entity,) = section.integers("i")
                    parent_dim = dim
                    if partitioned:
                        parent_dim, _, parts = section.integers("iis")
                        section.take("i", parts)
                    section.take("d", 6 if dim or self.format.version == 4 else 3)
                    physical = section.take("i", *section.integers("s")).tolist()
                    if dim:
                        section.take("i", *section.integers("s"))
                    # The cut between two partitions inherits tags that are not meant for it.
                    tags[dim, entity] = physical if parent_dim == dim else []
                    self.mesh.model_dim = max(self.mesh.model_dim, dim)
        return tags


def _element_type(code: int) -> tuple[str, int]:
    if code not in _TYPES:
        raise InputError(f"has the unknown element type {code}: save it with first-order elements")
    return _TYPES[code]
