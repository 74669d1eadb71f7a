"""Mesh files and the fields in them, read whole on one rank."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

from pdectl.geometry.files.build import build, touching
from pdectl.geometry.files.dolfin import is_mesh_function, read_dolfin
from pdectl.geometry.files.facet_file import tagged_facets
from pdectl.geometry.files.fields import read_field
from pdectl.geometry.files.formats import blamed_on, checked, format_of, parsing, read_raw
from pdectl.geometry.files.gmsh.models import Meshing
from pdectl.geometry.files.raw import FileValues, ties
from pdectl.geometry.files.tags import group_by_tags, wanted_arrays
from pdectl.geometry.omissions import Omission, settle
from pdectl.geometry.source import SourceMesh
from pdectl.runtime.errors import InputError

__all__ = ["FileValues", "Meshing", "read_field", "read_mesh"]

_FILE, _FACETS = ("mesh", "file"), ("mesh", "facets")
UNJOINED = Omission("periodic", "declares periodic boundaries", "")


def read_mesh(
    file: Path,
    *,
    facets: Path | None = None,
    tags: str | None = None,
    scale: float = 1.0,
    meshing: Meshing | None = None,
    curved: bool = True,
    ignore: Collection[str] = (),
    assembly: bool = False,
) -> SourceMesh:
    """A file's cells and groups. Every cell of the result has a positive Jacobian.

    With ``curved`` it keeps the edges of cells of higher order.
    What cannot be heeded is refused, unless its topic is in ``ignore``.
    The parts of an ``assembly`` may touch without sharing nodes.
    """
    with blamed_on(facets or file, _FACETS):
        marks = facets is not None and facets.is_file() and is_mesh_function(facets)
    with blamed_on(file, _FILE), parsing():
        if marks and format_of(file) == "dolfin":  # These marks mean nothing without their mesh.
            raw, facets = checked(read_dolfin(file, facets)), None
        else:
            raw = read_raw(file, meshing)
        if raw.dim == 0:
            causes = [f"{cause}: {remedy}" for _, cause, remedy in raw.omitted]
            raise InputError([*causes, "has no cells: it is cut off, or was saved unmeshed"][0])
    second = None
    if facets is not None:
        with blamed_on(facets, _FACETS):
            second = read_raw(facets)
            second.blocks = [block for block in second.blocks if block.dim < raw.dim]
    with blamed_on(file, _FILE):
        wanted = wanted_arrays(raw.blocks + (second.blocks if second else []), tags)
        array = group_by_tags(raw, wanted).get(raw.dim, "")
    if facets is not None and second is not None:
        with blamed_on(facets, _FACETS):
            group_by_tags(second, wanted)
            raw.blocks += tagged_facets(raw, second)
        raw.notes += settle(facets.name, second.omitted, ignore)
    with blamed_on(file, _FILE):
        name = array if array.isascii() and array.isidentifier() else "tags"
        if raw.periodic and "periodic" in ignore:
            raw.periodic, raw.omitted = [], [*raw.omitted, UNJOINED]
        mesh = build(raw, scale, name, curved=curved)
        if mesh.tied and "ties" in ignore:
            mesh, raw.omitted = replace(mesh, tied=()), [*raw.omitted, ties("*TIE")]
        raw.omitted += [] if assembly or mesh.tied else touching(mesh, raw.omitted)
    return replace(mesh, notes=(*mesh.notes, *settle(file.name, raw.omitted, ignore)))
