"""Section cards: the thicknesses, shells and rods that a mesh of equal cells cannot carry."""

from __future__ import annotations

from collections.abc import Iterator

from pdectl.geometry.entities import DIMENSION
from pdectl.geometry.files.abaqus.cards import Card, Instance
from pdectl.geometry.files.abaqus.keywords import SECTIONS
from pdectl.geometry.files.abaqus.model import Model
from pdectl.geometry.files.raw import THICKNESSES, shells_or_rods
from pdectl.geometry.omissions import Omission

_VARYING = {"nodalthickness", "shellthickness", "membranethickness"}


def lost_sections(scopes: list[Instance], model: Model, dim: int) -> Iterator[Omission]:
    """Elements without a section only mark facets, as those from Gmsh do."""
    own: list[Card] = []
    thin: list[Card] = []
    for scope in scopes:
        for card in scope.cards:
            if SECTIONS.fullmatch(card.keyword):
                name = card.options.get("elset", "").lower()
                members = model.sets.get(("elset", scope.name.lower(), name))
                parts = [] if members is None else model.members(members)
                lower = any(DIMENSION[part.shape.kind] < dim for part in parts)
                (thin if lower else own).append(card)
    if thin:
        yield shells_or_rods(", ".join(dict.fromkeys(card.title for card in thin)))
    # An axisymmetric element's thickness is its circumference.
    revolved = {
        "AX" in name
        for name, shape in model.types.items()
        if shape and DIMENSION[shape.kind] == dim
    }
    varying = any(_VARYING & card.options.keys() for card in own)
    differing = varying or len(set(map(_thickness, own))) > 1
    if dim < 3 and False in revolved and (differing or True in revolved):
        yield THICKNESSES


def _thickness(card: Card) -> float | str:
    """A rod's area; a beam's measures, as they are written."""
    if card.keyword.startswith("beam"):
        return str(card.rows()[:1])
    words = [row[0] for row in card.rows()] or ["1"]
    try:
        return round(sum(map(float, words if "composite" in card.options else words[:1])), 12)
    except ValueError:
        return words[0]
