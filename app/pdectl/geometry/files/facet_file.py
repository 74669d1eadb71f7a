"""Facet tags that are kept in a second file."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pdectl.geometry.files.raw import Block, RawMesh
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import Array


def tagged_facets(mesh: RawMesh, other: RawMesh) -> list[Block]:
    """The groups of ``other`` on the nodes of ``mesh``, which it may number differently."""
    blocks = [block for block in other.blocks if block.sets]
    if not blocks:
        raise InputError(f"has no tags on facets, which are elements of dimension {mesh.dim - 1}")
    if np.array_equal(mesh.points, other.points):
        return blocks
    index = _nearest(mesh, other.points)
    for block in blocks:
        if len(strays := block.nodes[index[block.nodes] < 0]):
            where = ", ".join(f"{x:.6g}" for x in other.points[strays[0]])
            raise InputError(
                f"belongs to another mesh: mesh.file has no node at ({where}). "
                "Export both files from the same mesh, in the same units"
            )
    return [replace(block, nodes=index[block.nodes], higher=None) for block in blocks]


def _nearest(mesh: RawMesh, points: Array) -> Array:
    from scipy.spatial import KDTree

    nodes = np.unique(np.concatenate([b.nodes.ravel() for b in mesh.blocks if b.dim == mesh.dim]))
    own = mesh.points[nodes]
    # A file with two coordinates has lost the constant third one.
    axes = slice(2) if not np.ptp(own[:, 2]) and not points[:, 2].any() else slice(3)
    distance, nearest = KDTree(own[:, axes]).query(points[:, axes])
    return np.where(distance <= 1e-6 * np.ptp(own, axis=0).max(), nodes[nearest], -1)
