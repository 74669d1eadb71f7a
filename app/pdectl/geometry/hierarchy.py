"""The meshes of a config, from coarse to fine."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from mpi4py import MPI

from pdectl import config
from pdectl.geometry.assembly import HIDDEN, Joint, as_level, assembled
from pdectl.geometry.box import SPLITS, box_levels
from pdectl.geometry.curved import bulges_to_circle, bulges_to_curves, follow, measured
from pdectl.geometry.disc import disc, ring_count
from pdectl.geometry.level import Level
from pdectl.geometry.limits import check_size, most_cells
from pdectl.geometry.omissions import Omission, settle
from pdectl.geometry.partition import balanced, distribute, gather
from pdectl.geometry.quadratic.bending import bent, straightened
from pdectl.geometry.refine import refine
from pdectl.geometry.region import Region
from pdectl.geometry.source import SourceMesh
from pdectl.runtime.parallel import Array, Comm, together

type Joints = Callable[[Level, bool], list[Joint]]
"""The second argument says whether an empty part is refused."""


def build_levels(
    comm: Comm,
    mesh: config.Mesh,
    note: Callable[[str], None],
    degree: int = 1,
    joints: Joints | None = None,
) -> list[Level]:
    """For fields of degree 2, the cells are curved where the round geometry is known.

    Args:
        joints: Finds the parts of each contact, on a mesh that one rank holds.
    """
    if (box := mesh.box) is not None:
        counts = [count * 2**mesh.refine for count in box.cells]
        check_size(
            comm,
            box.cell,
            len(SPLITS[box.cell]) * np.prod(counts, dtype=float),
            ("mesh", "box", "cells"),
        )
        low, high = mesh.scale * np.array(box.min), mesh.scale * np.array(box.max)
        if joints is None:
            return _revolved(
                box_levels(comm, low, high, np.array(counts), box.cell), mesh.axisymmetric
            )

    if (shape := mesh.disc) is not None:
        rings = float(ring_count(shape.radius, shape.size))
        check_size(comm, "triangle", 6 * rings * rings * 4**mesh.refine, ("mesh", "disc", "size"))
    most = most_cells(comm)
    with together(comm):
        source, times = None, mesh.refine
        if comm.rank == 0 and box and joints:
            source, times = _coarsest_box(
                box_levels(MPI.COMM_SELF, low, high, np.array(counts), box.cell), joints
            )
        elif comm.rank == 0:
            source = _source(mesh, most, degree, assembly=joints is not None)
        if source and (joints or source.tied or source.periodic):
            source = _assembly(mesh, source, joints)
    mesh = mesh.model_copy(update={"refine": comm.bcast(times)})
    for message in comm.bcast(source and source.notes):
        note(message)
    levels = [distribute(comm, source)]
    check_refinement(levels[0], mesh.refine)
    curves = comm.bcast(source and source.curves)
    circle = shape and (mesh.scale * np.array(shape.center), mesh.scale * shape.radius)
    omitted: list[Omission] = []
    if comm.bcast(source and source.second_order):
        levels, curves = [replace(levels[0], bulges=bulges_to_curves(levels[0], *curves))], ()
        if degree == 2 or mesh.refine:
            levels = [bent(levels[0], omitted)]
    for step in range(mesh.refine):
        levels.append(refine(levels[-1]))
        if levels[-1].grid.curved is not None:
            levels[-1] = measured(levels[-1])
        if step < len(curves):
            levels[-1] = follow(levels[-1], curves[step], omitted)
        if circle:
            _follow_circle(levels[-1], *circle)
        levels[-1] = balanced(levels[-1], levels[-2])
    stated = mesh.axisymmetric
    levels = _revolved(
        levels, comm.bcast(source and source.axisymmetric) if stated is None else stated
    )
    if circle:
        levels = [replace(level, bulges=bulges_to_circle(level, *circle)) for level in levels]
    for step, known in enumerate(curves[: len(levels)]):
        levels[step] = replace(levels[step], bulges=bulges_to_curves(levels[step], known))
    if degree == 1:
        levels = [straightened(level, omitted) for level in levels]
        if mesh.adapt:  # It will bend the cells, so see now whether they can take it.
            bent(levels[-1], omitted)
    elif circle or curves:  # The coarser levels only precondition, so their shape may be rough.
        levels = [*(bent(level, []) for level in levels[:-1]), bent(levels[-1], omitted)]
    for message in settle(mesh.file.name if mesh.file else "The disc", omitted[:1], mesh.ignore):
        note(message)
    return levels


def finer_levels(level: Level, times: int, degree: int) -> list[Level]:
    """Uniform refinements that follow the round geometry. Each child is on its parent's rank."""
    levels = [level if level.grid.curved is not None else bent(level, [])]
    for _ in range(times):
        levels.append(refine(levels[-1]))
    finer = [each if degree == 2 else straightened(each, []) for each in levels[1:]]
    return _revolved(finer, level.axisymmetric)


