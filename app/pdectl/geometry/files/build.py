"""From what a file holds to a mesh that can be solved on."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pdectl.geometry.entities import FACET_TYPE, node_set_keys
from pdectl.geometry.files import checks
from pdectl.geometry.files.contacts import covered_facets
from pdectl.geometry.files.groups import cell_groups, cell_numbers, facet_groups, lower_groups
from pdectl.geometry.files.higher_order import round_edges
from pdectl.geometry.files.periodic import periodic_faces
from pdectl.geometry.files.raw import Block, RawMesh, merge
from pdectl.geometry.files.split import into_simplices
from pdectl.geometry.omissions import Omission
from pdectl.geometry.points import spelled
from pdectl.geometry.source import Curves, SourceMesh
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import Array


def build(raw: RawMesh, scale: float, tag_name: str, *, curved: bool) -> SourceMesh:
    """Adds to ``raw.omitted`` what the cells cannot carry."""
    dim, notes = raw.dim, list(raw.notes)
    blocks = _by_kind([block for block in raw.blocks if block.dim == dim or block.sets])
    used = np.zeros(len(raw.points), dtype=bool)
    for block in blocks:
        if block.dim == dim:
            used[block.nodes] = True
    index = np.where(used, np.cumsum(used) - 1, -1)
    axes = _axes(raw, used, notes)
    points = np.ascontiguousarray(raw.points[:, axes]) * scale

    higher = [block for block in raw.blocks if block.dim == dim and block.higher is not None]
    splitting = _reason_to_split([block for block in blocks if block.dim == dim], points)
    second_order = False
    if higher and curved and not raw.curves:  # A model's own curves are better than these.
        raw.omitted += _unknown_edges(higher)
        edges = round_edges(higher, raw.points, split=bool(splitting))
        if second_order := bool(len(edges.straight)):
            raw.curves = [edges]
    if second_order:
        notes.append("The cells are curved. Degree 2 keeps their edges; refinement follows them.")
    elif higher:
        notes.append("The cells are of higher order; only their corners are used.")
    elif not used.all():
        notes.append(f"Nodes that belong to no cell were left out: {int((~used).sum())}.")
    if reason := splitting:
        blocks = _by_kind([into_simplices(block, points) for block in blocks])
        notes.append(f"{reason}; all were split into {'triangles' if dim == 2 else 'tetrahedra'}.")

    top = _without_repeats(next(block for block in blocks if block.dim == dim))
    cells, nodes = index[checks.oriented(top.kind, points, top.nodes)], points[used]
    mesh = SourceMesh(top.kind, nodes, cells, checks.checked_outer_facets(top.kind, nodes, cells))
    raw.omitted += _loose_parts(raw, used, mesh)

    groups = cell_groups(mesh, top.sets)
    cell_tags = {tag_name: cell_numbers(len(cells), groups)} if groups else {}
    for block in blocks:
        if block.kind == FACET_TYPE[top.kind]:
            groups += facet_groups(mesh, replace(block, nodes=index[block.nodes]), raw.omitted)
        elif block.dim < dim - 1:
            groups += lower_groups(mesh, block, points, index)
        elif block.dim < dim:
            names = ", ".join(f"'{label}'" for label in block.sets)
            cause = f"has {block.kind}s in the groups {names}, which are no facets of its cells"
            raw.omitted.append(Omission("elements", cause, "mesh the faces and the body together"))
    groups.sort(key=lambda group: (-group.dim, group.number is None, group.number or 0))
    curves = tuple(Curves(*(scale * part[:, axes] for part in level)) for level in raw.curves)
    mesh = replace(mesh, groups=tuple(groups), cell_tags=cell_tags, notes=tuple(notes))
    return replace(
        mesh,
        axisymmetric=raw.axisymmetric,
        curves=curves,
        second_order=second_order,
        tied=tuple(raw.tied),
        periodic=tuple(periodic_faces(mesh, [index[x] for x in raw.periodic], raw.omitted)),
    )


def _by_kind(blocks: list[Block]) -> list[Block]:
    kinds = dict.fromkeys(block.kind for block in blocks if len(block.nodes))
    return [merge([block for block in blocks if block.kind == kind]) for kind in kinds]


def _axes(raw: RawMesh, used: Array, notes: list[str]) -> list[int]:
    """As many coordinates as the cells have dimensions."""
    if not np.isfinite(raw.points[used]).all():
        raise InputError("has coordinates that are NaN or infinite")
    axes = checks.spanning_axes(raw.points[used], raw.dim)
    if axes is None or raw.model_dim > raw.dim:
        raise checks.lacking_cells(max(raw.dim, raw.model_dim - 1))
    if axes != list(range(raw.dim)):
        theirs, ours = ", ".join("xyz"[axis] for axis in axes), ", ".join("xyz"[: raw.dim])
        notes.append(f"The mesh is flat: the file's ({theirs}) are called ({ours}) here.")
    return axes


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


def _unknown_edges(blocks: list[Block]) -> Iterator[Omission]:
    for block in blocks:
        if block.higher is not None and block.higher[1].edges is None:
            count = block.higher[0].shape[1]
            cause = f"has {block.kind} cells with {count} nodes, whose order pdectl does not know"
            yield Omission("curvature", cause, "save it with quadratic cells, as .msh or .vtu")


def _loose_parts(raw: RawMesh, used: Array, mesh: SourceMesh) -> Iterator[Omission]:
    dim = mesh.points.shape[1]
    unnamed = [block for block in raw.blocks if 0 < block.dim == dim - 1 and not block.sets]
    if loose := sum(int((~used[block.nodes].all(axis=1)).sum()) for block in unnamed):
        yield Omission(
            "elements",
            f"has {loose} {'surface' if dim == 3 else 'line'} elements that lie on no cell",
            f"if they are shells, rods or a body that was not meshed, mesh them in {dim}D",
        )


def touching(mesh: SourceMesh, omitted: list[Omission]) -> list[Omission]:
    """For the outer facets that another cell covers, beside what is ``omitted`` already."""
    if not (len(mesh.outer[0]) and len(covered := covered_facets(mesh))):
        return []
    # To leave out a file's ties is to leave its parts apart.
    tied = any(omission.topic == "ties" for omission in omitted)
    cause = (
        f"has parts that touch or overlap without sharing nodes, at {len(covered)} facets "
        f"such as the one at {spelled(covered[0])}"
    )
    remedy = "name them under `contacts`, or mesh them as one: in Gmsh, with BooleanFragments"
    return [Omission("ties" if tied else "touching", cause, remedy)]
