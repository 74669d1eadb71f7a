"""A mesh cut along its contacts, with the two sides of each as groups of facets."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from pdectl.geometry.entities import FACET_TYPE, facet_corners, facet_keys, measures
from pdectl.geometry.grid import Grid
from pdectl.geometry.level import Level
from pdectl.geometry.overlap import Faces, overlap
from pdectl.geometry.region import Region
from pdectl.geometry.source import Group, SourceMesh
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import Array

HIDDEN = "\0"
"""Starts the names of the groups that no user has named."""


class Joint(NamedTuple):
    """Two parts that touch."""

    names: tuple[str, str]
    cells: tuple[Array, Array]
    cut: bool
    """Whether facets that they share are to be parted."""


TIED = "tie"
"""With a number, it stands for a contact's in the names of a file's ties and periodic faces."""


def side_name(contact: int | str, side: int) -> str:
    return f"{HIDDEN}{contact}.{side}"


def contact_sides(groups: Sequence[Group]) -> list[tuple[Group, Group]]:
    """The two sides of each contact, tie and pair of periodic faces."""
    own = {str(x.name): x for x in groups if str(x.name).startswith(HIDDEN) and x.sides is not None}
    return [(x, own[name[:-1] + "1"]) for name, x in own.items() if name.endswith(".0")]


def as_level(mesh: SourceMesh) -> Level:
    """On this rank alone."""
    none = np.zeros(0, np.int64)
    grid = Grid(MPI.COMM_SELF, mesh.cell_type, mesh.points, mesh.cells, none, none)
    return Level(grid, mesh.outer, mesh.groups, mesh.cell_tags)


def assembled(mesh: SourceMesh, joints: Sequence[Joint]) -> SourceMesh:
    """The facets of a contact are no outer ones. Each part keeps its cells, as a hidden group."""
    sides, dim = len(facet_corners(mesh.cell_type)), mesh.points.shape[1]
    keys = facet_keys(mesh.cell_type, mesh.cells)
    order = np.argsort(keys, kind="stable")
    shared = np.flatnonzero(np.diff(keys[order]) == 0)
    inner, parted = np.stack([order[shared], order[shared + 1]]), np.zeros(len(shared), bool)
    outer, grid = mesh.outer[0] * sides + mesh.outer[1], as_level(mesh).grid
    groups, covered, moved = {}, np.zeros(len(keys)), np.arange(len(keys))

    def hide(name: str, facets: Array, motion: Array | None = None) -> None:
        groups[name] = Group(name, None, dim - 1, 0.0, *np.divmod(facets, sides), motion)

    for number, (names, cells, cut) in enumerate(joints):
        a, b = (np.isin(np.arange(len(mesh.cells)), own).repeat(sides) for own in cells)
        if (a & b).any():
            raise InputError(
                f"`{names[0]}` and `{names[1]}` share cells", ("contacts", number, "between")
            )
        between = (a[inner] & b[inner[::-1]]).any(axis=0)
        pairs = np.where(a[inner[0]], inner, inner[::-1])[:, between & cut]
        parted |= between & cut
        moved[pairs[1]] = pairs[0]
        met = _meeting(grid, (outer[a[outer]], outer[b[outer]]), covered)
        if not (between.any() or len(met[0])):
            raise InputError(
                f"`{names[0]}` and `{names[1]}` do not touch", ("contacts", number, "between")
            )
        for side in (0, 1):
            hide(side_name(number, side), np.concatenate([pairs[side], met[side]]))
            groups[HIDDEN + names[side]] = Group(HIDDEN + names[side], None, dim, 0.0, cells[side])
    surfaces = {x.name: x.cells * sides + x.sides for x in mesh.groups if x.sides is not None}
    for number, names in enumerate(mesh.tied):
        # A contact between the same parts takes the tie's place.
        first, second = (np.intersect1d(surfaces.get(name, outer[:0]), outer) for name in names)
        met = _meeting(grid, (first[covered[first] == 0], second[covered[second] == 0]), covered)
        if not (len(met[0]) or covered[first].any()):
            message = f"ties the surfaces '{names[0]}' and '{names[1]}', which do not touch"
            raise InputError(message, ("mesh", "file"))
        for side in (0, 1):
            hide(side_name(f"{TIED}{number}", side), met[side])
    for number, (*faces, motion) in enumerate(mesh.periodic, len(mesh.tied)):
        for side, (cells_of, sides_of) in enumerate(faces):
            covered[facets := cells_of * sides + sides_of] = 1
            hide(side_name(f"{TIED}{number}", side), facets, motion if side else None)
    # A group on the parted facets stays with the first of the two parts.
    stated = (
        x
        if x.sides is None
        else replace(x, cells=(own := moved[x.cells * sides + x.sides]) // sides, sides=own % sides)
        for x in mesh.groups
    )
    mesh = replace(
        mesh,
        outer=np.divmod(outer[covered[outer] < 0.5], sides),
        groups=(*stated, *groups.values()),
    )
    return _parted(mesh, inner[:, ~parted], inner[:, parted]) if parted.any() else mesh


def _meeting(grid: Grid, facets: tuple[Array, Array], covered: Array) -> list[Array]:
    """Those of two sets of facets that touch the other. Their ``covered`` shares are added to."""
    sides = len(facet_corners(grid.cell_type))
    first, second = faces = [Faces.of(grid, Region(*np.divmod(own, sides))) for own in facets]
    found = overlap(first, second)
    for own, met, (corners, _) in zip(facets, found.facets, faces, strict=True):
        areas = measures(FACET_TYPE[grid.cell_type], corners)
        covered[own] += np.bincount(met, found.weights.sum(axis=1), len(own)) / areas
    return [own[np.unique(met)] for own, met in zip(facets, found.facets, strict=True)]


def _parted(mesh: SourceMesh, kept: Array, cut: Array) -> SourceMesh:
    """A node of the ``cut`` facets becomes one for each fan of cells that ``kept`` ones join."""
    table, width, nodes = facet_corners(mesh.cell_type), mesh.cells.shape[1], mesh.cells.ravel()

    def corners(facets: Array) -> Array:
        """Their places among all cells' corners, in the order of their nodes."""
        places = (facets // len(table))[..., None] * width + table[facets % len(table)]
        return np.take_along_axis(places, nodes[places].argsort(axis=-1), axis=-1)

    touched = np.zeros(len(mesh.points), bool)
    touched[nodes[corners(cut)]] = True
    near = touched[mesh.cells].any(axis=1)
    first, second = corners(kept[:, near[kept[0] // len(table)]]).reshape(2, -1)
    links = coo_array((np.ones(len(first), bool), (first, second)), (len(nodes),) * 2)
    places = np.flatnonzero(touched[nodes])
    fans = connected_components(links, directed=False)[1][places]
    _, one, fan = np.unique(fans, return_index=True, return_inverse=True)
    old = nodes[places[one]]
    again = np.ones(len(old), bool)
    again[np.unique(old, return_index=True)[1]] = False
    cells = nodes.copy()
    cells[places] = np.where(again, len(mesh.points) + np.cumsum(again) - 1, old)[fan]
    points = np.vstack([mesh.points, mesh.points[old[again]]])
    return replace(mesh, points=points, cells=cells.reshape(mesh.cells.shape))
