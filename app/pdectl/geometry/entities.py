"""Facets and measures of first-order cells, in Basix's numbering."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import combinations, product
from math import factorial

import numpy as np

from pdectl.runtime.parallel import Array

DIMENSION = {
    "point": 0,
    "interval": 1,
    "triangle": 2,
    "quadrilateral": 2,
    "tetrahedron": 3,
    "hexahedron": 3,
    "prism": 3,
    "pyramid": 3,
}
FACET_TYPE = {
    "interval": "point",
    "triangle": "interval",
    "quadrilateral": "interval",
    "tetrahedron": "triangle",
    "hexahedron": "quadrilateral",
}
FACETS: dict[str, list[list[int]]] = {
    "interval": [[0], [1]],
    "triangle": [[1, 2], [0, 2], [0, 1]],
    "quadrilateral": [[0, 1], [0, 2], [1, 3], [2, 3]],
    "tetrahedron": [[1, 2, 3], [0, 2, 3], [0, 1, 3], [0, 1, 2]],
    "hexahedron": [
        [0, 1, 2, 3],
        [0, 1, 4, 5],
        [0, 2, 4, 6],
        [1, 3, 5, 7],
        [2, 3, 6, 7],
        [4, 5, 6, 7],
    ],
    "prism": [[0, 1, 2], [0, 1, 3, 4], [0, 2, 3, 5], [1, 2, 4, 5], [3, 4, 5]],
    "pyramid": [[0, 1, 2, 3], [0, 1, 4], [0, 2, 4], [1, 3, 4], [2, 3, 4]],
}


def facet_corners(cell_type: str) -> Array:
    """(sides, corners): which of a cell's corners make each of its facets."""
    return np.array(FACETS[cell_type])


def outer_facets(cell_type: str, cells: Array) -> tuple[Array, Array]:
    """The facets that only one cell has, as cells and their sides, ordered by cell."""
    keys = facet_keys(cell_type, cells)
    order = np.argsort(keys)
    keys = keys[order]
    starts = np.ones(len(keys) + 1, dtype=bool)
    np.not_equal(keys[1:], keys[:-1], out=starts[1:-1])
    owners, sides = np.divmod(np.sort(order[starts[:-1] & starts[1:]]), len(FACETS[cell_type]))
    return owners, sides


def facet_keys(cell_type: str, cells: Array) -> Array:
    """An integer for each side of each cell, cell by cell; equal where two share a facet."""
    if cells.max(initial=0) < 2**31:  # Half the bytes to move.
        cells = cells.astype(np.int32, copy=False)
    return node_set_keys([cells.take(at, axis=1).ravel() for at in facet_corners(cell_type).T])


def node_set_keys(columns: Sequence[Array]) -> Array:
    """An integer for each row of a table of nodes, equal where two rows hold the same nodes.

    Sorting these is many times faster than sorting rows. Keys of separate calls do not compare.
    """
    ordered = list(columns)
    for i, j in combinations(range(len(ordered)), 2):
        a, b = ordered[i], ordered[j]
        ordered[i], ordered[j] = np.minimum(a, b), np.maximum(a, b)
    base = int(ordered[-1].max(initial=0)) + 1
    keys = ordered[0].astype(np.int64)
    for column in ordered[1:]:
        if (int(keys.max(initial=0)) + 1) * base >= 2**63:
            keys = np.unique(keys, return_inverse=True)[1]
        keys *= base
        keys += column
    return keys


def measures(cell_type: str, corner_points: Array) -> Array:
    """Length, area or volume of each cell in (cells, corners, gdim); 1 for a point."""
    dim = DIMENSION[cell_type]
    if dim == 0:
        return np.ones(len(corner_points))
    if corner_points.shape[1] == dim + 1:
        return np.abs(_spanned(corner_points[:, 1:] - corner_points[:, :1])) / factorial(dim)
    # Two Gauss points an axis are exact, except for the square root in a warped facet's area.
    nodes, weights = np.polynomial.legendre.leggauss(2 if corner_points.shape[2] == dim else 4)
    total = np.zeros(len(corner_points))
    jacobians = _jacobians(corner_points, dim, (nodes + 1) / 2)
    for weight, jacobian in zip(product(weights / 2, repeat=dim), jacobians, strict=True):
        total += np.prod(weight) * jacobian
    return np.abs(total)


def corner_jacobians(cell_type: str, corner_points: Array) -> Array:
    """Signed Jacobian determinants: (cells, 1) for simplices, otherwise (cells, corners)."""
    dim = DIMENSION[cell_type]
    if corner_points.shape[1] == dim + 1:
        return _spanned(corner_points[:, 1:] - corner_points[:, :1])[:, None]
    return np.stack(list(_jacobians(corner_points, dim, np.array([0.0, 1.0]))), axis=1)


def _jacobians(corner_points: Array, dim: int, abscissae: Array) -> Iterator[Array]:
    """The multilinear map's determinant at each point of a tensor grid."""
    upper = (np.arange(2**dim)[None, :] >> np.arange(dim)[:, None]) & 1 == 1
    local = corner_points - corner_points[:, :1]
    for point in product(abscissae, repeat=dim):
        position = np.array(point)[:, None]
        factors = np.where(upper, position, 1 - position)
        others = np.array([np.delete(factors, axis, 0).prod(axis=0) for axis in range(dim)])
        yield _spanned((np.where(upper, 1.0, -1.0) * others) @ local)


def _spanned(edges: Array) -> Array:
    """The measure that (n, dim, gdim) edge vectors span, with its sign where dim is gdim."""
    first, last = edges[:, 0], edges[:, -1]
    result: Array
    match edges.shape[1:]:
        case (1, 1):
            result = first[:, 0]
        case (1, _):
            result = np.linalg.norm(first, axis=1)
        case (2, 2):
            result = first[:, 0] * last[:, 1] - first[:, 1] * last[:, 0]
        case (2, 3):
            result = np.linalg.norm(np.cross(first, last), axis=1)
        case _:
            result = np.einsum("ij,ij->i", np.cross(first, edges[:, 1]), last)
    return result
