"""The field −diffusion ∇state, at the middle of each cell, so that it keeps its jumps."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import basix
import numpy as np
import ufl

from pdectl.algebra.pointwise import Pointwise
from pdectl.discrete.domain import Domain
from pdectl.discrete.vertex_rule import CHUNK
from pdectl.geometry.grid import Grid
from pdectl.runtime.parallel import Array


class Flux:
    def __init__(self, domain: Domain, diffusion: Any, state: Any) -> None:
        self._domain, self._state = domain, state
        self._entries = {
            index: Pointwise(diffusion[index] if index else diffusion)
            for index in np.ndindex(diffusion.ufl_shape)
        }

    def __call__(self) -> Array:
        """(cells, dim), for the values that the state and the data hold."""
        grid, degree = self._domain.nodes, self._domain.degree
        flux = np.zeros((len(grid.cells), grid.dim))
        for cells, gradient in _gradients(grid, degree, self._state.x.array):
            for index, entry in self._entries.items():
                k = self._at_middles(entry, cells)
                if index:
                    flux[cells, index[0]] -= k * gradient[index[1]]
                else:
                    flux[cells] = -(k * gradient).T
        return flux

    def _at_middles(self, entry: Pointwise, cells: slice) -> Any:
        grid = self._domain.grid

        def lookup(field: Any, component: int) -> Array:
            if isinstance(field, ufl.SpatialCoordinate):
                return np.asarray(grid.points[grid.cells[cells], component].mean(axis=1))
            dofs = field.function_space.dofmap.list[cells]
            return np.asarray(field.x.array[dofs].mean(axis=1))

        return entry(lookup).get((), 0.0)


def _gradients(grid: Grid, degree: int, values: Array) -> Iterator[tuple[slice, Array]]:
    """(dim, cells) for some cells at a time, by Cramer's rule. The values are the nodes'."""
    cell = basix.CellType[grid.cell_type]
    element = basix.create_element(basix.ElementFamily.P, cell, degree)
    middle = basix.geometry(cell).mean(axis=0, keepdims=True)
    slopes = element.tabulate(1, middle)[1:, 0, :, 0]
    table = np.vstack([grid.points.T, values])
    for start in range(0, len(grid.cells), CHUNK):
        cells = slice(start, min(start + CHUNK, len(grid.cells)))
        changes = slopes @ np.take(table, grid.cells[cells].T, axis=1)
        edges, rises = changes[:-1].swapaxes(0, 1), changes[-1]
        normals = _normals(edges)
        volume = np.einsum("in,in->n", edges[0], normals[0])
        yield cells, np.einsum("kn,kin->in", rises, normals) / volume


def _normals(edges: Array) -> Array:
    """For each of the (edges, dim, cells), the vector at right angles to all the others."""
    if len(edges) == 1:
        return np.ones_like(edges)
    if len(edges) == 2:
        (a, b), (c, d) = edges
        return np.array([[d, -c], [-b, a]])
    pairs = ((edges[k - 2], edges[k - 1]) for k in range(3))
    return np.array(
        [[a[i - 2] * b[i - 1] - a[i - 1] * b[i - 2] for i in range(3)] for a, b in pairs]
    )
