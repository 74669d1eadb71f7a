"""Chooses a file's reader, and names the file in whatever goes wrong."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from pdectl.geometry.files.abaqus.deck import read_abaqus
from pdectl.geometry.files.comsol import read_comsol
from pdectl.geometry.files.content import head_of
from pdectl.geometry.files.dolfin import read_dolfin
from pdectl.geometry.files.exodus import read_exodus
from pdectl.geometry.files.foreign import refuse_foreign
from pdectl.geometry.files.gmsh.models import Meshing, read_model
from pdectl.geometry.files.gmsh.msh import MshFile
from pdectl.geometry.files.med import read_med
from pdectl.geometry.files.medit import read_medit
from pdectl.geometry.files.nastran.deck import read_nastran
from pdectl.geometry.files.others import read_with_meshio
from pdectl.geometry.files.raw import RawMesh, one_part
from pdectl.geometry.files.unv import read_unv
from pdectl.geometry.files.vtk import read_vtk
from pdectl.geometry.files.xdmf import XdmfFile
from pdectl.runtime.errors import InputError, Key
from pdectl.runtime.parallel import Array

_ENDINGS = {
    "gmsh": ".msh .msh2 .msh4 .msh22 .msh41",
    "geo": ".geo",
    "step": ".step .stp",
    "iges": ".iges .igs",
    "brep": ".brep .brp",
    "xdmf": ".xdmf .xmf",
    "abaqus": ".inp",
    "vtk": ".vtk .vtu .vtp .vti .vtr .vts .vtm .vtmb .pvd .pvtu .pvtp .pvti .pvtr .pvts .vtkhdf",
    "exodus": ".e .exo .ex2 .exii .g .gen",
    "dolfin": ".xml",
    "unv": ".unv .uff",
    "comsol": ".mphtxt",
    "medit": ".mesh .meshb",
    "med": ".med .rmed",
    "nastran": ".bdf .nas .fem",
}
_FORMATS = {ending: name for name, endings in _ENDINGS.items() for ending in endings.split()}
_MAY_BE_PACKED = ("gmsh", "abaqus", "dolfin", "unv", "comsol", "medit", "nastran")
_READERS: dict[str, Callable[[Path], RawMesh]] = {
    "gmsh": lambda file: MshFile(file).mesh,
    "xdmf": lambda file: XdmfFile(file).mesh(),
    "abaqus": read_abaqus,
    "vtk": read_vtk,
    "exodus": read_exodus,
    "dolfin": read_dolfin,
    "unv": read_unv,
    "comsol": read_comsol,
    "medit": read_medit,
    "med": read_med,
    "nastran": read_nastran,
    "other": read_with_meshio,
}


@contextmanager
def blamed_on(file: Path, key: Key | None) -> Iterator[None]:
    """The readers' messages are sentences that lack their subject, the file."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{file} {error}.", error.key or key) from None
    except OSError as error:
        raise InputError(f"{file} cannot be read: {error.strerror or error}.", key) from None
    except MemoryError:
        raise InputError(f"{file} is damaged, or too large for the memory at hand.", key) from None


@contextmanager
def parsing() -> Iterator[None]:
    """Damage shows up as a failed conversion or look-up, at more places than can be listed."""
    try:
        with np.errstate(invalid="ignore"):
            yield
    except (ValueError, LookupError, OverflowError, TypeError, RecursionError) as error:
        raise InputError(
            f"is cut off, or is laid out in a way that pdectl does not know ({str(error)[:200]}): "
            "export it again, or in another format"
        ) from None


def format_of(file: Path) -> str:
    if not file.exists():
        raise InputError("does not exist")
    refuse_foreign(file)
    if not file.is_file():
        raise InputError("is not a file")
    if not file.stat().st_size:
        raise InputError("is empty")
    name = file.name.lower()
    if re.search(r"\.(e|exo|g|gen|n|nem|par)(-s\d+)?\.\d+\.\d+$", name):
        raise one_part("join the parts with SEACAS's epu")
    packed = name.endswith(".gz")
    suffix = Path(re.sub(r"\.gz$|(?<=\.e)-s\d+$", "", name)).suffix  # MOOSE adds -s002 on adapting.
    if suffix == ".h5":
        raise InputError("holds only the numbers of an XDMF file: give the .xdmf file beside it")
    if suffix == ".txt" and b"# number of tags" in head_of(file):
        return "comsol"
    if suffix == ".msh" and head_of(file).startswith(b"("):  # As meshio writes it for Ansys.
        return "other"
    found = _FORMATS.get(suffix, "other")
    if packed and found not in (*_MAY_BE_PACKED, "other"):
        raise InputError("is gzipped: unpack it")
    return found


def read_raw(file: Path, meshing: Meshing | None = None) -> RawMesh:
    """``meshing`` is for files that hold a geometry, and no mesh yet."""
    with parsing():
        if (found := format_of(file)) in _READERS:
            return checked(_READERS[found](file))
        return checked(read_model(file, None if found == "geo" else found, meshing or Meshing()))


def checked(mesh: RawMesh) -> RawMesh:
    """With three coordinates for each point, and elements on those points only."""
    mesh.points = in_space(mesh.points)
    for block in mesh.blocks:
        nodes = block.nodes if block.higher is None else block.higher[0]
        if nodes.size and not 0 <= nodes.min() <= nodes.max() < len(mesh.points):
            raise InputError("uses nodes that it does not define, so it is cut off or damaged")
    return mesh


def in_space(points: Array) -> Array:
    if not len(points):
        raise InputError("has no nodes: it is cut off, or was saved unmeshed")
    padded = np.zeros((len(points), 3))
    padded[:, : points.shape[1]] = points
    return padded
