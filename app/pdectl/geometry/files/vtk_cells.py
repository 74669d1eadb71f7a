"""The cells of a VTK grid. VTK itself says where their nodes lie."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pdectl.geometry.entities import DIMENSION
from pdectl.geometry.files.layouts import (
    CORNERS,
    RINGS,
    VTK_EDGES,
    Layout,
    as_in_gmsh,
    up_to_quadratic,
)
from pdectl.geometry.files.raw import Block
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import Array

_TYPES = {
    "point": (1,),
    "interval": (3, 21, 35, 68, 75),
    "triangle": (5, 22, 34, 69, 76),
    "quadrilateral": (9, 23, 28, 30, 70, 77),
    "tetrahedron": (10, 24, 71, 78),
    "hexahedron": (12, 25, 29, 33, 72, 79),
    "prism": (13, 26, 31, 32, 73, 80),
    "pyramid": (14, 27, 37, 74, 81),
}
_KINDS = {code: kind for kind, codes in _TYPES.items() for code in codes}
_IN_BASIX_ORDER = {8: "quadrilateral", 11: "hexahedron"}
_CHAINS = {2: ("point", 1), 4: ("interval", 2), 6: ("triangle", 3)}
_EMPTY, _POLYGON, _BEZIER = 0, 7, range(75, 81)
GHOSTS, DUPLICATE, _HIDDEN = "vtkGhostType", 1, 32


def cell_blocks(grid: Any, index: Array) -> Iterator[Block]:
    """``index`` leads from the grid's points to the mesh's."""
    for code, cells, nodes in _like_cells(grid):
        block = _block(grid, code, int(cells[0]), index[nodes])
        rows = np.repeat(cells, len(block.nodes) // len(cells))
        arrays = {name: np.asarray(values)[rows] for name, values in grid.cell_data.items()}
        yield replace(block, data=arrays)


def without_bezier(grid: Any) -> Any:
    """With the places and values at the cells' nodes, where it had Bézier control points."""
    if not np.isin(grid.celltypes, _BEZIER).any():
        return grid
    rational = grid.GetPointData().GetRationalWeights()
    weights = np.ones(grid.n_points) if rational is None else np.array(rational, float)
    grid.GetPointData().SetRationalWeights(None)
    fields = {name: x for name, x in grid.point_data.items() if x.dtype.kind == "f"}
    control = [np.array(x, float) for x in (grid.points, *fields.values())]
    nodal = [x.copy() for x in control]
    for code, cells, nodes in _like_cells(grid):
        if code in _BEZIER:
            shares = _basis_at_nodes(grid.GetCell(cells[0])) * weights[nodes][:, None]
            shares /= shares.sum(axis=2, keepdims=True)
            for given, values in zip(control, nodal, strict=True):
                values[nodes] = np.einsum("cij,cj...->ci...", shares, given[nodes])
    grid.points = nodal[0]
    grid.point_data.update(dict(zip(fields, nodal[1:], strict=True)))
    return grid


def _basis_at_nodes(cell: Any) -> Array:
    count = cell.GetNumberOfPoints()
    basis = np.zeros((count, count))
    for row, place in zip(basis, _places(cell), strict=True):
        cell.InterpolateFunctions(place, row)
    return basis


def _like_cells(grid: Any) -> Iterator[tuple[int, Array, Array]]:
    """The cells of each type and size, with their points. Ghosts are left out."""
    from vtkmodules.util.numpy_support import vtk_to_numpy

    if not grid.n_cells:
        return
    types, starts = np.asarray(grid.celltypes), vtk_to_numpy(grid.GetCells().GetOffsetsArray())
    if len(types) != grid.n_cells:
        raise InputError("lacks the types of its cells, so it is cut off")
    ghosts = np.asarray(grid.cell_data.get(GHOSTS, 0)).astype(int) & (DUPLICATE | _HIDDEN)
    shapes = np.where(ghosts, _EMPTY, np.diff(starts) * 256 + types)
    for shape in np.unique(shapes[shapes % 256 != _EMPTY]).tolist():
        (width, code), cells = divmod(shape, 256), np.flatnonzero(shapes == shape)
        yield code, cells, grid.cell_connectivity[starts[cells, None] + np.arange(width)]


def _block(grid: Any, code: int, first: int, nodes: Array) -> Block:
    if code in _IN_BASIX_ORDER:
        return Block(_IN_BASIX_ORDER[code], nodes)
    if code in _CHAINS:
        kind, width = _CHAINS[code]
        return Block(kind, sliding_window_view(nodes, width, axis=1).reshape(-1, width).copy())
    if code == _POLYGON and nodes.shape[1] in (3, 4):
        return Block.from_file("triangle" if nodes.shape[1] == 3 else "quadrilateral", nodes)
    if code not in _KINDS:
        name = {_POLYGON: "polygon", 42: "polyhedron"}.get(code, f"type {code}")
        raise InputError(f"has {name} cells: apply ParaView's Tetrahedralize filter, and save that")
    kind = _KINDS[code]
    if nodes.shape[1] <= CORNERS[kind] or DIMENSION[kind] < 2:
        return Block.from_file(kind, nodes)
    if code == _TYPES[kind][0]:  # The linear type, with more nodes than it should have.
        return Block.from_file(kind, nodes, as_in_gmsh(kind, nodes.shape[1]))
    if kind == "pyramid":  # Its reference cell is a collapsed cube.
        return Block.from_file(kind, nodes, up_to_quadratic(kind, nodes.shape[1]))
    return Block.from_file(kind, nodes, _layout(kind, _places(grid.GetCell(first))))


def _layout(kind: str, places: Array) -> Layout:
    """From the nodes' places in the reference cell: the degree may differ between the axes."""
    chains = []
    for start, end in (map(int, pair) for pair in VTK_EDGES[kind].split()):
        spokes, edge = places - places[start], places[end] - places[start]
        on_edge = np.flatnonzero(np.abs(np.cross(spokes, edge)).max(axis=1) < 1e-9)
        chains.append(on_edge[np.argsort(spokes[on_edge] @ edge)].tolist())
    return Layout(RINGS[kind], chains)


def _places(cell: Any) -> Array:
    return np.reshape(cell.GetParametricCoords(), (-1, 3))
