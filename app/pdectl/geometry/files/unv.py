"""I-DEAS universal files, as Salome, Gmsh and NX write them."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from pdectl.errors import InputError
from pdectl.geometry.files.raw import Block, Label, Numbering, RawMesh, runs, text_of
from pdectl.parallel import Array

_RODS = (11, 21, 22, 23, 24, 25, 31, 32)
_AXISYMMETRIC = (81, 82, 84, 85, 171, 172)
_TYPES = {
    "interval": (*_RODS, 171, 172),
    "triangle": (41, 42, 43, 51, 52, 53, 61, 62, 63, 72, 73, 74, 81, 82, 91, 92, 93),
    "quadrilateral": (44, 45, 46, 54, 55, 56, 64, 65, 66, 71, 75, 76, 84, 85, 94, 95, 96),
    "tetrahedron": (111, 118),
    "prism": (101, 102, 112, 113),
    "hexahedron": (104, 105, 115, 116),
    "pyramid": (114, 119, 312),
}
_KINDS = {code: kind for kind, codes in _TYPES.items() for code in codes}
# Elements of higher order list the nodes on each edge between its corners.
_CORNERS = {
    ("interval", 3): [0, 2],
    ("interval", 4): [0, 3],
    ("triangle", 6): [0, 2, 4],
    ("triangle", 9): [0, 3, 6],
    ("quadrilateral", 8): [0, 2, 6, 4],
    ("quadrilateral", 9): [0, 2, 6, 4],
    ("quadrilateral", 12): [0, 3, 9, 6],
    ("tetrahedron", 10): [0, 2, 4, 9],
    ("prism", 15): [0, 2, 4, 9, 11, 13],
    ("hexahedron", 20): [0, 2, 6, 4, 12, 14, 18, 16],
    ("pyramid", 13): [0, 2, 6, 4, 12],
}
_NODES, _ELEMENTS, _UNITS, _FRAMES = (15, 781, 2411), (780, 2412), 164, 2420
_GROUPS = dict.fromkeys((752, 2417, 2429, 2430, 2432), 2) | dict.fromkeys(
    (2435, 2452, 2467, 2477), 4
)
"""How many numbers each member takes."""
_NODE, _ELEMENT = 7, 8
_HARMLESS = {18, 55, 56, 57, 58, 82, 151, 773, 1710, 1714, 1716, 2400, 2414, 2431}
"""Headers, frames for display, results, trace lines and materials."""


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
            mesh.ignored.append(
                "has nodes that name a moved or curved coordinate system (dataset 2420), but they "
                "are taken as global and Cartesian: export them in the global system"
            )
    known = {*_NODES, *_ELEMENTS, *_GROUPS, _UNITS, _FRAMES, *_HARMLESS}
    if unread := sorted({code for code, _ in datasets} - known):
        mesh.ignored.append(
            f"has the datasets {', '.join(map(str, unread))}, which pdectl does not read: "
            "state any constraints, loads or thicknesses in the config"
        )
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
            table, kind = np.concatenate(tables), _KINDS[code]
            block = Block.from_file(kind, index(table[:, -count:]), _CORNERS.get((kind, count)))
            mesh.blocks.append(block)
            numbers.append(table[:, 0])
            if code in _AXISYMMETRIC:
                mesh.axisymmetric = f"type {code}"
    if others:
        mesh.ignored.append(
            f"has elements of the types {', '.join(map(str, sorted(others)))}, which pdectl does "
            "not read and leaves out: mesh it with linear or quadratic cells"
        )
    return numbers


def _add_groups(
    mesh: RawMesh, index: Numbering, numbers: list[Array], body: str, width: int
) -> None:
    lines, at = body.rstrip().splitlines(), 0
    while at < len(lines):
        head, name = lines[at].split(), lines[at + 1].strip()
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
