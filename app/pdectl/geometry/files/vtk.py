"""Every kind of VTK file, through VTK's own readers."""

from __future__ import annotations

import mmap
import re
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Any

import numpy as np

from pdectl.config.text import decode
from pdectl.geometry.files.content import in_place_of
from pdectl.geometry.files.raw import Label, RawMesh
from pdectl.geometry.files.vtk_cells import DUPLICATE, GHOSTS, cell_blocks, without_bezier
from pdectl.geometry.matching import first_at_same_place
from pdectl.geometry.omissions import Omission
from pdectl.runtime.errors import InputError

# In the legacy format: the numbers for each node or cell, and for each of the count that is given.
_WIDTHS = {b"scalars": 0, b"vectors": 3, b"normals": 3, b"tensors": 9, b"texture_coordinates": 0}
_COUNTED = {b"points": 3, b"cell_types": 1, b"z_coordinates": 1}
_BINARY = re.compile(rb"(?i).*\n.*\n\s*binary")
_SINGLE_IN_LEGACY = re.compile(rb"(?i)(\n[ \t]*(?:points|[xyz]_coordinates)\s+\d+\s+)float\b")
_SINGLE_IN_XML = re.compile(rb"""(<Points>\s*<DataArray(?=[^>]*["']ascii["'])[^>]*)Float32""")


def read_vtk(file: Path) -> RawMesh:
    return next(snapshots(file))[1]


def snapshots(file: Path) -> Iterator[tuple[float, RawMesh]]:
    """The mesh with its arrays, at each time that the file has."""
    import pyvista

    with _prepared(file) as plain:
        with _heeding_errors():
            reader = pyvista.get_reader(plain, force_ext=file.suffix.lower())
            times = list(getattr(reader, "time_values", []))
        for step, time in enumerate(times or [0.0]):
            with _heeding_errors():
                if times:
                    reader.set_active_time_point(step)
                data = reader.read()
            yield time, _joined(list(_pieces(data, ())), _in_pieces(file))


def _prepared(file: Path) -> AbstractContextManager[Path]:
    """VTK would round coordinates in text to the declared precision, and knows only UTF-8."""
    if file.suffix.lower() not in (".vtk", ".vtu", ".vtp", ".vts"):
        return nullcontext(file)
    content = original = file.read_bytes()
    if file.suffix.lower() != ".vtk":
        content = _SINGLE_IN_XML.sub(rb"\1Float64", content)
    else:
        if not _BINARY.match(content):
            content = _SINGLE_IN_LEGACY.sub(rb"\1double", decode(content).encode())
        _require_whole(content)
    return nullcontext(file) if content == original else in_place_of(file, content)


def _require_whole(legacy: bytes) -> None:
    """VTK fills up a text array that is cut off with whatever is in memory, and says nothing."""
    if not re.search(rb"(?i)(points|z_coordinates)\s+\S+\s", legacy):
        raise InputError("has no points, so it is cut off or not a VTK grid")
    if re.search(rb"\nFIELD(?! \S+ 0\s)[ -~]*\s*(\w+[ \d]*)?\Z", legacy[-200:]):
        raise InputError("is cut off in the heading of an array")  # VTK would crash.
    if not re.match(rb"(?i).*\n.*\n\s*ascii", legacy):
        return
    size = needed = end = 0
    for line in re.finditer(rb"(?i)\n[ \t]*(?!nan\b|inf\b)([a-z]\w*)(.*)", legacy):
        word, counts = line[1].lower(), [int(n) for n in line[2].split() if n.isdigit()]
        if word in (b"point_data", b"cell_data"):
            size = sum(counts)
        if word in _WIDTHS:
            needed = size * (_WIDTHS[word] or (counts or [1])[-1])
        elif word in _COUNTED:
            needed = _COUNTED[word] * sum(counts[:1])
        elif word != b"lookup_table" or counts:
            array = re.fullmatch(rb"\S* (\d+) (\d+) (?!string)[a-z]\w+\s*", line[2])
            needed = int(array[1]) * int(array[2]) if array else 0
        end = line.end()
    if len(legacy[end:].split(None, needed)) < needed:
        raise InputError("has fewer numbers in its last array than it announces, so it is cut off")


@contextmanager
def _heeding_errors() -> Iterator[None]:
    """VTK prints a complaint and goes on with what it has; make that an error."""
    from vtkmodules.vtkCommonCore import vtkLogger, vtkOutputWindow, vtkStringOutputWindow

    usual, verbosity = vtkOutputWindow.GetInstance(), vtkLogger.GetCurrentVerbosityCutoff()
    vtkOutputWindow.SetInstance(window := vtkStringOutputWindow())
    vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_OFF)
    failure = ""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except FileNotFoundError as error:
        raise InputError(f"needs a file that is missing: {error}") from None
    except (OSError, RuntimeError, SyntaxError, ValueError, AttributeError) as error:
        failure = str(error)
    finally:
        vtkOutputWindow.SetInstance(usual)
        vtkLogger.SetStderrVerbosity(verbosity)
    said = [line.rpartition("): ")[2] for line in window.GetOutput().splitlines()[1:2]] or [failure]
    if window.GetOutput() or failure:
        raise InputError(f"is cut off or damaged, or lacks one of its files (VTK: {said[0][:200]})")


def _in_pieces(file: Path) -> bool:
    if file.suffix.lower().startswith(".p") or "hdf" in file.suffix.lower():
        return True
    with file.open("rb") as stream, mmap.mmap(stream.fileno(), 0, prot=mmap.PROT_READ) as content:
        return content.find(b"<Piece ") != content.rfind(b"<Piece ")


def _pieces(data: Any, names: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], Any]]:
    """Each grid, with the names of the blocks that it is in."""
    import pyvista

    if isinstance(data, pyvista.MultiBlock):
        for name, block in zip(data.keys(), data, strict=True):
            own = () if not name or name.startswith("Block-") else (name,)
            yield from _pieces(block, names + own)
    elif isinstance(data, pyvista.PartitionedDataSet):
        for part in data:
            yield from _pieces(part, names)
    elif data is not None and data.n_points:
        unstructured = isinstance(data, pyvista.UnstructuredGrid)
        yield names, without_bezier(data) if unstructured else data.cast_to_unstructured_grid()


def _joined(pieces: list[tuple[tuple[str, ...], Any]], in_pieces: bool) -> RawMesh:
    """Pieces repeat the nodes at which they meet."""
    if not pieces:
        raise InputError("has no nodes: it is cut off, or was saved unmeshed")
    grids = [grid for _, grid in pieces]
    mesh = RawMesh(np.concatenate([np.asarray(grid.points, float) for grid in grids]), [])
    for name in set.intersection(*(set(grid.point_data) for grid in grids)):
        mesh.point_data[name] = np.concatenate([grid.point_data[name] for grid in grids])
    mesh.point_data = {n: mesh.point_data[n] for n in grids[0].point_data if n in mesh.point_data}
    whole = len(pieces) == 1 and not in_pieces
    index = np.arange(len(mesh.points)) if whole else first_at_same_place(mesh.points)
    for names, grid in pieces:
        own, index = index[: grid.n_points], index[grid.n_points :]
        mesh.blocks += [block.labelled(*map(Label, names)) for block in cell_blocks(grid, own)]
    if whole and (np.asarray(grids[0].cell_data.get(GHOSTS, 0)) & DUPLICATE).any():
        cause = "has ghost cells, so it is one piece of a larger mesh"
        remedy = "give the .pvtu or .pvd file that lists all pieces"
        mesh.omitted.append(Omission("ghosts", cause, remedy))
    return mesh
