"""Where each format lists an element's corners, and the nodes along its edges."""

from __future__ import annotations

from typing import NamedTuple

import basix
import numpy as np

from pdectl.runtime.parallel import Array

type EdgeOrder = dict[str, str]
"""For each shape, its edges as pairs of the file's corners, in the order of their nodes."""

# Most formats go round each quadrilateral, where Basix goes row by row.
RINGS = {
    "point": [0],
    "interval": [0, 1],
    "triangle": [0, 1, 2],
    "quadrilateral": [0, 1, 3, 2],
    "tetrahedron": [0, 1, 2, 3],
    "hexahedron": [0, 1, 3, 2, 4, 5, 7, 6],
    "prism": [0, 1, 2, 3, 4, 5],
    "pyramid": [0, 1, 3, 2, 4],
}
CORNERS = {kind: len(order) for kind, order in RINGS.items()}

VTK_EDGES: EdgeOrder = {
    "point": "",
    "interval": "01",
    "triangle": "01 12 20",
    "quadrilateral": "01 12 23 30",
    "tetrahedron": "01 12 20 03 13 23",
    "hexahedron": "01 12 23 30 45 56 67 74 04 15 26 37",
    "prism": "01 12 20 34 45 53 03 14 25",
    "pyramid": "01 12 23 30 04 14 24 34",
}
"""Also those of XDMF, Abaqus, MED and meshio."""
EXODUS_EDGES = VTK_EDGES | {
    "hexahedron": "01 12 23 30 04 15 26 37 45 56 67 74",
    "prism": "01 12 20 03 14 25 34 45 53",
}
"""Also those of Nastran."""
GMSH_EDGES = VTK_EDGES | {
    "tetrahedron": "01 12 20 30 32 31",
    "hexahedron": "01 03 04 12 15 23 26 37 45 47 56 67",
    "prism": "01 02 03 12 14 25 34 35 45",
    "pyramid": "01 03 04 12 14 23 24 34",
}
GMSH_NODES = {
    "point": ([1], []),
    "interval": ([2, 3, 4, 5, 6], []),
    "triangle": ([3, 6, 10, 15, 21], [3, 6, 9, 12, 15]),
    "quadrilateral": ([4, 9, 16, 25, 36], [4, 8, 12, 16, 20]),
    "tetrahedron": ([4, 10, 20, 35, 56], [4, 10, 16, 22, 28]),
    "hexahedron": ([8, 27, 64, 125, 216], [8, 20, 32, 44, 56]),
    "prism": ([6, 18, 40, 75, 126], [6, 15, 24, 33, 42]),
    "pyramid": ([5, 14, 30, 55, 91], [5, 13, 21, 29, 37]),
}
"""The nodes of the complete elements of order 1 to 5, and of those with nodes on edges only."""
_MOST_QUADRATIC = {"triangle": 7, "quadrilateral": 9, "tetrahedron": 15, "hexahedron": 27}
_MOST_QUADRATIC |= {"prism": 21, "pyramid": 19}


class Layout(NamedTuple):
    """Positions in an element's list of nodes."""

    corners: list[int]
    """In Basix's order."""
    edges: list[list[int]] | None
    """Each edge's evenly spaced nodes, from corner to corner. None where they are not known."""


def corners_first(kind: str, order: int | None = 1, edges: EdgeOrder = VTK_EDGES) -> Layout:
    """The corners, then the inner nodes of one edge after another. None is an unknown order."""
    if order is None:
        return Layout(RINGS[kind], None)
    pairs, inner = edges[kind].split(), order - 1
    starts = CORNERS[kind] + inner * np.arange(len(pairs))
    chains = [
        [int(pair[0]), *range(start, start + inner), int(pair[1])]
        for pair, start in zip(pairs, starts.tolist(), strict=True)
    ]
    return Layout(RINGS[kind], chains)


def up_to_quadratic(kind: str, count: int, edges: EdgeOrder = VTK_EDGES) -> Layout:
    """For formats in which any nodes on faces and in the middle follow those on the edges."""
    if count > _MOST_QUADRATIC.get(kind, count):
        return corners_first(kind, None)
    quadratic = count >= CORNERS[kind] + len(edges[kind].split())
    return corners_first(kind, 1 + quadratic, edges)


def as_in_gmsh(kind: str, count: int) -> Layout:
    """Gmsh keeps its own order where a format has no such element, and gives it a linear type."""
    orders = [counts.index(count) + 1 for counts in GMSH_NODES[kind] if count in counts]
    return corners_first(kind, orders[0] if orders else None, GMSH_EDGES)


def on_lattice(kind: str, places: Array) -> Layout:
    """From each node's whole coordinates in Basix's reference cell, scaled by the order."""
    cell, order = basix.CellType[kind], int(places.max())
    position = {tuple(place): at for at, place in enumerate(places.tolist())}
    corners = np.asarray(basix.geometry(cell)).astype(int)
    steps = np.arange(order + 1)[:, None]
    lines = [(order - steps) * corners[a] + steps * corners[b] for a, b in basix.topology(cell)[1]]
    return Layout(
        [position[tuple(corner)] for corner in (order * corners).tolist()],
        [[position[tuple(place)] for place in line.tolist()] for line in lines],
    )
