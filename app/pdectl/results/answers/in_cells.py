"""Fluxes and stresses, at the middle of each cell, so that they keep their jumps."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import basix.ufl
import numpy as np
import ufl
from ufl.algorithms import expand_derivatives, extract_type

from pdectl.algebra.pointwise import Pointwise
from pdectl.discrete.bounds import components
from pdectl.discrete.domain import Domain
from pdectl.discrete.vertex_rule import CHUNK
from pdectl.geometry.region import Region
from pdectl.runtime.parallel import Array


class InCells:
    """An expression that may hold first derivatives. It is zero outside a region."""

    def __init__(self, domain: Domain, value: Any, region: Region) -> None:
        self._domain, self._members = domain, region.cells
        value = expand_derivatives(value)
        slopes = extract_type(value, ufl.classes.Grad)
        stand_ins = {x: _stand_in(domain.mesh, x) for x in slopes}
        self._sloped = {own: x.ufl_operands[0] for x, own in stand_ins.items()}
        self._parts = [Pointwise(x) for x in components(ufl.replace(value, stand_ins))]

    def __call__(self) -> Array:
        """(cells, components), for the values that the state and the data hold."""
        found = np.zeros((len(self._domain.grid.cells), len(self._parts)))
        for start in range(0, len(found), CHUNK):
            cells = slice(start, min(start + CHUNK, len(found)))
            lookup, slopes = partial(self._lookup, cells), cache(partial(self._slopes, cells))
            for number, part in enumerate(self._parts):
                found[cells, number] = part(partial(lookup, slopes)).get((), 0.0)
        if self._members is not None:
            found[~np.isin(np.arange(len(found)), self._members)] = 0
        return found

    def _lookup(
        self, cells: slice, slopes: Callable[[Any, int], Array], field: Any, component: int
    ) -> Array:
        grid = self._domain.grid
        if isinstance(field, ufl.SpatialCoordinate):
            return np.asarray(grid.points[grid.cells[cells], component].mean(axis=1))
        if field in self._sloped:
            own, axis = divmod(component, grid.dim)
            return np.asarray(slopes(self._sloped[field], own)[axis])
        values = self._values(cells, field, component)
        return np.asarray(_middle(grid.cell_type, values.shape[0])[0] @ values)

    def _values(self, cells: slice, field: Any, component: int) -> Array:
        """(nodes of a cell, cells)."""
        dofs = self._domain.space(field.function_space).cell_dofs(component)[cells]
        return np.asarray(field.x.array[dofs.T])

    def _slopes(self, cells: slice, field: Any, component: int) -> Array:
        """(dim, cells), by Cramer's rule."""
        grid, values = self._domain.nodes, self._values(cells, field, component)
        points = np.take(grid.points.T, grid.cells[cells].T, axis=1)
        edges = (_middle(grid.cell_type, points.shape[1])[1:] @ points).swapaxes(0, 1)
        rises, normals = _middle(grid.cell_type, len(values))[1:] @ values, _normals(edges)
        volume = np.einsum("in,in->n", edges[0], normals[0])
        return np.asarray(np.einsum("kn,kin->in", rises, normals) / volume)


def _stand_in(mesh: Any, gradient: Any) -> Any:
    element = basix.ufl.element("DG", mesh.basix_cell(), 0, shape=gradient.ufl_shape)
    return ufl.Coefficient(ufl.FunctionSpace(mesh.ufl_domain(), element))


@cache
def _middle(cell_type: str, nodes: int) -> Array:
    """The values and the slopes there of the Lagrange basis with so many nodes."""
    cell = basix.CellType[cell_type]
    degree = 0 if nodes == 1 else 1 + (nodes > len(basix.geometry(cell)))
    element = basix.create_element(basix.ElementFamily.P, cell, degree, discontinuous=not degree)
    return np.asarray(
        element.tabulate(1, basix.geometry(cell).mean(axis=0, keepdims=True))[:, 0, :, 0]
    )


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
