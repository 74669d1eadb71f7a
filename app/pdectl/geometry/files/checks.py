"""Refuses cells that no equation can be solved on, and says where they are."""

from __future__ import annotations

import numpy as np

from pdectl.geometry.entities import DIMENSION, corner_jacobians, facet_corners, facet_keys
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import Array

_FLAT = 1e-9
"""A mesh is flat along an axis when it is this thin, relative to its size."""
_NO_VOLUME = 1e-13
"""Relative to the cell's own bounding box, so that thin layers and graded meshes pass."""
_MEASURE = {1: "length", 2: "area", 3: "volume"}
_MIRROR = {
    "interval": [1, 0],
    "triangle": [0, 2, 1],
    "quadrilateral": [0, 2, 1, 3],
    "tetrahedron": [0, 2, 1, 3],
    "hexahedron": [0, 2, 1, 3, 4, 6, 5, 7],
}


def spanning_axes(points: Array, dim: int) -> list[int] | None:
    """The ``dim`` axes along which the points vary. None where there are more than that."""
    extent = np.ptp(points, axis=0)
    varying = extent > _FLAT * extent.max()
    if varying.sum() > dim:
        return None
    return sorted(np.argsort(~varying, kind="stable")[:dim].tolist())


def lacking_cells(dim: int) -> InputError:
    have, want, group = (
        ("lines", "surface", "Surface") if dim == 1 else ("faces", "volume", "Volume")
    )
    return InputError(
        f"is a {'line' if dim == 1 else 'surface'} mesh: it has {have}, but no {want} cells. "
        f"In Gmsh, mesh it in {dim + 1}D and add a Physical {group}, since only the elements in "
        "groups are saved. A file of facet tags belongs under mesh.facets, and a flat mesh must "
        "lie along the coordinate axes"
    )


def jacobian_signs(cell_type: str, points: Array, cells: Array) -> Array:
    """-1, 0 or 1 at each corner of each cell; one column for simplices."""
    signs = []
    for start in range(0, len(cells), 2**14):  # In pieces that stay in the cache.
        corners = points.take(cells[start : start + 2**14].T, axis=0)
        box = np.ptp(corners, axis=0)
        # Coordinates far from the origin carry larger rounding errors.
        noise = _NO_VOLUME * box + 4 * np.spacing(np.abs(corners[0]))
        least = np.prod(box + noise, axis=1) - np.prod(box, axis=1)
        jacobians = corner_jacobians(cell_type, corners.transpose(1, 0, 2))
        signs.append((np.sign(jacobians) * (np.abs(jacobians) > least[:, None])).astype(np.int8))
    return np.concatenate(signs)


def oriented(cell_type: str, points: Array, cells: Array) -> Array:
    """The cells, each with a positive Jacobian."""
    signs = jacobian_signs(cell_type, points, cells)
    positive, negative = (signs > 0).any(axis=1), (signs < 0).any(axis=1)
    without = f"without {_MEASURE[DIMENSION[cell_type]]}"
    _refuse(points, cells[~positive & ~negative], without)
    _refuse(points, cells[positive & negative], "that are twisted or not convex")
    if negative.any():
        cells = np.where(negative[:, None], cells[:, _MIRROR[cell_type]], cells)
    return cells


def checked_outer_facets(cell_type: str, points: Array, cells: Array) -> tuple[Array, Array]:
    """The outer facets of oriented cells, once it is clear that no two neighbours overlap.

    Seen from its two cells, an inner facet turns in opposite senses.
    """
    sides = len(facet_corners(cell_type))
    keys = facet_keys(cell_type, cells)
    order = np.argsort(keys)
    keys, sense = keys[order], _senses(cell_type, cells)[order]
    shared = keys[1:] == keys[:-1]
    overlap = shared & (sense[1:] == sense[:-1])
    overlap[1:] |= shared[1:] & shared[:-1]
    culprits = np.unique(order[1:][overlap] // sides)
    _refuse(points, cells[culprits], "that are inverted or overlap their neighbours")
    alone = ~(np.append(shared, False) | np.append(False, shared))
    owners, outer_sides = np.divmod(np.sort(order[alone]), sides)
    return owners, outer_sides


def _senses(cell_type: str, cells: Array) -> Array:
    """For each side of each cell, which way the order of its nodes turns about the outer normal."""
    senses = np.zeros((len(cells), len(facet_corners(cell_type))), dtype=bool)
    backwards = (0, 2, 4) if cell_type == "hexahedron" else (1, 3)
    columns = np.ascontiguousarray(cells.T)
    for side, corners in enumerate(facet_corners(cell_type)):
        nodes = [columns[corner] for corner in corners]
        if len(nodes) == 4:  # From the lowest node, is the lower neighbour the next or the last?
            ring = np.column_stack([nodes[0], nodes[1], nodes[3], nodes[2]])
            rows, lowest = np.arange(len(ring)), ring.argmin(axis=1)
            senses[:, side] = ring[rows, (lowest + 1) % 4] < ring[rows, lowest - 1]
        else:
            for later, node in enumerate(nodes):
                for earlier in nodes[:later]:
                    senses[:, side] ^= earlier > node
        senses[:, side] ^= side in backwards
    return senses.ravel()


def _refuse(points: Array, cells: Array, fault: str) -> None:
    if len(cells):
        where = ", ".join(f"{x:.6g}" for x in points[cells[0]].mean(axis=0))
        raise InputError(
            f"has cells {fault} ({len(cells)} of them, the first at ({where})): mesh it again"
        )
