"""An input file's mesh, with its sets and surfaces as groups, and what it says beyond them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from pdectl.geometry.entities import FACETS, node_set_keys
from pdectl.geometry.files.abaqus import keywords
from pdectl.geometry.files.abaqus.cards import Card, Instance, instances
from pdectl.geometry.files.abaqus.model import Elements, Model, unsupported
from pdectl.geometry.files.abaqus.sections import lost_sections
from pdectl.geometry.files.layouts import up_to_quadratic
from pdectl.geometry.files.raw import Block, Label, Numbering, RawMesh, ties
from pdectl.geometry.omissions import Omission
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import Array


def read_abaqus(file: Path) -> RawMesh:
    scopes = instances(file)
    cards = [card for scope in scopes for card in scope.cards]
    if not any(card.keyword == "node" for card in cards):
        raise InputError("has no *NODE card. If it is an AVS UCD file, give it the ending .avs")
    if making := [card for card in cards if card.keyword in keywords.MAKE_GEOMETRY]:
        raise unsupported(making[0].title)
    deck = _Deck(scopes)
    mesh = deck.mesh
    pairs = [deck.tied(card) if card.keyword == "tie" else [] for card in cards]
    mesh.tied = [pair for own in pairs for pair in own]
    omitted = list(_unheeded([card for card, own in zip(cards, pairs, strict=True) if not own]))
    mesh.omitted += [*omitted, *lost_sections(scopes, deck.model, mesh.dim)]
    if any(keywords.is_analysis(card.keyword) for card in cards):
        mesh.notes.append("The file's materials, loads and steps are not used: the config's are.")
    return mesh


def _unheeded(cards: list[Card]) -> Iterator[Omission]:
    joints: list[str] = []
    others: list[str] = []
    for card in cards:
        if card.keyword not in keywords.PARAMETERS:
            if not keywords.is_output(card.keyword) and not keywords.is_analysis(card.keyword):
                (joints if keywords.TIES.fullmatch(card.keyword) else others).append(card.title)
            continue
        for option in card.options:
            if option in keywords.PARAMETERS[card.keyword] or card.keyword == "surface":
                continue
            what = f"{card.title}, {option.upper()}"
            if card.keyword in keywords.GENERATORS:
                raise unsupported(what)
            others.append(what)
    if joints:
        yield ties(", ".join(dict.fromkeys(joints)))
    if others:
        cause = f"has {', '.join(dict.fromkeys(others))}, which pdectl does not read"
        yield Omission("unknown", cause, "export the mesh alone, and state the rest in the config")


class _Deck:
    def __init__(self, scopes: list[Instance]) -> None:
        self.model = model = Model(scopes)
        self.node_numbers, points = model.nodes()
        self.node_index = Numbering(self.node_numbers, "node")
        self.mesh = RawMesh(points, [self._block(elements) for elements in model.elements])
        self.mesh.axisymmetric = next((name for name in model.types if "AX" in name), None)
        if links := [name for name, shape in model.types.items() if shape is None]:
            cause = f"has elements of the type {', '.join(links)}, which are no cells"
            remedy = "mesh what they stand for with cells"
            self.mesh.omitted.append(Omission("elements", cause, remedy))
        self._label_sets()
        self._label_surfaces(scopes)

    def tied(self, card: Card) -> list[tuple[str, str]]:
        """The surfaces of a *TIE; none if they are no groups, or do not lie on each other."""
        known = {str(x).lower(): str(x) for block in self.mesh.blocks for x in block.sets}
        rows = [
            [known.get(word.lower()) or known.get(word.lower().partition(".")[2]) for word in row]
            for row in card.rows()
        ]
        pairs = [(row[0], row[1]) for row in rows if len(row) == 2 and row[0] and row[1]]
        moved = any(name.startswith(("cyclic", "multistage")) for name in card.options)
        return [] if moved or len(pairs) < len(rows) else pairs

    def _block(self, elements: Elements) -> Block:
        shape, table = elements
        nodes = table[:, [1, 3, 2]] if shape[:2] == ("interval", 3) else table[:, 1:]
        layout = up_to_quadratic(shape.kind, shape.nodes)
        return Block.from_file(shape.kind, self.node_index(nodes), layout)

    def _node_set(self, label: Label, numbers: Array) -> Block:
        return Block.node_set(label, self.node_index(numbers[np.isin(numbers, self.node_numbers)]))

    def _label_sets(self) -> None:
        model = self.model
        uses = Counter((kind, name) for kind, _, name in model.public)
        for key, (owner, name) in model.public.items():
            label = Label(f"{owner}.{name}" if owner and uses[key[0], key[2]] > 1 else name)
            if key[0] == "nset":
                self.mesh.blocks.append(self._node_set(label, model.sets[key]))
                continue
            for (_, table), block in zip(model.elements, self.mesh.blocks, strict=False):
                if len(members := np.flatnonzero(np.isin(table[:, 0], model.sets[key]))):
                    block.sets[label] = members

    def _label_surfaces(self, scopes: list[Instance]) -> None:
        """A name that several instances use stands for all of those surfaces together."""
        surfaces = [
            (scope.name, card.options.get("name", "surface"), card)
            for scope in scopes
            for card in scope.cards
            if card.keyword == "surface"
        ]
        uses = Counter(name for _, name in {surface[:2] for surface in surfaces})
        for owner, name, card in surfaces:
            own = [f"{owner}.{name}"] if owner and uses[name] > 1 else []
            self._surface(owner.lower(), card, [*own, name])

    def _surface(self, owner: str, card: Card, names: list[str]) -> None:
        kind = keywords.completed(card.options.get("type", "element"), ("element", "node"))
        unknown = [name for name in card.options if name not in keywords.PARAMETERS["surface"]]
        if unknown or kind not in ("element", "node"):
            what = unknown[0] if unknown else f"type={kind}"
            self.mesh.notes.append(
                f"The surface '{names[0]}' with {what.upper()} is not read as a group. "
                "To use it, list its elements' faces."
            )
            return
        listed: dict[str, list[Array]] = {}
        for word, *rest in card.rows():
            members = self.model.named("nset" if kind == "node" else "elset", owner, word)
            listed.setdefault(rest[0].upper() if rest else "", []).append(members)
        for face, parts in listed.items():
            numbers = np.concatenate(parts)
            if kind == "node":
                blocks = [self._node_set(Label(names[0]), numbers)]
            else:
                blocks = list(self._faces(self.model.members(numbers), face, names[0]))
            self.mesh.blocks += [block.labelled(*map(Label, names)) for block in blocks]

    def _faces(self, elements: list[Elements], face: str, surface: str) -> Iterator[Block]:
        """With no face named, those of solid elements that are free, and shells as a whole."""
        for part in elements:
            block = self._block(part)
            if not face and (part.shape.shell or block.dim < self.mesh.dim):
                yield block
            elif not face:
                yield from self._free_faces(block)
            elif (corners := part.shape.face(face)) is None:
                cause = f"has the face {face} in the surface '{surface}', which no {block.kind} has"
                self.mesh.omitted.append(Omission("elements", cause, "name the faces S1, S2, ..."))
            else:
                yield block if len(corners) == block.nodes.shape[1] else block.facets(corners)

    def _free_faces(self, block: Block) -> Iterator[Block]:
        cells = [b for b in self.mesh.blocks[: len(self.model.elements)] if b.dim == block.dim]
        everywhere = [b.nodes[:, corners] for b in cells for corners in FACETS[b.kind]]
        for width in {len(corners) for corners in FACETS[block.kind]}:
            own = [block.facets(corners) for corners in FACETS[block.kind] if len(corners) == width]
            faces = np.concatenate([part.nodes for part in own])
            others = np.concatenate([nodes for nodes in everywhere if nodes.shape[1] == width])
            keys = node_set_keys(list(np.concatenate([faces, others]).T))
            _, which, uses = np.unique(keys, return_inverse=True, return_counts=True)
            yield Block(own[0].kind, faces[uses[which[: len(faces)]] == 2])
