"""A deck's mesh, with its elements' properties as tags, and what it says beyond them."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from pdectl.geometry.files.content import text_of
from pdectl.geometry.files.layouts import CORNERS, EXODUS_EDGES, Layout, as_in_gmsh, up_to_quadratic
from pdectl.geometry.files.nastran.cards import Cards
from pdectl.geometry.files.raw import (
    LOCAL_FRAMES,
    THICKNESSES,
    Block,
    Numbering,
    RawMesh,
    positions_by_value,
    shells_or_rods,
    ties,
)
from pdectl.geometry.omissions import Omission
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import Array

_TYPES = {
    ("interval", 2): "CBAR CBEAM CROD CTUBE",
    ("triangle", 3): "CTRIA3 CTRIAR CTRAX3 CPLSTN3 CPLSTS3",
    ("triangle", 6): "CTRIA6 CTRIAX CTRIAX6 CTRAX6 CPLSTN6 CPLSTS6",
    ("quadrilateral", 4): "CQUAD4 CQUADR CSHEAR CQUADX4 CPLSTN4 CPLSTS4",
    ("quadrilateral", 8): "CQUAD CQUAD8 CQUAD9 CQUADX CQUADX8 CPLSTN8 CPLSTS8",
    ("tetrahedron", 10): "CTETRA",
    ("pyramid", 13): "CPYRA CPYRAM",
    ("prism", 15): "CPENTA",
    ("hexahedron", 20): "CHEXA",
}
_SHAPES = {name: shape for shape, names in _TYPES.items() for name in names.split()}
_SOLIDS = ("tetrahedron", "pyramid", "prism", "hexahedron")
_IN_A_RING = Layout([0, 2, 4], [[0, 1, 2], [2, 3, 4], [4, 5, 0]])
_NO_ELEMENTS = re.compile(r"[^C].*|CORD\w+|CEND|CONVM?|CHBDY\w?|CREEP")
_TIES = re.compile(r"RB(E\d|AR1?)|RROD|RSPLINE|MPC|BGSET|BCTSET|BCONTACT|BCONECT|BCTABL[E1]")
_SECTIONS = dict.fromkeys(("PSHELL", "PSHEAR", "PPLANE", "PCOMP"), 2)
_SECTIONS |= dict.fromkeys(("PROD", "PTUBE", "PBAR", "PBARL", "PBEAM", "PBEAML"), 1)
"""The dimension of the elements that each property card is for."""
_LISTING = ("PCOMP", "PBARL", "PBEAML")
"""These give their size as a list of plies or of measures."""


def read_nastran(file: Path) -> RawMesh:
    cards = Cards(text_of(file))
    if "GRID" not in cards.names:
        raise InputError("has no GRID card. If it includes its mesh, give that file")
    grids = cards.numbers("GRID", 5)
    index = Numbering(grids[:, 0].astype(np.int64), "node")
    cells = [name for name in cards.names if name in _SHAPES]
    mesh = RawMesh(grids[:, 2:], [b for name in cells for b in _blocks(cards, name, index)])
    mesh.axisymmetric = next((name for name in cells if re.search("AX|DX", name)), None)
    mesh.omitted += _omissions(cards, mesh.dim)
    if grids[:, 1].any() or ("GRDSET" in cards.names and cards.numbers("GRDSET", 2)[:, 1].any()):
        mesh.omitted.append(LOCAL_FRAMES)
    return mesh


def _blocks(cards: Cards, name: str, index: Numbering) -> Iterator[Block]:
    """One for each choice of nodes, as an element may lack any of those on its edges."""
    kind, most = _SHAPES[name]
    table = cards.numbers(name, None if kind in _SOLIDS else 2 + most).astype(np.int64)
    properties, nodes = table[:, 1], table[:, 2:]
    if nodes[:, most:].any():
        layout = as_in_gmsh(kind, int(np.flatnonzero(nodes.any(axis=0))[-1]) + 1)
    else:
        nodes = np.pad(nodes, ((0, 0), (0, max(0, most - nodes.shape[1]))))[:, :most]
        ring = name in ("CTRIAX6", "CTRAX6")
        layout = _IN_A_RING if ring else up_to_quadratic(kind, most, EXODUS_EDGES)
    if not nodes[:, layout.corners].all():
        raise InputError(
            f"has {name} cards with fewer than {CORNERS[kind]} nodes, so it is cut off"
        )
    for rows in positions_by_value((nodes[:, :most] > 0) @ 2 ** np.arange(most)).values():
        given = nodes[rows[0]] > 0
        edges = layout.edges and [[at for at in chain if given[at]] for chain in layout.edges]
        own = index(np.where(given, nodes[rows], nodes[rows, :1]))
        block = Block.from_file(kind, own, Layout(layout.corners, edges))
        block.data = {"nastran:ref": properties[rows]} if properties.any() else {}
        yield block


def _omissions(cards: Cards, dim: int) -> Iterator[Omission]:
    names = cards.names
    if any(name.startswith("INCLUDE") for name in names):
        cause = "has INCLUDE cards, which pdectl does not follow in a Nastran deck"
        yield Omission("unknown", cause, "export it as one file")
    if joints := [name for name in names if _TIES.fullmatch(name)]:
        yield ties(", ".join(joints))
    if others := [n for n in names if n not in _SHAPES and not _NO_ELEMENTS.fullmatch(n)]:
        cause = f"has {', '.join(others)} elements, which are no cells"
        yield Omission("elements", cause, "mesh what they stand for with cells")
    if thin := [name for name in names if _SECTIONS.get(name, dim) < dim]:
        yield shells_or_rods(", ".join(thin))
    sizes = [_sizes(cards, name) for name in names if _SECTIONS.get(name) == dim]
    if sizes and len(np.unique(np.concatenate(sizes))) > 1:
        yield THICKNESSES


def _sizes(cards: Cards, name: str) -> Array:
    """Thicknesses or areas. Those that are not read count as all different."""
    return -cards.numbers(name, 1)[:, 0] if name in _LISTING else cards.numbers(name, 3)[:, 2]
