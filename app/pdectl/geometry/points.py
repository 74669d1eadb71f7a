"""Interpolation of nodal values at given points."""

from __future__ import annotations

from functools import cache

import basix
import numpy as np
from dolfinx import geometry
from mpi4py import MPI
from scipy.sparse import csr_array

from pdectl.algebra import Matrix
from pdectl.geometry.fenics import GridMesh
from pdectl.geometry.grid import Grid
from pdectl.geometry.quadratic.nodes import nodes_of
from pdectl.geometry.quadratic.reference import reference
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import Array

SLACK = 1e-6
"""How far outside a cell a point may lie, as a share of the cell's size."""
BATCH = 64


def interpolation(grid: Grid, points: Array, degree: int = 1) -> Matrix:
    """One row a point, all on rank 0. A point on a partition border counts once.

    At degree 2 it takes Bernstein coefficients.
    """
    comm, own = grid.comm, nodes_of(grid, degree)
    points = np.atleast_2d(np.asarray(points, float))
    if points.shape[1] != grid.dim:
        raise InputError(f"A point has {points.shape[1]} coordinates; the mesh has {grid.dim}.")
    point, cell = _candidates(grid, points)
    weights = basis_at(grid, cell, points[point])
    outside = np.maximum(-np.nan_to_num(weights, nan=-1).min(axis=1), 0)

    nearest = np.full(len(points), np.inf)
    np.minimum.at(nearest, point, outside)
    comm.Allreduce(MPI.IN_PLACE, nearest, op=MPI.MIN)
    if np.any(nearest > SLACK):
        raise InputError(
            f"The point {spelled(points[np.argmax(nearest > SLACK)])} is outside the mesh."
        )
    best = outside == nearest[point]
    weights = weights if degree == 1 else reference(grid.cell_type).bernstein(weights)
    found = comm.gather((point[best], own.global_nodes[own.cells[cell[best]]], weights[best]))
    csr = csr_array((0, own.node_count))
    if found is not None:
        point, nodes, weights = map(np.concatenate, zip(*found, strict=True))
        first = np.unique(point, return_index=True)[1]
        starts = nodes.shape[1] * np.arange(len(points) + 1)
        entries = (weights[first].ravel(), nodes[first].ravel(), starts)
        csr = csr_array(entries, shape=(len(points), own.node_count))
    return Matrix.from_csr(comm, csr, own.owned).pruned()


def held(grid: Grid, points: Array) -> Array:
    """Those of the points that lie in this rank's cells."""
    point, cell = _candidates(grid, points)
    weights = np.nan_to_num(basis_at(grid, cell, points[point]), nan=-1)
    return np.asarray(points[np.unique(point[weights.min(axis=1) >= -SLACK])])


def closest(grid: Grid, points: Array) -> tuple[Array, Array]:
    """Of a straight mesh on one rank: each point's nearest cell, and its hat functions there.

    Beside the cell they are those of a point on it.
    """
    mesh, cells = GridMesh(grid), np.arange(len(grid.cells), dtype=np.int32)
    trees = geometry.bb_tree(mesh, grid.dim), geometry.create_midpoint_tree(mesh, grid.dim, cells)
    padded = np.pad(points, ((0, 0), (0, 3 - grid.dim)))
    cells = geometry.compute_closest_entity(*trees, mesh, padded)
    hats = np.maximum(basis_at(grid, cells, points), 0)
    return cells, hats / hats.sum(axis=1, keepdims=True)


@cache
def mean_rule(cell_type: str, along: int) -> tuple[Array, Array]:
    """Gauss's, with so many points an axis: the hat functions there, and weights of sum 1."""
    cell = basix.CellType[cell_type]
    points, weights = basix.make_quadrature(cell, 2 * along - 1, basix.QuadratureType.gauss_jacobi)
    element = basix.create_element(basix.ElementFamily.P, cell, 1)
    return element.tabulate(0, np.asarray(points))[0, ..., 0], np.asarray(weights) / np.sum(weights)


def spelled(point: Array) -> str:
    return "(" + ", ".join(f"{x:.6g}" for x in point) + ")"


def _candidates(grid: Grid, points: Array) -> tuple[Array, Array]:
    """Pairs of a point and a cell whose bounding box holds it."""
    cells, boxes = np.arange(len(grid.cells)), np.zeros((2, 0, len(grid.cells)))
    for axis in range(grid.dim):
        along = grid.points[:, axis][grid.cells[cells].T if axis else grid.cells.T]
        if grid.curved is not None:
            along = reference(grid.cell_type).to_coefficients @ grid.curved[cells, :, axis].T
        low, high = np.minimum.reduce(list(along)), np.maximum.reduce(list(along))
        box = np.stack([low - SLACK * (high - low), high + SLACK * (high - low)])
        ordered = np.sort(points[:, axis])
        hit = np.searchsorted(ordered, box[0]) < np.searchsorted(ordered, box[1], side="right")
        cells, boxes = cells[hit], np.concatenate([boxes[..., hit], box[:, None, hit]], axis=1)

    pairs = []
    order = np.argsort(points[:, 0])
    for batch in np.array_split(order, -(-len(points) // BATCH)):
        chosen = points[batch, :, None]
        near = np.flatnonzero(
            (boxes[0] <= chosen.max(0)).all(0) & (boxes[1] >= chosen.min(0)).all(0)
        )
        inside = (boxes[0][:, near] <= chosen) & (chosen <= boxes[1][:, near])
        point, cell = np.nonzero(inside.all(axis=1))
        pairs.append((batch[point], cells[near[cell]]))
    point, cell = map(np.concatenate, zip(*pairs, strict=True))
    return point, cell


def basis_at(grid: Grid, cells: Array, points: Array) -> Array:
    """Each cell's basis functions at its point, by Newton's method on the cell's map."""
    element = basix.create_element(basix.ElementFamily.P, basix.CellType[grid.cell_type], 1)
    if len(cells) == 0:
        return np.zeros((0, element.dim))
    nodes = grid.points[grid.cells[cells]] if grid.curved is None else grid.curved[cells]
    shape = basix.create_element(element.family, element.cell_type, 1 + (grid.curved is not None))
    nodes, within = nodes - points[:, None], np.tile(element.points.mean(axis=0), (len(cells), 1))
    for _ in range(1 if shape.dim == grid.dim + 1 else 12):
        table = shape.tabulate(1, within)[..., 0]
        miss = np.einsum("nc,ncx->nx", table[0], nodes)
        jacobian = np.einsum("rnc,ncx->nxr", table[1:], nodes)
        within = np.clip(
            within - (step := (np.linalg.pinv(jacobian) @ miss[..., None])[..., 0]), -1, 2
        )
    hats = element.tabulate(0, within)[0, ..., 0]
    if grid.curved is not None:  # A point beside a curved cell may have no place in it at all.
        hats[np.abs(step).max(axis=1) > SLACK] = np.nan
    return np.asarray(hats)
