"""Point and cell fields in mesh files."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from pdectl.errors import InputError
from pdectl.geometry.files.checks import spanning_axes
from pdectl.geometry.files.formats import blamed_on, format_of, in_space, parsing, read_raw
from pdectl.geometry.files.msh import MshFile
from pdectl.geometry.files.msh_sections import Numbers
from pdectl.geometry.files.raw import Block, FileValues, Numbering, RawMesh, decode
from pdectl.geometry.files.xdmf import XdmfFile
from pdectl.parallel import Array


def read_field(file: Path, name: str) -> FileValues:
    """A field with one time or none has no time axis. Coordinates are the file's, not scaled.

    A flat mesh's coordinates are moved to the first axes, as ``read_mesh`` does.
    """
    with blamed_on(file, None), parsing():
        match format_of(file):
            case "xdmf":
                mesh, field = _from_xdmf(XdmfFile(file), name)
            case "gmsh":
                mesh, field = _from_msh(MshFile(file), name)
            case _:
                mesh = read_raw(file)
                field = _from_arrays(mesh, name)
        values = field.values.astype(float, copy=False)
        axes = None
        if mesh.dim:
            corners = np.concatenate([b.nodes.ravel() for b in mesh.blocks if b.dim == mesh.dim])
            axes = spanning_axes(mesh.points[np.flatnonzero(np.bincount(corners))], mesh.dim)
        points = in_space(field.points if axes is None else field.points[:, axes])
        return replace(field, points=points, values=values)


def _from_arrays(mesh: RawMesh, name: str) -> FileValues:
    if name in mesh.point_data:
        return FileValues(mesh.points, _by_row(np.asarray(mesh.point_data[name])), False)
    cells = [block for block in mesh.blocks if block.dim == mesh.dim]
    if not (blocks := [block for block in cells if name in block.data]):
        raise _unknown(name, [*mesh.point_data, *(key for block in cells for key in block.data)])
    values = np.concatenate([_by_row(block.data[name]) for block in blocks])
    return FileValues(_centres(mesh.points, blocks), values, True)


def _from_xdmf(file: XdmfFile, name: str) -> tuple[RawMesh, FileValues]:
    for center in ("Node", "Cell"):
        if grids := [grid for grid in file.times if name in file.attributes(grid, center)]:
            break
    else:
        centers = ("Node", "Cell")
        raise _unknown(
            name, (n for g in file.times for c in centers for n in file.attributes(g, c))
        )
    mesh = RawMesh(in_space(file.points(grids[0])), file.blocks(grids[0]))
    points, kept = mesh.points, np.ones(len(mesh.points), dtype=bool)
    if center == "Cell":
        points = _centres(mesh.points, mesh.blocks)
        kept = np.concatenate([np.full(len(b.nodes), b.dim == mesh.dim) for b in mesh.blocks])
    steps = [file.values(file.attributes(grid, center)[name], len(points))[kept] for grid in grids]
    times = [file.times[grid] or 0.0 for grid in grids]
    return mesh, _series(points[kept], steps, times, center == "Cell")


def _from_msh(file: MshFile, name: str) -> tuple[RawMesh, FileValues]:
    mesh, names = file.mesh, []
    for section in ("NodeData", "ElementData"):
        steps, times, numbers = [], [], []
        for body in file.sections.get(section, []):
            (strings, reals, integers), rest = _data_header(body)
            names.append(strings[0].strip('"') if strings else "")
            if names[-1] == name:
                columns = ("i", 1), ("d", int(integers[1]))
                at, values = Numbers(section, rest, file.format).table(int(integers[2]), *columns)
                order = np.argsort(at[:, 0])
                numbers.append(at[order, 0])
                steps.append(_by_row(values[order]))
                times.append(float(reals[0]) if reals else 0.0)
        if not steps:
            continue
        if any(not np.array_equal(at, numbers[0]) for at in numbers):
            raise InputError(f"holds '{name}' in several pieces: save it as one view")
        if section == "NodeData":
            return mesh, _series(mesh.points[file.node_index(numbers[0])], steps, times, False)
        elements = Numbering(np.concatenate(file.element_numbers), "element")(numbers[0])
        return mesh, _series(_centres(mesh.points, mesh.blocks)[elements], steps, times, True)
    raise _unknown(name, names)


def _data_header(body: bytes) -> tuple[list[list[str]], bytes]:
    """The three counted lists of lines that open a Gmsh data section, and what follows them."""
    lists = []
    for _ in range(3):
        count, body = body.split(b"\n", 1)
        *lines, body = body.split(b"\n", int(count)) if int(count) else [body]
        lists.append([decode(line).strip() for line in lines])
    return lists, body


def _series(points: Array, steps: list[Array], times: list[float], on_cells: bool) -> FileValues:
    if len(steps) == 1:
        return FileValues(points, steps[0], on_cells)
    order = np.argsort(times)
    if not np.diff(np.sort(times)).all():
        raise InputError("holds that field more than once for the same time")
    return FileValues(points, np.stack([steps[i] for i in order]), on_cells, np.sort(times))


def _centres(points: Array, blocks: list[Block]) -> Array:
    return np.concatenate([points[block.nodes].mean(axis=1) for block in blocks])


def _by_row(values: Array) -> Array:
    return values.ravel() if values.size == len(values) else values.reshape(len(values), -1)


def _unknown(name: str, names: Iterable[str]) -> InputError:
    listed = ", ".join(f"'{other}'" for other in dict.fromkeys(names))
    return InputError(f"has no field '{name}': it has {listed or 'no fields at all'}")
