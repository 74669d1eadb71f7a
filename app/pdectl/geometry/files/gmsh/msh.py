"""Gmsh's .msh files, formats 2 to 4.1, with every physical group of every element."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from pdectl.config.text import decode
from pdectl.geometry.files.content import bytes_of
from pdectl.geometry.files.gmsh.sections import Format, Numbers, sections
from pdectl.geometry.files.layouts import GMSH_EDGES, GMSH_NODES, corners_first
from pdectl.geometry.files.raw import (
    Block,
    Label,
    Numbering,
    RawMesh,
    one_part,
    positions_by_value,
    runs,
)
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import Array

# The complete elements of order 1 to 5, and those with nodes on edges only.
_CODES = {
    "point": ([15], []),
    "interval": ([1, 8, 26, 27, 28], []),
    "triangle": ([2, 9, 21, 23, 25], [2, 9, 20, 22, 24]),
    "quadrilateral": ([3, 10, 36, 37, 38], [3, 16, 39, 40, 41]),
    "tetrahedron": ([4, 11, 29, 30, 31], [4, 11, 137, 32, 33]),
    "hexahedron": ([5, 12, 92, 93, 94], [5, 17, 99, 100, 101]),
    "prism": ([6, 13, 90, 91, 106], [6, 18, 111, 112, 113]),
    "pyramid": ([7, 14, 118, 119, 120], [7, 19, 125, 126, 127]),
}
_TYPES = {
    code: (kind, nodes, order)
    for kind, families in _CODES.items()
    for codes, counts in zip(families, GMSH_NODES[kind], strict=True)
    for order, (code, nodes) in enumerate(zip(codes, counts, strict=True), 1)
}
_BINARY = re.compile(rb"\$MeshFormat\s+\S+\s+1\s")
_NAME = re.compile(r'^\s*(\d)\s+(-?\d+)\s+"(.*)"\s*$', re.MULTILINE)
_WHOLE = "give the whole one, which Gmsh writes unless Mesh.PartitionSplitMeshFiles is set"


class MshFile:
    """Reads the mesh at once, and keeps the data sections for whoever wants a field."""

    def __init__(self, file: Path) -> None:
        content = bytes_of(file)
        if not _BINARY.search(content):
            content = decode(content).encode()
        self.sections: dict[str, dict[bytes, Format]] = {}
        """Each distinct body once: Gmsh writes the mesh again before a view that it appends."""
        for name, body, form in sections(content):
            self.sections.setdefault(name, {}).setdefault(body, form)
        if "MeshFormat" not in self.sections:
            raise InputError("has no $MeshFormat section, so it is not a Gmsh mesh")
        for name in ("Nodes", "Elements"):
            if name not in self.sections and f"Parametric{name}" not in self.sections:
                raise InputError(f"has no ${name} section: it is cut off, or was saved unmeshed")
        self.format = next(iter(self.sections["Elements"].values()))

        numbers, points = map(np.concatenate, zip(*self._nodes(), strict=True))
        if len(self._bodies("Nodes")) > 1 and len(np.unique(numbers)) < len(numbers):
            raise InputError("holds several meshes: write the one to use to a file of its own")
        self.node_index = Numbering(numbers, "node")
        self.mesh = RawMesh(points, [])
        self.element_numbers: list[Array] = []
        for body in self._bodies("PhysicalNames"):
            for dim, number, name in _NAME.findall(decode(body)):
                self.mesh.names[int(dim), abs(int(number))] = name
        if self.format.version < 4:
            partitions = self._elements_with_tags()
            if len(partitions) == 1 and file.stem.endswith(f"_{min(partitions)}"):
                raise one_part(_WHOLE)
        else:
            self._elements_by_entity()
        for body in self._bodies("Periodic"):
            links = _links_in_text(body) if self.format.version < 4 else self._links(body)
            faces = (pairs for dim, pairs in links if dim == self.mesh.dim - 1 and len(pairs))
            self.mesh.periodic += [self.node_index(pairs.T) for pairs in faces]

    def _links(self, body: bytes) -> Iterator[tuple[int, Array]]:
        """Format 4: each periodic entity's dimension, and its nodes beside their originals."""
        if self.format.version == 4 and not self.format.binary:
            yield from _links_in_text(body)
            return
        section = Numbers("Periodic", body, self.format)
        for _ in range(*section.integers("s")):
            dim, _, _, values = section.integers("iiis")
            section.take("d", values)
            yield dim, section.table(section.integers("s")[0], ("s", 2))[0]

    def _bodies(self, name: str) -> list[bytes]:
        """Those in the format of the mesh."""
        return [body for body, form in self.sections.get(name, {}).items() if form == self.format]

    def _open(self, name: str) -> list[Numbers]:
        return [Numbers(name, body, self.format) for body in self._bodies(name)]

    def _nodes(self) -> list[tuple[Array, Array]]:
        found = [(np.zeros(0, dtype=np.int64), np.zeros((0, 3)))]
        for section in self._open("ParametricNodes"):
            found += _parametric_nodes(section)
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
        kind, _, order = _element_type(code)
        layout = corners_first(kind, order, GMSH_EDGES)
        block = Block.from_file(kind, self.node_index(nodes), layout)
        for tag, members in groups.items():
            if tag != 0:  # A negative tag only turns the group's normals.
                block.sets[Label(self.mesh.names.get((block.dim, abs(tag))), abs(tag))] = members
        self.mesh.blocks.append(block)
        self.element_numbers.append(numbers)

    def _elements_with_tags(self) -> set[int]:
        """Format 2: an element carries one physical tag, and is repeated for each further one.

        Gives the partitions that the elements are in.
        """
        binary, partitions = self.format.binary, set()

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
                if tags > 3:
                    partitions.update(np.unique(rest[:, 3]).tolist())
            if announced > 0:
                raise InputError(f"lacks {announced} of its elements, so it is cut off or damaged")
        return partitions

    def _elements_by_entity(self) -> None:
        """Format 4: elements come in blocks, and share the physical tags of their entity."""
        self._partition_count, self._partitions = 0, dict[tuple[int, int], list[int]]()
        tags, filled = self._entity_tags(), set()
        letter = "i" if self.format.version == 4 else "s"
        for section in self._open("Elements"):
            for _ in range(self._block_count(section)):
                dim, entity, code, count = self._block_header(section)
                (table,) = section.table(count, (letter, 1 + _element_type(code)[1]))
                groups = dict.fromkeys(tags.get((dim, entity), []), np.arange(count))
                self._add(code, table[:, 0], table[:, 1:], groups)
                if len(owners := self._partitions.get((dim, entity), [])) == 1:
                    filled.update(owners)
        if len(filled) == 1 < self._partition_count:
            raise one_part(_WHOLE)

    def _entity_tags(self) -> dict[tuple[int, int], list[int]]:
        tags: dict[tuple[int, int], list[int]] = {}
        for section in self._open("Entities") + self._open("PartitionedEntities"):
            partitioned = section.name == "PartitionedEntities"
            if partitioned:
                self._partition_count, ghosts = section.integers("ss")
                section.take("i", 2 * ghosts)
            for dim, count in enumerate(section.integers("ssss")):
                for _ in range(count):
                    (entity,) = section.integers("i")
                    parent_dim = dim
                    if partitioned:
                        parent_dim, _, parts = section.integers("iis")
                        self._partitions[dim, entity] = section.take("i", parts).tolist()
                    section.take("d", 6 if dim or self.format.version == 4 else 3)
                    physical = section.take("i", *section.integers("s")).tolist()
                    if dim:
                        section.take("i", *section.integers("s"))
                    # The cut between two partitions inherits tags that are not meant for it.
                    tags[dim, entity] = physical if parent_dim == dim else []
                    self.mesh.model_dim = max(self.mesh.model_dim, dim)
        return tags


