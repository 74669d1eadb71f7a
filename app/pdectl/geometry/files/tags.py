"""Turns a file's integer cell arrays into groups."""

from __future__ import annotations

import numpy as np

from pdectl.geometry.files.raw import Block, Label, RawMesh, positions_by_value
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import Array

_KEY = ("mesh", "tags")
_PHYSICAL = "gmsh:physical"
_MOST_GROUPS = 10_000
# Bookkeeping of other programs, and the cell fields in pdectl's own output.
_NOT_TAGS = {
    "gmsh:geometrical",
    "gmsh:bounding_entities",
    "vtkOriginalCellIds",
    "vtkGhostType",
    "vtkBlockColors",
    "vtkCompositeIndex",
    "GlobalElementId",
    "PedigreeElementId",
    "control",
    "control_active",
    "control_in_step",
    "control_multiplier",
}


def wanted_arrays(blocks: list[Block], tags: str | None) -> list[str]:
    """``tags`` names one array, or one for the cells and one for the facets with a comma."""
    if tags is None:
        return []
    arrays = sorted({name for block in blocks for name in block.data})
    wanted = [tags] if tags in arrays else [name.strip() for name in tags.split(",")]
    for name in wanted:
        if name not in arrays:
            there = f"its cell arrays are {_listed(arrays)}" if arrays else "remove mesh.tags"
            raise InputError(f"has no cell array '{name}': {there}", _KEY)
    return wanted


def group_by_tags(mesh: RawMesh, wanted: list[str]) -> dict[int, str]:
    """Add the groups of one array in each dimension, and say which array that was."""
    chosen: dict[int, str] = {}
    for dim in reversed(range(4)):
        blocks = [block for block in mesh.blocks if block.dim == dim and len(block.nodes)]
        if array := _choose(blocks, wanted):
            chosen[dim] = array
            for block in blocks:
                _add_groups(block, array, mesh.names)
    return chosen


def _choose(blocks: list[Block], wanted: list[str]) -> str | None:
    parts: dict[str, list[Array]] = {}
    for block in blocks:
        for name, values in block.data.items():
            parts.setdefault(name, []).append(values)
    for name in wanted:
        if name in parts:
            if not _could_be_tags(parts[name]):
                raise InputError(
                    f"has no tags in '{name}': tags are one whole number for each cell, "
                    f"with at most {_MOST_GROUPS} different values",
                    _KEY,
                )
            return name
    if _PHYSICAL in parts:
        return _PHYSICAL
    whole = [name for name in parts if name not in _NOT_TAGS and _could_be_tags(parts[name])]
    integer = [name for name in whole if parts[name][0].dtype.kind != "f"]
    if len(integer) > 1:
        raise InputError(
            f"has several arrays that could be the tags of its {blocks[0].kind} elements: "
            f"choose one of {_listed(integer)} with mesh.tags",
            _KEY,
        )
    candidates = integer or whole
    return candidates[0] if len(candidates) == 1 else None


def _could_be_tags(parts: list[Array]) -> bool:
    if any(part.size != len(part) or part.dtype.kind not in "iufb" for part in parts):
        return False
    values = np.unique(np.concatenate([part.ravel() for part in parts])).astype(float)
    return len(values) <= _MOST_GROUPS and bool(
        np.all(np.isfinite(values) & (values == values.round()))
    )


def _add_groups(block: Block, array: str, names: dict[tuple[int, int], str]) -> None:
    if array in block.data:
        for number, members in positions_by_value(block.data[array].ravel()).items():
            if number != 0 or array != _PHYSICAL:
                block.sets[Label(names.get((block.dim, number)), number)] = members


def _listed(names: list[str]) -> str:
    return ", ".join(f"'{name}'" for name in names)
