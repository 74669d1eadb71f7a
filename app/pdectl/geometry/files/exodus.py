"""Exodus II, as Cubit, MOOSE and Trilinos write it: a netCDF file, classic or on HDF5."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pdectl.geometry.entities import outer_facets
from pdectl.geometry.files.content import name_in
from pdectl.geometry.files.layouts import EXODUS_EDGES, Layout, corners_first, up_to_quadratic
from pdectl.geometry.files.raw import (
    THICKNESSES,
    Block,
    Label,
    RawMesh,
    one_part,
    positions_by_value,
)
from pdectl.geometry.omissions import Omission
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import Array

# Exodus tells types apart by their first three letters.
_KINDS = {"HEX": "hexahedron", "TET": "tetrahedron", "WED": "prism", "PYR": "pyramid"}
_KINDS |= {"TRI": "triangle", "QUA": "quadrilateral", "SHE": "quadrilateral"}
_KINDS |= dict.fromkeys(("BAR", "BEA", "TRU", "EDG", "ROD"), "interval")
_KINDS |= dict.fromkeys(("SPH", "CIR", "NOD", "POI"), "point")
# The corners of the sides 1, 2, ..., in Basix's numbering and order.
_SIDES = {
    "point": ["0"],
    "interval": ["0", "1"],
    "triangle": ["01", "12", "20"],
    "quadrilateral": ["01", "13", "32", "20"],
    "tetrahedron": ["013", "123", "023", "012"],
    "hexahedron": ["0145", "1357", "2367", "0246", "0123", "4567"],
    "prism": ["0134", "1245", "0235", "012", "345"],
    "pyramid": ["014", "134", "324", "204", "0123"],
}
# Elements that are quadratic in two directions only, or in one.
_LAYERED = {
    ("hexahedron", 16): "01 12 23 30 45 56 67 74",
    ("prism", 12): "01 12 20 34 45 53",
    ("quadrilateral", 6): "01 23",
}
_LIBMESH = Omission(
    "numbering",
    "has triangles in 3D whose sides are numbered as libMesh and MOOSE do, from the first edge, "
    "while Exodus begins with the two faces",
    "write it with two coordinates",
)
_UNREAD = {"es_prop1": "edge sets", "fs_prop1": "face sets", "ed_prop1": "edge blocks"}
_UNREAD |= {"fa_prop1": "face blocks", "assembly_entity1": "assemblies"}


def read_exodus(file: Path) -> RawMesh:
    with _variables(file) as variables:
        return _Database(variables).mesh()


def snapshots(file: Path, name: str) -> Iterator[tuple[float, RawMesh]]:
    """The mesh at each time, with the variable ``name``; the other variables are left empty."""
    with _variables(file) as variables:
        database = _Database(variables)
        times = database.array("time_whole")
        if not len(times):
            yield 0.0, database.mesh()
        for step, time in enumerate(times):
            yield float(time), database.at_step(step, name)


@contextmanager
def _variables(file: Path) -> Iterator[Any]:
    import h5py
    from scipy.io import netcdf_file

    with file.open("rb") as stream:
        magic = stream.read(4)
    if magic == b"CDF\x05":
        raise InputError("is netCDF in its CDF-5 form: convert it with `nccopy -k netCDF-4`")
    if magic.startswith(b"CDF"):
        with netcdf_file(file, mmap=False) as classic:
            yield classic.variables
    elif h5py.is_hdf5(file):
        with h5py.File(file, "r", locking=False) as modern:
            yield modern
    else:
        raise InputError("is not a netCDF file, as Exodus II files are")


class _Database:
    def __init__(self, variables: Any) -> None:
        self.variables = variables
        if "el_blk_ids_global" in variables and len(self.array("n_comm_nids")):
            raise one_part("join the parts with SEACAS's epu")
        self.labels = self._labels("eb")
        places = range(1, len(self.labels) + 1)
        self.types = {p: self._type(p) for p in places if f"connect{p}" in variables}
        axes = [self.array(f"coord{axis}") for axis in "xyz" if f"coord{axis}" in variables]
        self.points = np.array(axes or self.array("coord"), float).T
        self.in_space = self.points.shape[-1] == 3
        self.blocks = {place: self._block(place) for place in self.types}

    def array(self, name: str) -> Array:
        if name not in self.variables:
            return np.zeros(0, dtype=np.int64)
        values = np.asarray(self.variables[name][:])
        return values.astype(values.dtype.newbyteorder("="))

    def mesh(self) -> RawMesh:
        mesh = RawMesh(self.points, list(self.blocks.values()))
        for place, label in enumerate(self._labels("els"), 1):
            for at, rows, _ in self._located(self.array(f"elem_els{place}")):
                self.blocks[at].sets[label] = rows
        self._add_side_sets(mesh)
        for place, label in enumerate(self._labels("ns"), 1):
            mesh.blocks.append(Block.node_set(label, self.array(f"node_ns{place}") - 1))
        if unread := [what for name, what in _UNREAD.items() if name in self.variables]:
            mesh.notes.append(f"The file's {' and '.join(unread)} are not read as groups.")
        if mesh.dim < 3 and len(self._thicknesses(mesh.dim)) > 1:
            mesh.omitted.append(THICKNESSES)
        return mesh

    def at_step(self, step: int, wanted: str) -> RawMesh:
        mesh = RawMesh(self.points, [replace(block, data={}) for block in self.blocks.values()])
        for place, name in enumerate(self._names("name_nod_var"), 1):
            if name != wanted:
                mesh.point_data[name] = np.zeros(0)
            elif "vals_nod_var" in self.variables:
                mesh.point_data[name] = self.variables["vals_nod_var"][step][place - 1]
            else:
                mesh.point_data[name] = self.variables[f"vals_nod_var{place}"][step]
        for place, name in enumerate(self._names("name_elem_var"), 1):
            for at, block in zip(self.blocks, mesh.blocks, strict=True):
                if (values := self.variables.get(f"vals_elem_var{place}eb{at}")) is not None:
                    block.data[name] = values[step] if name == wanted else np.zeros(0)
        return mesh

    def _names(self, variable: str) -> list[str]:
        return [name_in(row.tobytes()) for row in self.array(variable)]

    def _labels(self, prefix: str) -> list[Label]:
        numbers = self.array(f"{prefix}_prop1").tolist()
        names = self._names(f"{prefix}_names") or [""] * len(numbers)
        return [Label(name or None, number) for name, number in zip(names, numbers, strict=True)]

    def _type(self, place: int) -> str:
        variable = self.variables[f"connect{place}"]
        name = variable.attrs["elem_type"] if hasattr(variable, "attrs") else variable.elem_type
        return (name if isinstance(name, str) else name_in(name)).strip("\0 ").upper()

    def _block(self, place: int) -> Block:
        name, nodes = self.types[place], self.array(f"connect{place}").astype(np.int64) - 1
        if name[:3] not in _KINDS:
            raise InputError(f"has elements of the type {name}: mesh it with the usual cells")
        kind = _KINDS[name[:3]]
        if name.startswith("SHE"):
            shapes = {2: "interval", 3: "triangle" if self.in_space else "interval", 6: "triangle"}
            kind = shapes.get(nodes.shape[1], kind)
        block = Block.from_file(kind, nodes, _layout(kind, nodes.shape[1]))
        return block.labelled(self.labels[place - 1])

    def _is_shell(self, place: int) -> bool:
        name = self.types[place]
        thin = "SHELL" in name or (name.startswith("TRI") and self.in_space)
        return thin and self.blocks[place].dim < 3

    def _thicknesses(self, dim: int) -> Array:
        """A shell's first attribute is its thickness, and a rod's is its area, unless renamed."""
        found = [np.zeros(0)]
        for place, block in self.blocks.items():
            if block.dim == dim and (values := self.array(f"attrib{place}")).size:
                names = [name.lower() for name in self._names(f"attrib_name{place}")] or [""]
                if not names[0] and (dim == 1 or self._is_shell(place)):
                    names[0] = "thickness"
                sizes = [at for at, name in enumerate(names) if name in ("thickness", "area")]
                found.append(values[:, sizes].ravel())
        return np.unique(np.concatenate(found))

    def _located(self, elements: Array) -> Iterator[tuple[int, Array, Array]]:
        """Elements count on through the blocks. For each block: its rows, and which those are."""
        first = 1
        for place, block in self.blocks.items():
            chosen = np.flatnonzero((first <= elements) & (elements < first + len(block.nodes)))
            if len(chosen):
                yield place, elements[chosen] - first, chosen
            first += len(block.nodes)
        if len(elements) and not 1 <= elements.min() <= elements.max() < first:
            raise InputError("has a set with elements that it does not define")

    def _add_side_sets(self, mesh: RawMesh) -> None:
        found = [
            (label, at, rows, self.array(f"side_ss{place}")[chosen])
            for place, label in enumerate(self._labels("ss"), 1)
            for at, rows, chosen in self._located(self.array(f"elem_ss{place}"))
        ]
        shells = {at for at in self.blocks if self._is_shell(at)}
        # Only a shell has so many sides, whatever it is called.
        shells |= {at for _, at, _, s in found if s.max() > len(_SIDES[self.blocks[at].kind])}
        plane = [entry[1:] for entry in found if re.fullmatch(r"TRI\d*", self.types[entry[1]])]
        if self.in_space and self._numbered_as_plane(plane):
            mesh.omitted.append(_LIBMESH)
            shells -= {at for at, _, _ in plane}
        for label, at, rows, sides in found:
            block = self.blocks[at]
            table = [[int(corner) for corner in side] for side in _SIDES[block.kind]]
            whole = list(range(block.nodes.shape[1]))
            if (at in shells and block.dim < 3) or self.types[at].startswith("BEAM"):
                table = [whole, whole, *table]
            for side, members in positions_by_value(sides).items():
                if not 1 <= side <= len(table):
                    raise InputError(f"has the side {side} of a {self.types[at]} in set '{label}'")
                mesh.blocks.append(block.facets(table[side - 1], rows[members]).labelled(label))

    def _numbered_as_plane(self, sets: list[tuple[int, Array, Array]]) -> bool:
        """Whether the sides end at 3, and as a shell's would be faces and inner edges."""
        used = np.unique(np.concatenate([np.zeros(0), *(sides for _, _, sides in sets)]))
        if len(used) < 2 or used[-1] != 3:
            return False
        for at, rows, sides in sets:
            cells, outer_sides = outer_facets("triangle", self.blocks[at].nodes)
            if not np.isin(rows[sides == 3], cells[outer_sides == 2]).all():
                return True
        return False


def _layout(kind: str, count: int) -> Layout:
    if (kind, count) in _LAYERED:
        return corners_first(kind, 2, {kind: _LAYERED[kind, count]})
    return up_to_quadratic(kind, count, EXODUS_EDGES)