def _parametric_nodes(section: Numbers) -> Iterator[tuple[Array, Array]]:
    """Format 2: after its place, a node has its entity, and parameters on a curve or a surface."""
    left = section.count_line()
    while left:
        start = section.position
        dim = int(section.table(1, ("i", 1), ("d", 3), ("i", 2))[2][0, 0])
        columns = ("i", 1), ("d", 3), ("i", 2), ("d", dim % 3)
        section.position = start
        with np.errstate(invalid="ignore"):  # Past the last like node, the columns are nonsense.
            dims = section.table(min(left, section.rows_left(*columns)), *columns)[2][:, 0]
        count = int(np.append(dims != dim, True).argmax()) or 1
        section.position = start
        numbers, points, *_ = section.table(count, *columns)
        left -= count
        yield numbers[:, 0], points


def _links_in_text(body: bytes) -> Iterator[tuple[int, Array]]:
    """The older formats, in which a line with the motion may stand before the nodes."""
    section = Numbers("Periodic", re.sub(rb"Affine.*", b"", body), Format(2.2, False, 8, "<"))
    for _ in range(*section.integers("i")):
        dim, _, _, count = section.integers("iiii")
        yield dim, section.table(count, ("i", 2))[0]


def _element_type(code: int) -> tuple[str, int, int]:
    """Its shape, its number of nodes and its order."""
    if code not in _TYPES:
        raise InputError(f"has the unknown element type {code}: save it with first-order elements")
    return _TYPES[code]
