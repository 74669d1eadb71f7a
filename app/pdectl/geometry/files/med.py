"""Salome's MED files: HDF5, in which each node and element has a family, and each family groups."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from pdectl.geometry.files.content import name_in
from pdectl.geometry.files.layouts import up_to_quadratic
from pdectl.geometry.files.raw import Block, Label, RawMesh
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import Array

_TYPES = {
    "point": "PO1",
    "interval": "SE2 SE3 SE4",
    "triangle": "TR3 TR6 TR7",
    "quadrilateral": "QU4 QU8 QU9",
    "tetrahedron": "TE4 T10",
    "hexahedron": "HE8 H20 H27",
    "prism": "PE6 P15 P18",
    "pyramid": "PY5 P13",
}
_KINDS = {name: kind for kind, names in _TYPES.items() for name in names.split()}


def read_med(file: Path) -> RawMesh:
    import h5py

    if not h5py.is_hdf5(file):
        raise InputError("is not an HDF5 file, as MED files are")
    with h5py.File(file, "r", locking=False) as root:
        if len(names := list(root.get("ENS_MAA", ()))) != 1:
            raise InputError(f"holds {len(names)} meshes: export the one to use on its own")
        grid = root["ENS_MAA"][names[0]]
        dim, families = int(grid.attrs["ESP"]), grid.get("FAS", root.get(f"FAS/{names[0]}", {}))
        if "NOE" not in grid:  # From version 3 on, a mesh has steps in time.
            grid = grid[min(grid)]
        if "COO" not in grid["NOE"]:
            raise InputError("holds a structured grid: export it as an unstructured mesh")
        mesh = RawMesh(grid["NOE/COO"][()].reshape(dim, -1).T, [])
        blocks = {name: _block(name, cells, families) for name, cells in grid["MAI"].items()}
        mesh.blocks += blocks.values()
        if "FAM" in grid["NOE"]:
            sets = _groups(grid["NOE/FAM"][()], families.get("NOEUD", {}))
            mesh.blocks += [Block.node_set(label, nodes) for label, nodes in sets.items()]
        for name, support, values in _fields(root):
            if support == "NOE":
                mesh.point_data[name] = values
            elif (block := blocks.get(support.partition(".")[2])) is not None:
                block.data[name] = values
    return mesh


def _block(name: str, cells: Any, families: Any) -> Block:
    if name not in _KINDS or "NOD" not in cells:
        raise InputError(f"has cells of the type {name}: mesh it with triangles or tetrahedra")
    kind, nodes = _KINDS[name], cells["NOD"][()].reshape(-1, cells["NOD"].attrs["NBR"]).T
    block = Block.from_file(kind, nodes - 1, up_to_quadratic(kind, nodes.shape[1]))
    if "FAM" in cells and len(families.get("ELEME", ())):
        block.sets = _groups(cells["FAM"][()], families["ELEME"])
    elif "FAM" in cells:
        block.data["cell_tags"] = cells["FAM"][()]
    return block


def _groups(family_of: Array, families: Any) -> dict[Label, Array]:
    numbers: dict[str, list[int]] = {}
    for family in families.values():
        for field in family["GRO/NOM"][()] if "GRO" in family else ():
            numbers.setdefault(name_in(field.tobytes()), []).append(family.attrs["NUM"])
    members = {Label(name): np.flatnonzero(np.isin(family_of, n)) for name, n in numbers.items()}
    return {label: rows for label, rows in members.items() if len(rows)}


def _fields(root: Any) -> Iterator[tuple[str, str, Array]]:
    """Each step's name, the nodes or type of cell that it lies on, and its values."""
    for name, field in root.get("CHA", {}).items():
        for place, step in enumerate(field.values()):
            own = name if len(field) == 1 else f"{name}[{place}] - {step.attrs['PDT']:g}"
            for support, stored in step.items():
                profile = name_in(bytes(stored.attrs["PFL"]))
                if profile in stored:
                    part = root.get(f"PROFILS/{profile}/PFL")
                    yield own, support, _values(stored[profile], part)


def _values(stored: Any, part: Any) -> Array:
    """A row for each node or cell, with NaN outside the ``part`` that has values."""
    count, per_row = int(stored.attrs["NBR"]), int(stored.attrs.get("NGA", 1))
    given = count if part is None else len(part)
    rows = stored["CO"][()].reshape(-1, given, per_row).transpose(1, 2, 0).reshape(given, -1)
    if part is None:
        return np.asarray(rows)
    values = np.full((max(count, part[()].max()), rows.shape[1]), np.nan)
    values[part[()] - 1] = rows
    return values
