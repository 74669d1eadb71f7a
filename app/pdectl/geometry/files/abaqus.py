"""Abaqus and CalculiX input files: parts and instances, sets, and surfaces."""

from __future__ import annotations

import re
from collections import Counter
from pathlib import Path

import numpy as np

from pdectl.errors import InputError
from pdectl.geometry.files.abaqus_cards import Card, Instance, instances
from pdectl.geometry.files.raw import Block, Label, Numbering, RawMesh
from pdectl.parallel import Array

_SOLID = re.compile(r"(?:D|DC|A|Q|F)?C?3D(\d+)[A-Z]*|SC(\d)[A-Z]*")
_PLANE = re.compile(r"(?:CP[SE]G?|(?:D|DC|A)?C(?:2D|AX)|D?S|(?:SF)?M3D|R3D)(\d)[A-Z]*5?|STRI(\d)5?")
_LINE = re.compile(r"(?:T[23]D|DCC?1D|R2D)(\d)[A-Z]*|B[23]([123])[A-Z]*")
_NOT_CELLS = ("CONN", "DASHPOT", "DCOUP", "DGAP", "GAP", "HEATCAP", "MASS", "ROTARYI", "SPRING")
_SOLIDS = {4: "tetrahedron", 10: "tetrahedron", 5: "pyramid", 6: "prism", 15: "prism"}
# The corners of the faces S1, S2, ..., in Basix's numbering and order.
_FACES = {
    "triangle": ["01", "12", "20"],
    "quadrilateral": ["01", "13", "32", "20"],
    "tetrahedron": ["012", "013", "123", "023"],
    "hexahedron": ["0123", "4567", "0145", "1357", "2367", "0246"],
    "prism": ["012", "345", "0134", "1245", "0235"],
}
_FACE_KINDS = {2: "interval", 3: "triangle", 4: "quadrilateral"}
_NONE = np.zeros(0, dtype=np.int64)

type _SetKey = tuple[str, str, str]
"""nset or elset, the instance and the set's name, all in lower case."""


