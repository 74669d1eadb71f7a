"""Point and cell fields in mesh files."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from pdectl.config.text import decode
from pdectl.geometry.files import exodus, vtk
from pdectl.geometry.files.checks import spanning_axes
from pdectl.geometry.files.formats import blamed_on, checked, format_of, in_space, parsing, read_raw
from pdectl.geometry.files.gmsh.msh import MshFile
from pdectl.geometry.files.gmsh.sections import Numbers
from pdectl.geometry.files.raw import Block, FileValues, Numbering, RawMesh
from pdectl.geometry.files.xdmf import XdmfFile
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import Array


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
            case "vtk":
                mesh, field = _from_snapshots(vtk.snapshots(file), name)
            case "exodus":
                mesh, field = _from_snapshots(exodus.snapshots(file, name), name)
            case "unv":
                raise InputError("is a universal file, whose results are not read: export .med")
            case _:
                mesh = read_raw(file)
                field = _from_arrays(mesh, name)
        values = field.values.astype(float, copy=False)
        if not mesh.dim:
            return replace(field, values=values)
        nodes = np.concatenate([b.nodes.ravel() for b in mesh.blocks if b.dim == mesh.dim])
        corners = mesh.points[np.flatnonzero(np.bincount(nodes))]
        axes = spanning_axes(corners, mesh.dim) or [0, 1, 2]
        points, corners = in_space(field.points[:, axes]), in_space(corners[:, axes])
        return replace(field, points=points, values=values, dim=mesh.dim, corners=corners)


def _from_snapshots(
    snapshots: Iterable[tuple[float, RawMesh]], name: str
) -> tuple[RawMesh, FileValues]:
    """Of the times at which there is such a field: a file may hold others in between."""
    first, steps, times, names = None, [], [], []
    for time, mesh in snapshots:
        names += (own := _names(mesh))
        if name in own:
            field = _from_arrays(checked(mesh), name)
            first = first or (mesh, field)
            _require_same(first[1].points, field.points)
            steps.append(field.values)
            times.append(time)
    if first is None:
        raise _unknown(name, names)
    return first[0], _series(first[1].points, steps, times, first[1].on_cells)


def _require_same(first: Array, later: Array) -> None:
    if not np.array_equal(first, later):
        raise InputError("has a mesh that changes in time: resample the field on one mesh")


def _names(mesh: RawMesh) -> list[str]:
    cells = [block for block in mesh.blocks if block.dim == mesh.dim]
    return [*mesh.point_data, *(name for block in cells for name in block.data)]


def _from_arrays(mesh: RawMesh, name: str) -> FileValues:
    if name in mesh.point_data:
        return FileValues(mesh.points, _by_row(np.asarray(mesh.point_data[name])), False)
    cells = [block for block in mesh.blocks if block.dim == mesh.dim]
    if not (blocks := [block for block in cells if name in block.data]):
        raise _unknown(name, _names(mesh))
    values = np.concatenate([_by_row(block.data[name]) for block in blocks])
    return FileValues(_centres(mesh.points, blocks), values, True)


def _from_xdmf(file: XdmfFile, name: str) -> tuple[RawMesh, FileValues]:
    for center in ("Node", "Cell"):
        if grids := [grid for grid in file.times if name in file.attributes(grid, center)]:
            break
    else:
        if any(name in file.attributes(grid, "Other") for grid in file.times):
            raise InputError(
                f"holds '{name}' as a checkpoint of a finite element function: "
                "write it with XDMFFile.write, not write_checkpoint"
            )
        centers = ("Node", "Cell")
        raise _unknown(
            name, (n for g in file.times for c in centers for n in file.attributes(g, c))
        )
    mesh = RawMesh(in_space(file.points(grids[0])), file.blocks(grids[0]))
    for grid in {file.source(grid): grid for grid in grids}.values():
        _require_same(mesh.points, in_space(file.points(grid)))
    points, kept = mesh.points, np.ones(len(mesh.points), dtype=bool)
    if center == "Cell":
        points = _centres(mesh.points, mesh.blocks)
        kept = np.concatenate([np.full(len(b.nodes), b.dim == mesh.dim) for b in mesh.blocks])
    steps = [file.values(file.attributes(grid, center)[name], len(points))[kept] for grid in grids]
    times = [file.times[grid] or 0.0 for grid in grids]
    return mesh, _series(points[kept], steps, times, center == "Cell")


def _from_msh(file: MshFile, name: str) -> tuple[RawMesh, FileValues]:
    mesh, names = file.mesh, []
    for section in ("NodeData", "ElementData", "ElementNodeData"):
        steps, times, numbers = [], [], []
        for body, form in file.sections.get(section, {}).items():
            (strings, reals, integers), rest = _data_header(body)
            names.append(strings[0].strip('"') if strings else "")
            if names[-1] == name:
                if section == "ElementNodeData":
                    raise InputError(
                        f"holds '{name}' with values of its own for each element's nodes: "
                        "save it as node data or as element data"
                    )
                columns = ("i", 1), ("d", int(integers[1]))
                at, values = Numbers(section, rest, form).table(int(integers[2]), *columns)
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
