"""What takes the vertex rule's place at degree 2.

An expression is sampled at the nodes of each cell or facet, which gives the Bernstein coefficients
bᵢ of its interpolant. The rule is  ∫ f φᵢ ≈ bᵢ ∫ φᵢ.  As at degree 1, its weights are positive and
it makes the mass diagonal. It serves bounds, Dirichlet controls and extremes, not the equation.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import basix
import numpy as np
import ufl
from ufl.algorithms import extract_type

from pdectl.algebra.pointwise import Pointwise
from pdectl.discrete.domain import Domain, Evaluate, Samples
from pdectl.discrete.space import Space
from pdectl.discrete.vertex_rule import CHUNK, ON_AXIS, Sites, span
from pdectl.geometry.points import spelled
from pdectl.geometry.quadratic.reference import Reference, reference
from pdectl.geometry.region import Region
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import Array, together


@dataclass(frozen=True, eq=False)
class Net(Sites):
    """All nodes of each entity, one entity after the other. The weights are ∫ φᵢ."""

    entity: Reference
    local: Array
    """Each site's place among the nodes of its cell."""

    def by_entity(self, values: Array | float) -> Array:
        return np.broadcast_to(values, self.nodes.shape).reshape(-1, self.entity.size)


class QuadraticDomain(Domain):
    degree = 2

    def net(self, region: Region) -> Net:
        key = ("net", region if region.cells is not None else None)
        return self._once(key, None, lambda: self._net(region))

    def sites_of(self, space: Space, component: int, region: Region) -> Sites:
        quadratic = space.degrees[component] == 2
        return self.net(region) if quadratic else super().sites_of(space, component, region)

    def dofs(self, space: Space, at: Sites, component: int = 0) -> Array:
        if not isinstance(at, Net):
            return super().dofs(space, at, component)
        return np.asarray(space.cell_dofs(component)[at.cells, at.local])

    def lookup(self, at: Sites, field: Any, component: int) -> Array:
        if isinstance(field, ufl.SpatialCoordinate) or not isinstance(at, Net):
            return super().lookup(at, field, component)
        space = self.space(field.function_space)
        values = field.x.array[self._entity_dofs(space, component, at)]
        if (degree := space.degrees[component]) < 2:
            values = values @ _basis(at.entity, degree).T
        return np.asarray(values.ravel())

    def sample(self, value: Any, region: Region, *, midpoints: bool = False) -> Samples:
        """The weights integrate the interpolant. Some are not positive."""
        if midpoints:
            return super().sample(value, region, midpoints=True)
        at = self.net(region)
        weights = (at.by_entity(at.weights) @ at.entity.to_coefficients).ravel()
        return self.sampled(value, replace(at, weights=weights))

    def coefficients(
        self, value: Any, space: Space, component: int, region: Region, *, limited: bool = False
    ) -> Samples:
        if space.degrees[component] < 2:
            return super().coefficients(value, space, component, region)
        at = self.net(region)
        values, entity = at.by_entity(self.sampled(value, at).values), at.entity
        with np.errstate(invalid="ignore"):
            # As differences, so that a constant comes back exactly.
            around = [values[:, row != 0] for row in entity.to_coefficients]
            rises = [
                (near - own[:, None]) @ row[row != 0]
                for near, own, row in zip(around, values.T, entity.to_coefficients, strict=True)
            ]
            found = values + np.stack(rises, axis=1)
            if limited or extract_type(ufl.as_ufl(value), ufl.classes.Condition):
                ends = (np.stack([f(x, axis=1) for x in around], axis=1) for f in (np.min, np.max))
                found = np.clip(found, *ends)  # The interpolant of a jump overshoots.
        return Samples(at, np.where(np.isfinite(found), found, values).ravel())

    def lumped(
        self,
        integrand: Pointwise,
        region: Region,
        spaces: Sequence[Space],
        evaluate: Evaluate,
        product: bool,
    ) -> Iterator[tuple[bool, list[Array], Array]]:
        at = self.net(region)
        entity, weights = at.entity, at.by_entity(at.weights)
        for arguments, sampled in evaluate(integrand, at).items():
            values, pairs = at.by_entity(sampled), zip(spaces, arguments, strict=True)
            parts = [(space, component) for space, (_, component) in pairs]
            dofs = [self._entity_dofs(*part, at) for part in parts]
            degrees = [space.degrees[component] for space, component in parts]
            if product:
                masses = self._once(
                    ("masses", at), None, lambda: self._masses(at.entity, at.points)
                )
                rows = _basis(entity, degrees[0]).T @ masses * values[:, None]
            else:
                rows = _rule(entity, weights, degrees[0] if parts else 0) * values[:, None]
            if len(parts) < 2:
                yield True, [each.ravel() for each in dofs], rows.sum(axis=2).ravel()
                continue
            entries = rows @ (entity.to_values if degrees[1] == 2 else _basis(entity, degrees[1]))
            i, j = (x.ravel() for x in np.broadcast_arrays(dofs[0][..., None], dofs[1][:, None]))
            kept = (np.abs(entries) > 1e-14 * np.abs(rows).max(axis=2, keepdims=True)).ravel()
            kept |= np.isnan(entries).ravel()
            for diagonal in (True, False):
                if (chosen := kept & ((i == j) == diagonal)).any() or diagonal:
                    yield diagonal, [i[chosen], j[chosen]], entries.ravel()[chosen]

    def _entity_dofs(self, space: Space, component: int, at: Net) -> Array:
        count = (1, at.entity.corners, at.entity.size)[degree := space.degrees[component]]
        cells, local = (at.by_entity(x)[:, :count] for x in (at.cells, at.local))
        return np.asarray(space.cell_dofs(component)[cells, local * (degree > 0)])

    def _net(self, region: Region) -> Net:
        grid, cell = self.grid, reference(self.grid.cell_type)
        entity, cells = reference(region.entity_type(grid)), region.members(grid)
        local = np.tile(np.arange(cell.size, dtype=np.int8), (len(cells), 1))
        local = (local if region.sides is None else cell.sides[region.sides]).ravel()
        cells = np.repeat(cells, entity.size)
        nodes = self.nodes.cells[cells, local]
        points = self.nodes.points[nodes]
        weights = [piece @ _tabulated(entity)[1] for piece in self._densities(entity, points)]
        return Net(nodes, cells, np.concatenate(weights).ravel(), points, entity, local)

    def _masses(self, entity: Reference, points: Array) -> Array:
        """∫ φᵢ Lⱼ over each entity, for Bernstein's φ and Lagrange's L."""
        table, bernstein, _ = _tabulated(entity)
        densities = np.concatenate(list(self._densities(entity, points)))
        return np.tensordot(densities, bernstein[:, :, None] * table[0][:, None], 1)

    def _densities(self, entity: Reference, points: Array) -> Iterator[Array]:
        """The weights of a Gauss rule on the entities with these nodes, some entities at a time."""
        (table, _, shares), grid = _tabulated(entity), self.grid
        places = points.reshape(-1, entity.size, grid.dim)
        for nodes in np.array_split(places, len(places) // CHUNK + 1):
            densities = np.ones((len(nodes), 1))
            if entity.cell_type != "point":
                densities = span(list(np.einsum("rqn,cnx->rxcq", table[1:], nodes, optimize=True)))
            if self.axisymmetric:
                least = ON_AXIS * np.abs(grid.points[:, 0]).max(initial=0)
                densities *= 2 * np.pi * (nodes[..., 0] @ table[0].T).clip(least)
            yield densities * shares


def domain_of(mesh: Any, degree: int, *, axisymmetric: bool = False) -> Domain:
    """For unknowns of up to this degree."""
    domain = (QuadraticDomain if degree == 2 else Domain)(mesh, axisymmetric=axisymmetric)
    if (nodes := domain.grid.curved) is None:
        return domain
    if degree < 2:
        raise InputError("Curved cells need a state of degree 2, or give a first-order mesh.")
    volumes = reference(domain.grid.cell_type).jacobians(nodes)
    with together(domain.comm):
        if len(folded := np.flatnonzero(volumes.min(axis=1) * volumes.max(axis=1) < 0)):
            place = spelled(nodes[folded[0]].mean(axis=0))
            raise InputError(f"The curved cell at {place} is folded: its Jacobian changes sign.")
    return domain


def _basis(entity: Reference, degree: int) -> Array:
    """The Bernstein coefficients of the basis functions of a degree."""
    return (np.ones((entity.size, 1)), entity.hats, np.eye(entity.size))[degree]


def _rule(entity: Reference, weights: Array, degree: int) -> Array:
    """(entities, test functions, nodes): the weight of each node's value."""
    if degree == 0:
        return np.asarray((weights @ entity.to_coefficients)[:, None])
    reading = entity.to_coefficients if degree == 2 else np.eye(entity.corners, entity.size)
    return np.asarray((weights @ _basis(entity, degree))[..., None] * reading)


@cache
def _tabulated(entity: Reference) -> tuple[Array, Array, Array]:
    """At a Gauss rule's points: Lagrange's basis with its slopes, Bernstein's, and the weights."""
    table, shares = np.ones((1, 1, 1)), np.ones(1)
    if entity.cell_type != "point":
        points, shares = map(np.asarray, basix.make_quadrature(basix.CellType[entity.cell_type], 5))
        table = entity.lagrange(points)
    return table, table[0] @ entity.to_values, shares
