"""Finds a file's groups among the cells and facets of the mesh."""

from __future__ import annotations

import numpy as np

from pdectl.geometry.entities import FACET_TYPE, facet_corners, measures, node_set_keys
from pdectl.geometry.files.raw import Block, Label
from pdectl.geometry.omissions import Omission
from pdectl.geometry.source import Group, SourceMesh
from pdectl.runtime.parallel import Array


def cell_groups(mesh: SourceMesh, sets: dict[Label, Array]) -> list[Group]:
    if not sets:
        return []
    pieces = np.array_split(mesh.cells, len(mesh.cells) // 2**14 + 1)  # These stay in the cache.
    sizes = np.concatenate([measures(mesh.cell_type, mesh.points.take(p, axis=0)) for p in pieces])
    dim = mesh.points.shape[1]
    return [Group(*label, dim, float(sizes[cells].sum()), cells) for label, cells in sets.items()]


def cell_numbers(count: int, groups: list[Group]) -> Array:
    """One tag for each cell: its smallest group's number, or that group's place in the list."""
    numbers = [place if g.number is None else g.number for place, g in enumerate(groups, 1)]
    tags = np.full(count, -1 if 0 in numbers else 0, dtype=np.int64)
    for number, group in sorted(zip(numbers, groups, strict=True), key=lambda p: -p[1].measure):
        tags[group.cells] = number
    return tags


def facet_groups(mesh: SourceMesh, facets: Block, omitted: list[Omission]) -> list[Group]:
    """The nodes of ``facets`` are those of the mesh, or -1 where it lacks them."""
    table = facet_corners(mesh.cell_type)
    found = _locate(mesh, facets.nodes)
    groups = []
    for label, members in facets.sets.items():
        slots = found[members]
        if facets.dim and (strays := int((slots < 0).sum())):
            cause = f"has {strays} elements in the group '{label}' that are no facet of a cell"
            remedy = "mesh them together with the cells; in Gmsh, embed them"
            omitted.append(Omission("elements", cause, remedy))
        cells, sides = np.divmod(np.unique(slots[slots >= 0]), len(table))
        corners = mesh.points[mesh.cells[cells[:, None], table[sides]]]
        measure = float(measures(FACET_TYPE[mesh.cell_type], corners).sum())
        groups.append(Group(*label, facets.dim, measure, cells, sides))
    return groups


def lower_groups(mesh: SourceMesh, block: Block, points: Array, index: Array) -> list[Group]:
    """Node sets, and lines in 3D. ``index`` leads from the file's ``points`` to the mesh's."""
    cells, sides = mesh.outer
    outer_nodes = mesh.cells[cells[:, None], facet_corners(mesh.cell_type)[sides]]
    groups = []
    for label, members in block.sets.items():
        nodes = np.unique(np.sort(block.nodes[members], axis=1), axis=0)
        held = np.isin(outer_nodes, index[nodes] if block.dim == 0 else []).all(axis=1)
        measure = float(measures(block.kind, points[nodes]).sum())
        groups.append(Group(*label, block.dim, measure, cells[held], sides[held]))
    return groups


def _locate(mesh: SourceMesh, facets: Array) -> Array:
    """For each facet, cell · sides + side of the first cell that has it, or -1."""
    table = facet_corners(mesh.cell_type)
    marked = np.zeros(len(mesh.points) + 1, dtype=bool)
    marked[facets] = True
    at_corner = [marked[corner] for corner in mesh.cells.T]
    whole = [np.logical_and.reduce([at_corner[corner] for corner in side]) for side in table]
    cells, sides = np.nonzero(np.column_stack(whole))
    both = np.vstack([mesh.cells[cells[:, None], table[sides]], facets])
    keys = node_set_keys(list(both.T + 1))
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    slots = np.concatenate([cells * len(table) + sides, np.full(len(facets), -1)])
    found: Array = slots[first[inverse[len(cells) :]]]
    return found
