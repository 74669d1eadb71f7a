"""I-DEAS universal files, as Salome, Gmsh and NX write them."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from pdectl.geometry.files.content import text_of
from pdectl.geometry.files.layouts import CORNERS, RINGS, Layout, as_in_gmsh
from pdectl.geometry.files.raw import LOCAL_FRAMES, Block, Label, Numbering, RawMesh, runs, ties
from pdectl.geometry.omissions import Omission
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import Array

_RODS = (11, 21, 22, 23, 24, 25, 31, 32)
_AXISYMMETRIC = (81, 82, 84, 85, 171, 172)
# The types of order 1, 2 and 3.
_TYPES = {
    "triangle": ((41, 51, 61, 74, 81, 91), (42, 52, 62, 72, 82, 92), (43, 53, 63, 73, 93)),
    "quadrilateral": ((44, 54, 64, 71, 84, 94), (45, 55, 65, 75, 85, 95), (46, 56, 66, 76, 96)),
    "tetrahedron": ((111,), (118,)),
    "prism": ((101, 112), (102, 113), (103, 114)),
    "hexahedron": ((104, 115), (105, 116), (106, 117)),
    "pyramid": ((119, 312),),
}
_KINDS = {
    code: (kind, order)
    for kind, orders in _TYPES.items()
    for order, codes in enumerate(orders, 1)
    for code in codes
}
_KINDS |= dict.fromkeys((*_RODS, 171, 172), ("interval", 1))
_THICK_SHELLS = range(101, 107)
"""They are linear across their thickness."""
_NODES, _ELEMENTS, _UNITS, _FRAMES = (15, 781, 2411), (780, 2412), 164, 2420
_GROUPS = dict.fromkeys((752, 2417, 2429, 2430, 2432), 2) | dict.fromkeys(
    (2435, 2452, 2467, 2477), 4
)
"""How many numbers each member takes."""
_NODE, _ELEMENT = 7, 8
_CONSTRAINTS = 754
_HARMLESS = {18, 55, 56, 57, 58, 82, 151, 773, 1710, 1714, 1716, 2400, 2414, 2431}
_HARMLESS |= {755, 756, 782, 790, 791, 792}
"""Headers, frames for display, results, trace lines, materials, restraints and loads."""


def read_unv(file: Path) -> RawMesh:
    datasets = list(_datasets(text_of(file)))
    tables = [_numbers(body, float).reshape(-1, 7) for code, body in datasets if code in _NODES]
    if not tables:
        raise InputError("has no nodes (dataset 2411): it is cut off, or was saved unmeshed")
    nodes = np.concatenate(tables)
    mesh, index = RawMesh(nodes[:, 4:], []), Numbering(nodes[:, 0].astype(np.int64), "node")
    numbers = _add_elements(mesh, index, [d for d in datasets if d[0] in _ELEMENTS])
    for code, body in datasets:
        if code in _GROUPS:
            _add_groups(mesh, index, numbers, body, _GROUPS[code])
        elif code == _UNITS and (per_metre := _numbers(body.splitlines()[1], float)[0]) != 1:
            mesh.notes.append(f"By the file's units, mesh.scale {1 / per_metre:g} gives metres.")
        elif code == _FRAMES and np.isin(nodes[:, 1], list(_moved_frames(body))).any():
            mesh.omitted.append(LOCAL_FRAMES)
        elif code == _CONSTRAINTS:
            mesh.omitted.append(ties(f"the dataset {code}"))
    known = {*_NODES, *_ELEMENTS, *_GROUPS, _UNITS, _FRAMES, _CONSTRAINTS, *_HARMLESS}
    if unread := sorted({code for code, _ in datasets} - known):
        cause = f"has the datasets {', '.join(map(str, unread))}, which pdectl does not read"
        remedy = "they may hold constraints or thicknesses, so export the mesh alone"
        mesh.omitted.append(Omission("unknown", cause, remedy))
    return mesh


def _datasets(text: str) -> Iterator[tuple[int, str]]:
    """Each stands between two lines that hold -1, and opens with its number."""
    parts = re.split(r"\n[ \t]{0,5}-1[ \t]*(?=\n)", f"\n{text}\n")
    if len(parts) % 2 == 0:
        raise InputError("is cut off in a dataset: copy or export it again")
    for part in parts[1::2]:
        head, _, body = part.lstrip().partition("\n")
        yield int(head.split()[0].rstrip("b")), body


def _numbers(text: str, dtype: type) -> Array:
    return np.fromstring(text.replace("D", "E").replace("d", "e").strip(), dtype, sep=" ")


def _add_elements(mesh: RawMesh, index: Numbering, datasets: list[tuple[int, str]]) -> list[Array]:
    """Gives the numbers of each block's elements."""
    numbers, others = [], set()
    for dataset, body in datasets:
        head, rod = (6, 3) if dataset == 2412 else (8, 5)

        def layout(record: Array, head: int = head, rod: int = rod) -> tuple[int, list[int]]:
            return head + rod * (record[1] in _RODS) + int(record[head - 1]), [1, head - 1]

        like: dict[tuple[int, int], list[Array]] = {}
        for table in runs(_numbers(body, np.int64), layout):
            like.setdefault((int(table[0, 1]), int(table[0, head - 1])), []).append(table)
        for (code, count), tables in like.items():
            if code not in _KINDS:
                others.add(code)
                continue
            table, (kind, places) = np.concatenate(tables), _shape(code, count)
            mesh.blocks.append(Block.from_file(kind, index(table[:, -count:]), places))
            numbers.append(table[:, 0])
            if code in _AXISYMMETRIC:
                mesh.axisymmetric = f"type {code}"
    if others:
        types = ", ".join(map(str, sorted(others)))
        cause = f"has elements of the types {types}, which pdectl does not read"
        mesh.omitted.append(Omission("elements", cause, "mesh it with linear or quadratic cells"))
    return numbers


