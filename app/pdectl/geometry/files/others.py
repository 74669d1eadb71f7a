"""The further formats that meshio reads."""

from __future__ import annotations

import io
import re
import signal
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np

from pdectl.geometry.files.content import in_place_of, text_of
from pdectl.geometry.files.layouts import up_to_quadratic
from pdectl.geometry.files.raw import Block, Label, RawMesh, positions_by_value
from pdectl.geometry.omissions import Omission
from pdectl.runtime.errors import InputError

_KINDS = {
    "vertex": "point",
    "line": "interval",
    "triangle": "triangle",
    "quad": "quadrilateral",
    "tetra": "tetrahedron",
    "hexahedron": "hexahedron",
    "wedge": "prism",
    "pyramid": "pyramid",
}
# meshio's readers of these formats wait for ever for the rest of a file that is cut off.
_MAY_HANG = {".dat", ".ele", ".mdpa", ".msh", ".node", ".off", ".ply", ".tec", ".wkt"}
_TEXT = {".avs", ".dat", ".dato", ".mdpa", ".obj", ".off", ".post", ".su2", ".tec", ".vol"}
_SECONDS, _SECONDS_PER_BYTE = 5.0, 3e-6


def read_with_meshio(file: Path) -> RawMesh:
    found, complaints = _read_quietly(file)
    mesh = RawMesh(found.points, [], dict(found.point_data))
    for index, cells in enumerate(found.cells):
        block = _block(cells.type, cells.data)
        block.data = {name: np.asarray(arrays[index]) for name, arrays in found.cell_data.items()}
        for name, members in found.cell_sets.items():
            if index < len(members) and members[index] is not None and len(members[index]):
                block.sets[Label(name)] = np.asarray(members[index], dtype=np.int64)
        mesh.blocks.append(block)
    mesh.blocks += [Block.node_set(Label(name), nodes) for name, nodes in found.point_sets.items()]
    if isinstance(found.info, dict) and "netgen:identifications" in found.info:
        pairs = np.reshape(found.info["netgen:identifications"], (-1, 3))
        numbered = positions_by_value(pairs[:, 2]).values()
        mesh.periodic = [pairs[own, :2].T.astype(np.int64) - 1 for own in numbered]
    if complaints:
        cause = f"has parts that meshio skips ({' '.join(complaints)[:300]})"
        mesh.omitted.append(Omission("unknown", cause, "save it as .msh or .vtu"))
    for name, entry in found.field_data.items():
        if np.shape(entry) == (2,) and np.asarray(entry).dtype.kind in "iu":
            mesh.names[int(entry[1]), int(entry[0])] = name
    return mesh


def _read_quietly(file: Path) -> tuple[Any, list[str]]:
    """meshio prints its complaints and then exits; turn both into an error."""
    import meshio

    suffixes = ("".join(file.suffixes[-n:]).lower() for n in (1, 2))
    if not any(suffix in meshio.extension_to_filetypes for suffix in suffixes):
        raise InputError(
            f"has the unknown ending '{file.suffix}': use .msh, .geo, .step, .xdmf, .vtu, .inp, "
            ".exo, .unv, .mphtxt, .xml, .mesh or another format that meshio reads"
        )
    printed, text = io.StringIO(), file.suffix.lower() in _TEXT
    source = in_place_of(file, text_of(file).encode()) if text else nullcontext(file)
    try:
        with redirect_stdout(printed), redirect_stderr(printed), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            with source as plain, _time_limit(file):
                found = meshio.read(plain)
    except MemoryError:
        raise
    except ImportError as error:
        raise InputError(f"needs the package {error.name}: install it with pip") from None
    except (Exception, SystemExit) as error:
        said = (
            printed.getvalue().split("Error:")[0] if isinstance(error, SystemExit) else str(error)
        )
        detail = " ".join(said.split())[:200]
        raise InputError(
            f"is a kind of {file.suffix} file that meshio does not read, or is cut off"
            + (f" ({detail})" if detail else "")
            + ": export it again, or open it in Gmsh or ParaView and save it as .msh or .vtu"
        ) from None
    warned = dict.fromkeys(
        " ".join(text.split()) for text in printed.getvalue().split("Warning:")[1:]
    )
    return found, list(warned)


@contextmanager
def _time_limit(file: Path) -> Iterator[None]:
    """Counts processor time, so that a busy machine or a slow disk does not trip it."""
    if (
        file.suffix.lower() not in _MAY_HANG
        or threading.current_thread() != threading.main_thread()
    ):
        yield
        return

    def give_up(*_: object) -> None:
        raise TimeoutError("its reader found no end")

    previous = signal.signal(signal.SIGVTALRM, give_up)
    signal.setitimer(signal.ITIMER_VIRTUAL, _SECONDS + _SECONDS_PER_BYTE * file.stat().st_size)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, previous)


def _block(cell_type: str, nodes: Any) -> Block:
    shape = re.sub(r"\d+$", "", cell_type.lower())
    if shape == "polygon":
        shape = {3: "triangle", 4: "quad"}.get(nodes.shape[1], shape)
    if shape not in _KINDS:
        raise InputError(f"has {shape} cells: mesh it with triangles or tetrahedra")
    kind = _KINDS[shape]
    return Block.from_file(kind, np.asarray(nodes), up_to_quadratic(kind, nodes.shape[1]))
