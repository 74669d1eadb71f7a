"""Quadrature in NumPy, with the gradients of functions and the edges' bubbles.

Nothing is compiled. Arrays are (points, entities), or broadcast to that.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import basix
import numpy as np
import ufl

from pdectl.discrete.domain import Domain
from pdectl.discrete.space import degree_of, kind_of
from pdectl.discrete.vertex_rule import corner_weights, revolved_weights, span
from pdectl.geometry.grid import Grid
from pdectl.geometry.region import Region
from pdectl.runtime.parallel import Array

CHUNK = 2**15
"""Points at a time, so that the temporaries stay in the cache."""
INWARDS = 1e-11
"""A point moves this far into its cell, so that it sees its own side of a jump in the data."""


@dataclass(frozen=True, eq=False)
class Rule:
    """On the reference cell, or on one of its sides. Tables are (1 + dim, points, functions):
    the values, then the derivatives."""

    cell: Any
    entity: str
    points: Array
    weights: Array
    tangents: Array
    """Of the cell or the side."""

    @cached_property
    def hats(self) -> Array:
        return self.table(_lagrange(self.cell, 1))

    @cached_property
    def bubbles(self) -> Array:
        """One for each edge: quadratic along it, 1 in its middle and 0 on all others."""
        corners, edges = basix.geometry(self.cell), basix.topology(self.cell)[1]
        element = _lagrange(self.cell, 2)
        if len(corners) > corners.shape[1] + 1:
            variants = basix.LagrangeVariant.legendre, basix.DPCVariant.legendre
            element = basix.create_element(basix.ElementFamily.serendipity, self.cell, 2, *variants)
        dofs = np.ravel(element.entity_dofs[1])
        peaks = element.tabulate(0, corners[edges].mean(axis=1))[0, np.arange(len(dofs)), dofs, 0]
        return np.asarray(self.table(element)[..., dofs] / peaks)

    @cache  # noqa: B019  # Rules are few, and kept anyway.
    def products(self, test: int, trial: int, *, summed: bool) -> Array:
        """Of two of the bubbles' tables and the weights: (points or 1, functions, functions)."""
        each = np.einsum("p,pi,pj->pij", self.weights, self.bubbles[test], self.bubbles[trial])
        return np.asarray(each.sum(axis=0, keepdims=True) if summed else each)

    def table(self, element: Any) -> Array:
        return np.asarray(element.tabulate(1, self.points)[..., 0])


@cache
def _lagrange(cell: Any, degree: int) -> Any:
    return basix.create_element(basix.ElementFamily.P, cell, degree)


@cache
def _rule(cell_type: str, side: int | None, degree: int) -> Rule:
    """At the nodes of that degree: the vertex rule, or Simpson's and its like."""
    cell = entity = basix.CellType[cell_type]
    corners = basix.geometry(cell)
    dim = corners.shape[1]
    if side is not None:
        corners = corners[basix.topology(cell)[dim - 1][side]]
        entity, dim = basix.cell.subentity_types(cell)[dim - 1][side], dim - 1
    tangents = corners[[1, 2, 3 if len(corners) == 4 else 4][:dim]] - corners[0]
    if dim == 0:
        return Rule(cell, entity.name, corners, np.ones(1), tangents)
    element = _lagrange(entity, degree)
    gauss, weights = map(np.asarray, basix.make_quadrature(entity, degree))
    weights = weights @ element.tabulate(0, gauss)[0, ..., 0]
    used = np.abs(weights) > 1e-12
    points = corners[0] + element.points[used] @ tangents
    points += INWARDS * (degree - 1) * (corners.mean(axis=0) - points)
    return Rule(cell, entity.name, points, weights[used], tangents)


def batches(grid: Grid, region: Region) -> Iterator[tuple[Array, int | None]]:
    """The region's cells in chunks, each with the one side that is meant."""
    members = region.members(grid)
    size = CHUNK // len(_rule(grid.cell_type, None, 2).weights)
    for side in [None] if region.sides is None else np.unique(region.sides).tolist():
        cells = members if side is None else members[region.sides == side]
        for start in range(0, len(cells), size):
            yield cells[start : start + size], side


