"""Chooses a file's reader, and names the file in whatever goes wrong."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from pdectl.errors import InputError, Key
from pdectl.geometry.files.abaqus import AbaqusFile
from pdectl.geometry.files.geo import read_geo
from pdectl.geometry.files.msh import MshFile, is_gmsh
from pdectl.geometry.files.others import read_with_meshio
from pdectl.geometry.files.raw import RawMesh
from pdectl.geometry.files.xdmf import XdmfFile
from pdectl.parallel import Array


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
        raise InputError(f"is cut off or damaged ({str(error)[:200]})") from None


def format_of(file: Path) -> str:
    if not file.exists():
        raise InputError("does not exist")
    if not file.is_file():
        raise InputError("is not a file")
    if not file.stat().st_size:
        raise InputError("is empty")
    suffix = file.suffix.lower()
    if suffix == ".h5":
        raise InputError("holds only the numbers of an XDMF file: give the .xdmf file beside it")
    if suffix in (".msh", ".msh2", ".msh4") and is_gmsh(file):
        return "gmsh"
    return {".xdmf": "xdmf", ".xmf": "xdmf", ".geo": "geo", ".inp": "abaqus"}.get(suffix, "other")


def read_raw(file: Path) -> RawMesh:
    """The file's content, with three coordinates for each point."""
    with parsing():
        match format_of(file):
            case "gmsh":
                mesh = MshFile(file).mesh
            case "xdmf":
                mesh = XdmfFile(file).mesh()
            case "abaqus":
                mesh = AbaqusFile(file).mesh
            case "geo":
                mesh = read_geo(file)
            case _:
                mesh = read_with_meshio(file)
        mesh.points = in_space(mesh.points)
    for block in mesh.blocks:
        if block.nodes.size and not 0 <= block.nodes.min() <= block.nodes.max() < len(mesh.points):
            raise InputError("uses nodes that it does not define, so it is cut off or damaged")
    return mesh


def in_space(points: Array) -> Array:
    if not len(points):
        raise InputError("has no nodes: it is cut off, or was saved unmeshed")
    padded = np.zeros((len(points), 3))
    padded[:, : points.shape[1]] = points
    return padded
