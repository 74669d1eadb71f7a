"""Exodus II, as Cubit, MOOSE and Trilinos write it: a netCDF file, classic or on HDF5."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pdectl.errors import InputError
from pdectl.geometry.files.raw import Block, Label, RawMesh, decode, one_part, positions_by_value
from pdectl.parallel import Array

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
        self.blocks = {place: self._block(place) for place in self.types}
        axes = [self.array(f"coord{axis}") for axis in "xyz" if f"coord{axis}" in variables]
        self.points = np.array(axes or self.array("coord"), float).T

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
        mesh.blocks += self._side_sets()
        for place, label in enumerate(self._labels("ns"), 1):
            mesh.blocks.append(Block.node_set(label, self.array(f"node_ns{place}") - 1))
        if unread := [what for name, what in _UNREAD.items() if name in self.variables]:
            mesh.ignored.append(
                f"has {' and '.join(unread)}, which pdectl does not read: "
                "use element blocks, side sets and node sets"
            )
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
        return [decode(row.tobytes().partition(b"\0")[0]).strip() for row in self.array(variable)]

    def _labels(self, prefix: str) -> list[Label]:
        numbers = self.array(f"{prefix}_prop1").tolist()
        names = self._names(f"{prefix}_names") or [""] * len(numbers)
        return [Label(name or None, number) for name, number in zip(names, numbers, strict=True)]

    def _type(self, place: int) -> str:
        variable = self.variables[f"connect{place}"]
        name = variable.attrs["elem_type"] if hasattr(variable, "attrs") else variable.elem_type
        return (name if isinstance(name, str) else decode(name)).strip("\0 ").upper()

    def _block(self, place: int) -> Block:
        name, nodes = self.types[place], self.array(f"connect{place}").astype(np.int64) - 1
        if name[:3] not in _KINDS:
            raise InputError(f"has elements of the type {name}: mesh it with the usual cells")
        kind = _KINDS[name[:3]]
        if name.startswith("SHE"):
            kind = {2: "interval", 3: "triangle", 6: "triangle"}.get(nodes.shape[1], kind)
        return Block.from_file(kind, nodes).labelled(self.labels[place - 1])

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

    def _side_sets(self) -> Iterator[Block]:
        found = [
            (label, at, rows, self.array(f"side_ss{place}")[chosen])
            for place, label in enumerate(self._labels("ss"), 1)
            for at, rows, chosen in self._located(self.array(f"elem_ss{place}"))
        ]
        # A shell's sides 1 and 2 are its faces. Some programs call a shell TRI, in 3D.
        shells = {at for at, name in self.types.items() if "SHELL" in name}
        for _, at, _, sides in found:
            if sides.max() > len(_SIDES[self.blocks[at].kind]):
                shells.add(at)
        for label, at, rows, sides in found:
            block = self.blocks[at]
            table = [[int(corner) for corner in side] for side in _SIDES[block.kind]]
            if at in shells and block.dim < 3:
                table = [list(range(len(table)))] * 2 + table
            for side, members in positions_by_value(sides).items():
                yield block.facets(table[side - 1], rows[members]).labelled(label)