class Points:
    """A rule's points in some cells. ``sizes`` are the weights over those of the rule."""

    def __init__(
        self,
        domain: Domain,
        cells: Array,
        side: int | None,
        degree: int = 2,
        bulges: Array | None = None,
    ) -> None:
        grid = domain.grid
        self.grid, self.cells, self.side = grid, cells, side
        self._known: dict[tuple[Any, int], Array] = {}
        self.rule = rule = _rule(grid.cell_type, side, degree)
        self.nodes = np.take(grid.cells, cells, axis=0).T.astype(np.intp, order="C")
        self._corners = np.stack([axis[self.nodes] for axis in grid.points.T])
        self.affine = len(self.nodes) == grid.dim + 1 and bulges is None
        self._slopes = rule.hats[1:, : 1 if self.affine else None]
        self.jacobian = self._slopes @ self._corners[:, None]
        """[axis, reference axis]."""
        self._shift = np.zeros((grid.dim, 1, 1))
        if bulges is not None:
            self._shift = rule.bubbles[0] @ bulges.T
            self.jacobian += rule.bubbles[1:] @ bulges.T[:, None]
        tangents = list(self.jacobian.swapaxes(0, 1))
        if side is not None:
            tangents = [np.tensordot(along, self.jacobian, (0, 1)) for along in rule.tangents]
        self.sizes = span(tangents) if tangents else np.ones((1, len(cells)))
        if degree == 1 and (domain.axisymmetric or not self.affine):
            lumped = revolved_weights if domain.axisymmetric else corner_weights
            corners = self.nodes[rule.hats[0].argmax(axis=1)].T
            self.sizes = (lumped(rule.entity, grid.points, corners) / rule.weights).T
        elif domain.axisymmetric:
            self.sizes = 2 * np.pi * self._coordinate(0) * self.sizes

    @cached_property
    def inverse(self) -> Array:
        """Of the Jacobian: [reference axis, axis]."""
        J = self.jacobian
        if len(J) == 1:
            return np.asarray(1 / J)
        if len(J) == 2:
            rows = np.array([[J[1, 1], -J[0, 1]], [-J[1, 0], J[0, 0]]])
        else:
            cofactors = [
                J[i - 2, r - 2] * J[i - 1, r - 1] - J[i - 1, r - 2] * J[i - 2, r - 1]
                for r, i in np.ndindex(3, 3)
            ]
            rows = np.reshape(cofactors, J.shape)
        return np.asarray(rows / (rows[0] * J[:, 0]).sum(axis=0))

    def integral(self, values: Array | float) -> Array:
        """Over each entity."""
        return np.asarray(self.weighted(np.ones((1, len(self.rule.weights))), values)[0])

    def weighted(self, functions: Array, values: Array | float) -> Array:
        """The integrals of the values times each of the (functions, points)."""
        values, weights = values * self.sizes, functions * self.rule.weights
        return np.asarray(
            weights @ values if len(values) > 1 else weights.sum(1, keepdims=True) * values
        )

    def nodal(self, values: Array) -> list[Array]:
        """From values at the grid's nodes: the function, then its reference derivatives."""
        at_corners = values[self.nodes]
        return [self.rule.hats[0] @ at_corners, *(self._slopes @ at_corners)]

    def look_up(self, quantity: Any, component: int) -> Array:
        """One flat component of a Function, of its gradient, or of a geometric quantity."""
        if (key := (quantity, component)) not in self._known:
            self._known[key] = self._evaluated(quantity, component)
        return self._known[key]

    def _coordinate(self, axis: int) -> Array:
        return np.asarray(self.rule.hats[0] @ self._corners[axis] + self._shift[axis])

    def _evaluated(self, quantity: Any, component: int) -> Array:
        if isinstance(quantity, ufl.SpatialCoordinate):
            return self._coordinate(component)
        if isinstance(quantity, ufl.JacobianInverse):
            return np.asarray(self.inverse[divmod(component, self.grid.dim)])
        if isinstance(quantity, ufl.FacetNormal):
            outward = basix.cell.facet_outward_normals(self.rule.cell)[self.side]
            normal = np.tensordot(outward, self.inverse, (0, 0))
            return np.asarray(normal[component] / np.linalg.norm(normal, axis=0))
        if isinstance(quantity, ufl.classes.Grad):
            component, axis = divmod(component, self.grid.dim)
            table, dofs = self._expansion(quantity.ufl_operands[0], component)
            slopes = self._slopes if table is self.rule.hats else table[1:]
            return np.asarray((self.inverse[:, axis] * (slopes @ dofs)).sum(axis=0))
        table, dofs = self._expansion(quantity, component)
        return np.asarray(table[0] @ dofs)

    def _expansion(self, function: Any, component: int) -> tuple[Array, Array]:
        space = function.function_space
        kind, width = kind_of(space), space.dofmap.index_map_bs
        dofs = function.x.array[component::width][np.take(space.dofmap.list, self.cells, axis=0).T]
        if kind in ("cellwise", "real"):
            return np.eye(self.grid.dim + 1, 1)[:, None], dofs
        linear = degree_of(space) == 1
        return self.rule.hats if linear else self.rule.table(space.element.basix_element), dofs
