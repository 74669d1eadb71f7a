"""Mesh files and the fields in them, read whole on one rank."""

from __future__ import annotations

from pathlib import Path

from pdectl.errors import InputError
from pdectl.geometry.files.build import build
from pdectl.geometry.files.facet_file import tagged_facets
from pdectl.geometry.files.fields import read_field
from pdectl.geometry.files.formats import blamed_on, read_raw
from pdectl.geometry.files.raw import FileValues
from pdectl.geometry.files.tags import group_by_tags, wanted_arrays
from pdectl.geometry.source import SourceMesh

__all__ = ["FileValues", "read_field", "read_mesh"]

_FILE, _FACETS = ("mesh", "file"), ("mesh", "facets")


def read_mesh(
    file: Path, *, facets: Path | None = None, tags: str | None = None, scale: float = 1.0
) -> SourceMesh:
    """A file's cells and groups. Every cell of the result has a positive Jacobian."""
    with blamed_on(file, _FILE):
        raw = read_raw(file)
        if raw.dim == 0:
            raise InputError("has no cells: it is cut off, or was saved unmeshed")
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
    with blamed_on(file, _FILE):
        return build(raw, scale, array if array.isascii() and array.isidentifier() else "tags")