def _revolved(levels: list[Level], axisymmetric: object) -> list[Level]:
    return [replace(level, axisymmetric=bool(axisymmetric)) for level in levels]


def check_refinement(level: Level, times: int) -> None:
    grid = level.grid
    check_size(
        grid.comm, grid.cell_type, grid.cell_count * 2.0 ** (grid.dim * times), ("mesh", "refine")
    )


def _coarsest_box(levels: list[Level], joints: Joints) -> tuple[SourceMesh | None, int]:
    """The one whose refinements give the finest's parts, and their number."""

    def sizes(level: Level) -> list[int]:
        return [
            level.grid.cell_count,
            *(len(x) for joint in joints(level, False) for x in joint.cells),
        ]

    wanted, brood = sizes(levels[-1]), 2 ** levels[-1].grid.dim
    times = max(n for n, x in enumerate(levels[::-1]) if [k * brood**n for k in sizes(x)] == wanted)
    return gather(levels[-1 - times]), times


def _assembly(mesh: config.Mesh, source: SourceMesh, joints: Joints | None) -> SourceMesh:
    source = assembled(source, joints(as_level(source), True) if joints else [])
    if mesh.file is None:
        return source
    from pdectl.geometry.files.build import touching

    free = Region(*source.outer)
    for group in (
        x for x in source.groups if str(x.name).startswith(HIDDEN) and x.sides is not None
    ):
        free = free.without(Region(group.cells, group.sides))
    omitted = touching(replace(source, outer=(free.members(None), free.sides)), [])  # type: ignore[arg-type]
    return replace(source, notes=(*source.notes, *settle(mesh.file.name, omitted, mesh.ignore)))


def _source(mesh: config.Mesh, most: float, degree: int, *, assembly: bool) -> SourceMesh:
    if (shape := mesh.disc) is not None:
        center = tuple(mesh.scale * x for x in shape.center)
        return disc(mesh.scale * shape.radius, mesh.scale * shape.size, center)
    from pdectl.geometry.files import Meshing, read_mesh

    assert mesh.file is not None
    meshing = Meshing(mesh.size, mesh.refine + degree - 1, most)
    return read_mesh(
        mesh.file,
        facets=mesh.facets,
        tags=mesh.tags,
        scale=mesh.scale,
        meshing=meshing,
        curved=degree == 2 or "curvature" not in mesh.ignore,
        ignore=mesh.ignore,
        assembly=assembly,
    )


def _follow_circle(level: Level, center: Array, radius: float) -> None:
    """A new outer node belongs to one rank alone, and the old ones are on the circle already."""
    points = level.grid.points
    nodes = Region(*level.outer).corners(level.grid).ravel()
    stretch = radius / np.linalg.norm(points[nodes] - center, axis=1)
    nodes, stretch = nodes[stretch > 1 + 1e-13], stretch[stretch > 1 + 1e-13]
    points[nodes] = center + (points[nodes] - center) * stretch[:, None]