def _shape(code: int, count: int) -> tuple[str, Layout]:
    kind, order = _KINDS[code]
    if kind == "interval":
        return kind, Layout([0, count - 1], [list(range(count))])
    if (code, count) == (114, 13):  # Salome's own use of this type
        kind, order = "pyramid", 2
    elif order == 1:
        return kind, as_in_gmsh(kind, count)
    return kind, _in_rings(kind, order, 1 if code in _THICK_SHELLS else order)


def _in_rings(kind: str, order: int, rises: int) -> Layout:
    """The nodes go round the base, round each layer above it, and round the top or to the apex."""
    sides = 4 if kind in ("quadrilateral", "hexahedron", "pyramid") else 3
    ring = sides * order
    corners = list(range(0, ring, order))
    edges = [[(corner + step) % ring for step in range(order + 1)] for corner in corners]
    top, above = ring + sides * (rises - 1), CORNERS[kind] - sides
    if above == sides:
        edges += [[top + at for at in chain] for chain in edges]
    if above:
        ends = [top + corner * (above > 1) for corner in corners]
        edges += [[corners[k], *range(ring + k, top, sides), ends[k]] for k in range(sides)]
        corners += ends[:above]
    return Layout([corners[at] for at in RINGS[kind]], edges)


def _add_groups(
    mesh: RawMesh, index: Numbering, numbers: list[Array], body: str, width: int
) -> None:
    lines, at = [*body.split("\n"), ""], 0
    while at < len(lines):
        if not (head := lines[at].split()):  # Salome ends an empty group with an empty line.
            at += 1
            continue
        name = lines[at + 1].strip()
        end = at + 2 + -(-int(head[-1]) * width // 8)
        members = _numbers(" ".join(lines[at + 2 : end]), np.int64).reshape(int(head[-1]), width)
        label, at = Label(name or None, int(head[0])), end
        for block, own in zip(mesh.blocks, numbers, strict=False):
            if len(rows := np.flatnonzero(np.isin(own, members[members[:, 0] == _ELEMENT, 1]))):
                block.sets[label] = rows
        if len(nodes := members[members[:, 0] == _NODE, 1]):
            mesh.blocks.append(Block.node_set(label, index(nodes)))


def _moved_frames(body: str) -> Iterator[int]:
    lines = body.rstrip().splitlines()
    for at in range(2, len(lines) - 5, 6):
        label, kind = map(int, lines[at].split()[:2])
        matrix = _numbers(" ".join(lines[at + 2 : at + 6]), float).reshape(4, 3)
        if kind or not np.allclose(matrix, np.eye(4, 3), rtol=0, atol=1e-12):
            yield label