class AbaqusFile:
    """Every instance counts its nodes and elements from 1, so each gets a range of its own."""

    def __init__(self, file: Path) -> None:
        scopes = instances(file)
        self.first = {scope.name.lower(): place << 40 for place, scope in enumerate(scopes)}
        self.mesh = RawMesh(np.zeros((0, 3)), [])
        self.node_numbers = _NONE
        self.elements: list[tuple[Array, Block]] = []
        self.sets: dict[_SetKey, Array] = {}
        self.public: dict[_SetKey, tuple[str, str]] = {}
        surfaces = []
        for scope in scopes:
            for card in scope.cards:
                if card.keyword == "node":
                    self._nodes(scope, card)
                elif card.keyword == "element":
                    self._elements(scope, card)
                elif card.keyword in ("nset", "elset"):
                    self._extend(card.keyword, scope, card, self._listed(scope, card))
                elif card.keyword == "surface":
                    surfaces.append((scope, card))

        self.node_index = Numbering(self.node_numbers, "node")
        for _, block in self.elements:
            block.nodes = self.node_index(block.nodes)
            self.mesh.blocks.append(block)
        self._label_sets()
        for scope, card in surfaces:
            self._surface(scope, card)

    def _nodes(self, scope: Instance, card: Card) -> None:
        values = card.numbers(float)
        if not len(values):
            return
        first_line = card.body.strip().partition("\n")[0]
        table = values.reshape(-1, len(first_line.replace(",", " ").split()))
        points = np.pad(table[:, 1:4], ((0, 0), (0, max(0, 4 - table.shape[1]))))
        numbers = table[:, 0].astype(np.int64) + self.first[scope.name.lower()]
        self.mesh.points = np.vstack([self.mesh.points, scope.placed(points)])
        self.node_numbers = np.concatenate([self.node_numbers, numbers])
        self._extend("nset", scope, card, numbers)

    def _elements(self, scope: Instance, card: Card) -> None:
        name = card.options.get("type", "").upper()
        if (shape := _shape(name)) is None:
            if not name.startswith(_NOT_CELLS):
                raise InputError(f"has elements of the unknown type {name}: use solid elements")
            self.mesh.notes.append(f"Elements of the type {name} were left out.")
            return
        if "AX" in name:
            self.mesh.notes.append(f"The axisymmetric {name} elements are taken as plane ones.")
        kind, count = shape
        table = card.numbers(np.int64).reshape(-1, 1 + count) + self.first[scope.name.lower()]
        nodes = table[:, [1, 3, 2]] if shape == ("interval", 3) else table[:, 1:]
        self.elements.append((table[:, 0], Block.from_file(kind, nodes)))
        self._extend("elset", scope, card, table[:, 0])

    def _extend(self, kind: str, scope: Instance, card: Card, members: Array) -> None:
        if name := card.options.get(kind):
            key = (kind, scope.name.lower(), name.lower())
            self.sets[key] = np.concatenate([self.sets.get(key, _NONE), members])
            if "internal" not in card.options:
                self.public.setdefault(key, (scope.name, name))

    def _listed(self, scope: Instance, card: Card) -> Array:
        owner = card.options.get("instance", scope.name).lower()
        if "generate" in card.options:
            rows = [[*map(int, row), 1] for row in card.rows()]
            parts = [np.arange(row[0], row[1] + 1, row[2]) + self.first[owner] for row in rows]
        elif re.search(r"[^\d\s,]", card.body):
            parts = [self._named(card.keyword, owner, word) for row in card.rows() for word in row]
        else:
            parts = [card.numbers(np.int64) + self.first[owner]]
        return np.concatenate([_NONE, *parts])

    def _named(self, kind: str, owner: str, word: str) -> Array:
        """A number or a set, which may have its instance in front."""
        name = word.lower()
        if (kind, owner, name) not in self.sets and "." in name:
            owner, _, name = name.partition(".")
        if name.isdigit():
            return np.array([self.first[owner] + int(name)])
        if (kind, owner, name) not in self.sets:
            raise InputError(f"uses the set '{word}', which it does not define")
        return self.sets[kind, owner, name]

    def _label_sets(self) -> None:
        uses = Counter((kind, name) for kind, _, name in self.public)
        for key, (owner, name) in self.public.items():
            label = Label(f"{owner}.{name}" if owner and uses[key[0], key[2]] > 1 else name)
            if key[0] == "nset":
                nodes = self.sets[key][np.isin(self.sets[key], self.node_numbers)]
                self.mesh.blocks.append(Block.node_set(label, self.node_index(nodes)))
                continue
            for numbers, block in self.elements:
                if len(members := np.flatnonzero(np.isin(numbers, self.sets[key]))):
                    block.sets[label] = members

    def _surface(self, scope: Instance, card: Card) -> None:
        label, owner = Label(card.options.get("name", "surface")), scope.name.lower()
        kind = card.options.get("type", "element").lower()
        if kind == "node":
            for row in card.rows():
                nodes = self.node_index(self._named("nset", owner, row[0]))
                self.mesh.blocks.append(Block.node_set(label, nodes))
            return
        by_face: dict[int, list[Array]] = {}
        for row in card.rows():
            if kind != "element" or len(row) < 2 or not re.fullmatch(r"[SsEe][1-6]", row[1]):
                self.mesh.notes.append(f"The surface '{label}' names no faces; it was left out.")
                return
            by_face.setdefault(int(row[1][1]) - 1, []).append(self._named("elset", owner, row[0]))
        for face, parts in by_face.items():
            for numbers, block in self.elements:
                if len(cells := block.nodes[np.isin(numbers, np.concatenate(parts))]):
                    corners = [int(corner) for corner in _FACES[block.kind][face]]
                    sets = {label: np.arange(len(cells))}
                    facets = Block(_FACE_KINDS[len(corners)], cells[:, corners], sets=sets)
                    self.mesh.blocks.append(facets)


def _shape(name: str) -> tuple[str, int] | None:
    """An element type's shape and its number of nodes, which its name tells."""
    if found := _PLANE.fullmatch(name):
        count = int(found[1] or found[2])
        return "triangle" if count in (3, 6) else "quadrilateral", count
    if found := _SOLID.fullmatch(name):
        count = int(found[1] or found[2])
        return _SOLIDS.get(count, "hexahedron"), count
    if found := _LINE.fullmatch(name):
        return "interval", int(found[1]) if found[1] else 3 if found[2] == "2" else 2
    return None
