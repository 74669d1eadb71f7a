"""Finds parts that touch or overlap without sharing their nodes."""

from __future__ import annotations

import numpy as np
from mpi4py import MPI
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from pdectl.geometry.entities import FACET_TYPE, corner_jacobians, facet_corners
from pdectl.geometry.files.raw import Block
from pdectl.geometry.files.split import into_simplices
from pdectl.geometry.grid import Grid
from pdectl.geometry.source import SourceMesh
from pdectl.runtime.parallel import Array

_GAP = 1e-3
"""A gap narrower than this share of the cell is taken for rounding."""


def covered_facets(mesh: SourceMesh) -> Array:
    """The midpoints of the outer facets that have another cell right in front of them."""
    owners, sides = mesh.outer
    facets = mesh.cells[owners[:, None], facet_corners(mesh.cell_type)[sides]]
    flat = into_simplices(Block(FACET_TYPE[mesh.cell_type], facets), mesh.points).nodes
    corners = mesh.points[flat[:: len(flat) // len(facets)]]
    middles = corners.mean(axis=1)
    probes = middles + _GAP * _outwards(corners, mesh.points[mesh.cells[owners]].mean(axis=1))

    near = _exposed_cells(mesh, facets)
    simplices = into_simplices(Block(mesh.cell_type, mesh.cells[near]), mesh.points)
    probe, simplex = _inside(simplices, mesh.points, probes)
    foreign = near[simplex // (len(simplices.nodes) // len(near))] != owners[probe]
    return np.asarray(middles[np.unique(probe[foreign])])


def _outwards(corners: Array, centres: Array) -> Array:
    """Each facet's normal, no longer than its first edges or than its cell is deep."""
    normal = corners.mean(axis=1) - centres
    if corners.shape[1] == 1:
        return np.asarray(normal)
    edges = corners[:, 1:] - corners[:, :1]
    across = (
        np.cross(edges[:, 0], edges[:, 1]) if len(edges[0]) == 2 else edges[:, 0, ::-1] * [1, -1]
    )
    across /= np.linalg.norm(across, axis=1, keepdims=True)
    depth = 2 * np.einsum("fx,fx->f", across, normal)
    width = np.linalg.norm(edges, axis=2).min(axis=1)
    return np.asarray(across * np.clip(depth, -width, width)[:, None])


def _exposed_cells(mesh: SourceMesh, facets: Array) -> Array:
    """Those at the surface; all, if there are several bodies, as one may lie within another."""
    first, rest = np.broadcast_arrays(mesh.cells[:, :1], mesh.cells[:, 1:])
    links = (np.ones(rest.size, dtype=bool), (first.ravel(), rest.ravel()))
    bodies = connected_components(coo_array(links, (len(mesh.points),) * 2), directed=False)[0]
    exposed = np.full(len(mesh.points), bodies > 1)
    exposed[facets] = True
    return np.flatnonzero(exposed[mesh.cells].any(axis=1))


def _inside(simplices: Block, points: Array, probes: Array) -> tuple[Array, Array]:
    """Pairs of a probe and a simplex that holds it."""
    from dolfinx import geometry

    from pdectl.geometry.fenics import GridMesh

    none = np.zeros(0, dtype=np.int64)
    mesh = GridMesh(Grid(MPI.COMM_SELF, simplices.kind, points, simplices.nodes, none, none))
    tree = geometry.bb_tree(mesh, simplices.dim, padding=0.0)
    found = geometry.compute_collisions_points(
        tree, np.pad(probes, ((0, 0), (0, 3 - simplices.dim)))
    )
    probe, simplex = np.repeat(np.arange(len(probes)), np.diff(found.offsets)), found.array
    held = [np.zeros(0, dtype=bool)]
    for start in range(0, len(probe), 2**16):  # In pieces, to bound the memory.
        part = slice(start, start + 2**16)
        corners = points[simplices.nodes[simplex[part]]] - probes[probe[part], None]
        # With the probe in place of each corner in turn, the volumes are its barycentric shares.
        masks = 1 - np.eye(simplices.dim + 1)[:, :, None]
        shares = np.array([corner_jacobians(simplices.kind, corners * m)[:, 0] for m in masks])
        whole = shares.sum(axis=0)
        held.append((shares * whole > -1e-9 * whole**2).all(axis=0))
    return probe[np.concatenate(held)], simplex[np.concatenate(held)]
