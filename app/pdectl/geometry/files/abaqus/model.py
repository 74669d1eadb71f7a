"""Nodes, elements and sets, as the cards define and generate them one after another."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pdectl.geometry.files.abaqus.cards import Card, Instance
from pdectl.geometry.files.abaqus.elements import Shape, shape_of
from pdectl.geometry.files.abaqus.frames import Frame, cartesian, moved
from pdectl.geometry.files.raw import Numbering
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import Array

_NONE = np.zeros(0, dtype=np.int64)

type SetKey = tuple[str, str, str]
"""nset or elset, the instance and the set's name, all in lower case."""


class Elements(NamedTuple):
    shape: Shape
    table: Array
    """Each element's number, and then its nodes."""


class Model:
    """Every instance counts its nodes and elements from 1, so each gets a range of its own."""

    def __init__(self, scopes: list[Instance]) -> None:
        self.first = {scope.name.lower(): place << 40 for place, scope in enumerate(scopes)}
        self.elements: list[Elements] = []
        self.types: dict[str, Shape | None] = {}
        self.sets: dict[SetKey, Array] = {}
        self.public: dict[SetKey, tuple[str, str]] = {}
        """The instance and the name, as written, of the sets that are not internal."""
        self._numbers, self._points = [_NONE], [np.zeros((0, 3))]
        for scope in scopes:
            self._read(scope)

    def nodes(self) -> tuple[Array, Array]:
        """Numbers and coordinates. Of a node that is defined twice, the later counts."""
        numbers, points = np.concatenate(self._numbers), np.concatenate(self._points)
        last = np.sort(len(numbers) - 1 - np.unique(numbers[::-1], return_index=True)[1])
        return numbers[last], points[last]

    def named(self, kind: str, owner: str, word: str) -> Array:
        """A number or a set, which may have its instance in front."""
        name = word.lower()
        if (kind, owner, name) not in self.sets and "." in name:
            owner, _, name = name.rpartition(".")
        if name.isdigit():
            return np.array([self._first(owner) + int(name)])
        if (kind, owner, name) not in self.sets:
            raise InputError(f"uses the set '{word}', which it does not define")
        return self.sets[kind, owner, name]

    def members(self, numbers: Array) -> list[Elements]:
        parts = ((shape, table[np.isin(table[:, 0], numbers)]) for shape, table in self.elements)
        return [Elements(shape, table) for shape, table in parts if len(table)]

    def _read(self, scope: Instance) -> None:
        self._scope, self._owner = scope, scope.name.lower()
        self._offset, start = self.first[self._owner], len(self._points)
        self._frame: Frame | None = None
        actions = {
            "system": self._system,
            "node": self._node,
            "ngen": self._ngen,
            "nfill": self._nfill,
            "ncopy": self._ncopy,
            "element": self._element,
            "elgen": self._elgen,
            "elcopy": self._elcopy,
            "nset": self._set,
            "elset": self._set,
        }
        for card in scope.cards:
            if card.keyword in actions:
                actions[card.keyword](card)
        if scope.placement is not None:
            self._points[start:] = [moved(part, scope.placement) for part in self._points[start:]]

    def _system(self, card: Card) -> None:
        self._frame = Frame.of(card)

    def _node(self, card: Card) -> None:
        table = card.table(4)
        points = cartesian(table[:, 1:], card.options.get("system", "").upper())
        if self._frame is not None:
            points = self._frame.origin + points @ self._frame.axes
        self._add_nodes(table[:, 0].astype(np.int64) + self._offset, points, card, "nset")

    def _ngen(self, card: Card) -> None:
        """Nodes at equal distances between two."""
        if (line := card.options.get("line", "L").upper()) != "L":
            raise unsupported(f"*NGEN, LINE={line}")
        for first, last, step in card.table(3).astype(np.int64):
            ends = np.array([[first], [last]]) + self._offset
            self._fill(ends[0], ends[1], abs((last - first) // (step or 1)), None, card)

    def _nfill(self, card: Card) -> None:
        """Lines of nodes between two sets, whose nodes pair off in order."""
        for one, other, intervals, *step in card.rows():
            near, far = (np.unique(self.named("nset", self._owner, name)) for name in (one, other))
            count = min(len(near), len(far))
            self._fill(near[:count], far[:count], int(intervals), int([*step, "1"][0]), card)

    def _fill(self, near: Array, far: Array, intervals: int, step: int | None, card: Card) -> None:
        lengths = float(card.options.get("bias", 1)) ** -np.arange(intervals, dtype=float)
        shares = (np.cumsum(lengths)[:-1] / lengths.sum())[:, None, None]
        start, end = self._at(near), self._at(far)
        steps = (far - near) // max(intervals, 1) if step is None else step
        numbers = near + steps * np.arange(1, intervals)[:, None]
        self._add_nodes(numbers.ravel(), start + shares * (end - start), card, "nset")
        self._extend("nset", card, "nset", np.concatenate([near, far]))

    def _ncopy(self, card: Card) -> None:
        if self._frame is not None:
            raise unsupported("*NCOPY in a *SYSTEM")
        old = np.unique(self.named("nset", self._owner, card.options["oldset"]))
        points, change = self._at(old), int(card.options["changenumber"])
        for copy in range(1, int(card.options.get("multiple", 1)) + 1):
            self._add_nodes(old + copy * change, moved(points, card, copy), card, "newset")

    def _element(self, card: Card) -> None:
        name = card.options.get("type", "").upper()
        shape = self.types[name] = shape_of(name)
        if shape is None:
            self._extend("elset", card, "elset", _NONE)
            return
        numbers, width = card.integers(), 1 + shape.nodes
        first_line = card.body.strip().partition("\n")[0].replace(",", " ").split()
        if len(first_line) > width:  # CalculiX skips the nodes that the type has no use for.
            body = re.sub(
                r"(?m)^((?:[^,\n]*,){16})[ \t]*\n", r"\1", card.body
            )  # A full line goes on.
            numbers = replace(card, body=body).table(width).astype(np.int64).ravel()
        if len(numbers) % width:
            raise InputError(f"has {name} elements that lack nodes, so it is cut off or damaged")
        table = numbers.reshape(-1, width) + self._offset
        self._add_elements(Elements(shape, table), card, "elset")

    def _elgen(self, card: Card) -> None:
        """Rows, layers and blocks of copies of one element."""
        for number, *given in card.table(10).astype(np.int64):
            if not (found := self.members(np.array([number + self._offset]))):
                raise InputError(f"uses element {number} under *ELGEN, which it does not define")
            shape, master = found[0]
            counts, node_steps, element_steps = np.where(given, given, 1).reshape(3, 3).T
            places = np.indices(counts.tolist()).reshape(3, -1).T[1:]
            steps = np.column_stack([element_steps, *[node_steps] * shape.nodes])
            self._extend("elset", card, "elset", master[:, 0])
            self._add_elements(Elements(shape, master + places @ steps), card, "elset")

    def _elcopy(self, card: Card) -> None:
        shifts = [int(card.options[name]) for name in ("elementshift", "shiftnodes")]
        for shape, table in self.members(self.named("elset", self._owner, card.options["oldset"])):
            copies = table + np.repeat(shifts, [1, shape.nodes])
            self._add_elements(Elements(shape, copies), card, "newset")

    def _set(self, card: Card) -> None:
        owner = card.options.get("instance", self._owner).lower()
        if card.keyword == "nset" and "elset" in card.options:
            elements = self.members(self.named("elset", owner, card.options["elset"]))
            parts = [table[:, 1:].ravel() for _, table in elements]
        elif "generate" in card.options:
            rows = card.table(3).astype(np.int64)
            parts = [np.arange(a, b + 1, step or 1) + self._first(owner) for a, b, step in rows]
        elif re.search(r"[^\d\s,]", card.body):
            parts = [self.named(card.keyword, owner, word) for row in card.rows() for word in row]
        else:
            parts = [card.integers() + self._first(owner)]
        self._extend(card.keyword, card, card.keyword, np.concatenate([_NONE, *parts]))

    def _first(self, owner: str) -> int:
        if owner not in self.first:
            raise InputError(f"uses the instance '{owner}', which it does not define")
        return self.first[owner]

    def _at(self, numbers: Array) -> Array:
        known, points = self.nodes()
        return np.asarray(points[Numbering(known, "node")(numbers)])

    def _add_nodes(self, numbers: Array, points: Array, card: Card, option: str) -> None:
        self._numbers.append(numbers)
        self._points.append(points.reshape(-1, 3))
        self._extend("nset", card, option, numbers)

    def _add_elements(self, elements: Elements, card: Card, option: str) -> None:
        self.elements.append(elements)
        self._extend("elset", card, option, elements.table[:, 0])

    def _extend(self, kind: str, card: Card, option: str, members: Array) -> None:
        if name := card.options.get(option):
            key = (kind, self._owner, name.lower())
            self.sets[key] = np.concatenate([self.sets.get(key, _NONE), members])
            if "internal" not in card.options:
                self.public.setdefault(key, (self._scope.name, name))


def unsupported(what: str) -> InputError:
    return InputError(
        f"uses {what}, which pdectl does not read: "
        "import the file into a preprocessor, and export it with every node and element listed"
    )
