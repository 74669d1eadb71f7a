"""A file's periodic faces, from the pairs of nodes that it declares to be the same."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from pdectl.geometry.assembly import as_level
from pdectl.geometry.files.raw import PERIODIC
from pdectl.geometry.omissions import Omission
from pdectl.geometry.overlap import FACING, Faces, displaced
from pdectl.geometry.region import Region
from pdectl.geometry.source import PeriodicFaces, SourceMesh
from pdectl.runtime.parallel import Array

RIGID = 1e-5
"""A motion may miss the nodes by this share of the mesh's size."""


def periodic_faces(
    mesh: SourceMesh, links: Sequence[Array], omitted: list[Omission]
) -> Iterator[PeriodicFaces]:
    """Those that are no outer facets, or that no rigid motion joins, are ``omitted``.

    Args:
        links: For each pair of faces, the (2, nodes) numbers of their nodes.
    """
    outer, grid = Region(*mesh.outer), as_level(mesh).grid
    for link in links:
        chosen = [np.isin(outer.corners(grid), nodes).all(axis=1) for nodes in link]
        first, second = ((mesh.outer[0][own], mesh.outer[1][own]) for own in chosen)
        motion = rigid_motion(*(targets := mesh.points[link])[::-1])
        missed = np.abs(displaced(targets[1], motion) - targets[0]).max()
        faces = Faces.of(grid, Region(*first)), Faces.of(grid, Region(*second)).moved(motion)
        if link.min() < 0 or missed > RIGID * np.ptp(mesh.points) or not _opposed(*faces):
            omitted.append(PERIODIC)
        else:
            yield PeriodicFaces(first, second, motion)


def rigid_motion(points: Array, targets: Array) -> Array:
    """[R t], with R points + t nearest to the targets. It is Kabsch's algorithm."""
    middle, aim = points.mean(axis=0), targets.mean(axis=0)
    left, _, right = np.linalg.svd((targets - aim).T @ (points - middle))
    left[:, -1] *= np.linalg.det(left @ right)
    return np.column_stack([left @ right, aim - left @ right @ middle])


def _opposed(first: Faces, second: Faces) -> bool:
    """Whether their cells lie on opposite sides of them."""
    if not len(first.corners) == len(second.corners) > 0:
        return False
    ours, theirs = (faces.normals.sum(axis=0) for faces in (first, second))
    return bool(ours @ theirs < -FACING * np.linalg.norm(ours) * np.linalg.norm(theirs))
