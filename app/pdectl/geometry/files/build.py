"""From what a file holds to a mesh that can be solved on."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pdectl.errors import InputError
from pdectl.geometry.entities import FACET_TYPE, facet_corners, node_set_keys
from pdectl.geometry.files import checks
from pdectl.geometry.files.groups import cell_groups, cell_numbers, facet_groups, lower_groups
from pdectl.geometry.files.raw import Block, RawMesh, merge
from pdectl.geometry.files.split import into_simplices
from pdectl.geometry.source import SourceMesh
from pdectl.parallel import Array


def build(raw: RawMesh, scale: float, tag_name: str) -> SourceMesh:
    dim, notes = raw.dim, list(raw.notes)
    blocks = _by_kind([block for block in raw.blocks if block.dim == dim or block.sets])
    used = np.zeros(len(raw.points), dtype=bool)
    for block in blocks:
        if block.dim == dim:
            used[block.nodes] = True
    index = np.where(used, np.cumsum(used) - 1, -1)
    points = _flattened(raw, used, notes) * scale

    if any(block.curved for block in blocks if block.dim == dim):
        notes.append("The cells are of higher order; only their corners are used.")
    elif not used.all():
        notes.append(f"Nodes that belong to no cell were left out: {int((~used).sum())}.")
    if reason := _reason_to_split([block for block in blocks if block.dim == dim], points):
        blocks = _by_kind([into_simplices(block, points) for block in blocks])
        notes.append(f"{reason}; all were split into {'triangles' if dim == 2 else 'tetrahedra'}.")

    top = _without_repeats(next(block for block in blocks if block.dim == dim))
    cells, nodes = index[checks.oriented(top.kind, points, top.nodes)], points[used]
    mesh = SourceMesh(top.kind, nodes, cells, checks.checked_outer_facets(top.kind, nodes, cells))
    _note_seams(mesh, notes)

    groups = cell_groups(mesh, top.sets)
    cell_tags = {tag_name: cell_numbers(len(cells), groups)} if groups else {}
    for block in blocks:
        if block.kind == FACET_TYPE[top.kind]:
            groups += facet_groups(mesh, replace(block, nodes=index[block.nodes]), notes)
        elif block.dim < dim - 1:
            groups += lower_groups(mesh, block, points, index)
        elif block.dim < dim:
            names = ", ".join(f"'{label}'" for label in block.sets)
            notes.append(f"Groups {names}: {block.kind}s are no facets of these cells; left out.")
    groups.sort(key=lambda group: (-group.dim, group.number is None, group.number or 0))
    return replace(mesh, groups=tuple(groups), cell_tags=cell_tags, notes=tuple(notes))


def _by_kind(blocks: list[Block]) -> list[Block]:
    kinds = dict.fromkeys(block.kind for block in blocks if len(block.nodes))
    return [merge([block for block in blocks if block.kind == kind]) for kind in kinds]


def _flattened(raw: RawMesh, used: Array, notes: list[str]) -> Array:
    """As many coordinates as the cells have dimensions."""
    if not np.isfinite(raw.points[used]).all():
        raise InputError("has coordinates that are NaN or infinite")
    axes = checks.spanning_axes(raw.points[used], raw.dim)
    if axes is None or raw.model_dim > raw.dim:
        raise checks.lacking_cells(max(raw.dim, raw.model_dim - 1))
    if axes != list(range(raw.dim)):
        theirs, ours = ", ".join("xyz"[axis] for axis in axes), ", ".join("xyz"[: raw.dim])
        notes.append(f"The mesh is flat: the file's ({theirs}) are called ({ours}) here.")
    return np.ascontiguousarray(raw.points[:, axes])


def _reason_to_split(blocks: list[Block], points: Array) -> str | None:
    kinds = sorted(block.kind for block in blocks)
    if len(kinds) > 1:
        return f"The mesh mixes {' and '.join(kinds)} cells"
    kind, nodes = kinds[0], blocks[0].nodes
    if kind not in FACET_TYPE:
        return f"The cells are {kind}s"
    if kind == "hexahedron" and (np.diff(np.sort(nodes, axis=1), axis=1) == 0).any():
        return "Some hexahedra are collapsed"
    if kind == "quadrilateral":
        turns = np.abs(checks.jacobian_signs(kind, points, nodes).sum(axis=1))
        if (turns < 4).any():
            return "Some quadrilaterals are collapsed or not convex"
    return None


def _without_repeats(block: Block) -> Block:
    """Files repeat a cell to put it in a further group."""
    keys = node_set_keys(list(np.ascontiguousarray(block.nodes.T)))
    if np.diff(np.sort(keys)).all():
        return replace(block, sets={label: _distinct(m) for label, m in block.sets.items()})
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    kept = np.sort(first)
    index = np.searchsorted(kept, first)[inverse]
    sets = {label: _distinct(index[members]) for label, members in block.sets.items()}
    return replace(block, nodes=block.nodes[kept], sets=sets)


def _distinct(indices: Array) -> Array:
    return np.flatnonzero(np.bincount(indices))


def _note_seams(mesh: SourceMesh, notes: list[str]) -> None:
    """Parts that touch without sharing nodes are insulated from each other, rarely on purpose."""
    cells, sides = mesh.outer
    nodes = _distinct(mesh.cells[cells[:, None], facet_corners(mesh.cell_type)[sides]].ravel())
    points = mesh.points[nodes]
    places = np.round((points - points.min(axis=0)) / (1e-9 * np.ptp(points, axis=0).max()))
    order = np.lexsort(places.T)
    twins = order[1:][~np.diff(places[order], axis=0).any(axis=1)]
    if len(twins):
        where = ", ".join(f"{x:.6g}" for x in points[twins[0]])
        notes.append(
            f"{len(twins)} nodes lie on other nodes, the first at ({where}). Nothing flows between "
            "the cells there; to join them in Gmsh, use BooleanFragments or Coherence."
        )
