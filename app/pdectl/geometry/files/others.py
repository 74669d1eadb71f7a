"""Medit, MED and the other formats that meshio reads."""

from __future__ import annotations

import io
import re
import signal
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np

from pdectl.errors import InputError
from pdectl.geometry.files.raw import Block, Label, RawMesh, plain_text, text_of
from pdectl.parallel import Array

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
_HARMLESS = re.compile(r"keyword (Corners|Ridges|Required\w+|Normal\w*|Tangent\w*|\w*Geometr\w*)")
_NASTRAN = re.compile(r"(?m)^(INCLUDE|CORD\d[RCS]|RBE\d|RBAR|MPC|BGSET|BCTSET|BCONTACT|SET\d)\b")
"""Cards that move, join or group nodes, and that meshio passes over without a word."""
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
        if families := getattr(found, "cell_tags", None):
            block.sets = _families(block.data.pop("cell_tags", np.zeros(0)), families)
        mesh.blocks.append(block)
    mesh.blocks += [Block.node_set(Label(name), nodes) for name, nodes in found.point_sets.items()]
    if families := getattr(found, "point_tags", None):
        sets = _families(mesh.point_data.pop("point_tags", np.zeros(0)), families)
        mesh.blocks += [Block.node_set(label, nodes) for label, nodes in sets.items()]
    if file.suffix.lower() in (".bdf", ".fem", ".nas"):
        complaints += dict.fromkeys(_NASTRAN.findall(text_of(file).upper()))
    if complaints:
        mesh.ignored.append(
            f"has parts that meshio skips ({' '.join(complaints)[:300]}): "
            "compare the measures of `pdectl check` with what you expect"
        )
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
    printed = io.StringIO()
    try:
        with redirect_stdout(printed), redirect_stderr(printed), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            with plain_text(file) as plain, _time_limit(file):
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
            f"is cut off, or is a kind of {file.suffix} file that meshio does not read"
            + (f" ({detail})" if detail else "")
            + ": export it again, or open it in Gmsh or ParaView and save it as .msh or .vtu"
        ) from None
    warned = dict.fromkeys(
        " ".join(text.split()) for text in printed.getvalue().split("Warning:")[1:]
    )
    return found, [text for text in warned if not _HARMLESS.search(text)]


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
    return Block.from_file(_KINDS[shape], np.asarray(nodes))


def _families(family: Array, families: dict[int, list[str]]) -> dict[Label, Array]:
    """Salome's MED files give each cell and node a family, and each family a list of groups."""
    sets = {}
    for name in dict.fromkeys(name for names in families.values() for name in names):
        members = np.flatnonzero(np.isin(family, [f for f in families if name in families[f]]))
        if len(members):
            sets[Label(name)] = members
    return sets
