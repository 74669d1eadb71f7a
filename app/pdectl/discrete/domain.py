"""A mesh with what its forms share: spaces, regions and the vertex rule's sites."""

from __future__ import annotations

import zlib
from collections import deque
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import dolfinx
import numpy as np
import ufl
from dolfinx import fem

from pdectl.algebra import Matrix
from pdectl.algebra.communicator import keep_copy
from pdectl.algebra.pointwise import Pointwise, Terms
from pdectl.discrete.facets import tagged
from pdectl.discrete.space import Space, degree_of, kind_of
from pdectl.discrete.vertex_rule import Sites, check_section, sites
from pdectl.geometry.fenics import grid_of
from pdectl.geometry.quadratic.nodes import elevation, nodes_of
from pdectl.geometry.region import Region
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import Array, anywhere

type Evaluate = Callable[[Pointwise, Sites], Terms]

KEPT_SITES = 12


@dataclass(frozen=True, eq=False)
class Samples:
    """An expression's values at the vertices of a region."""

    sites: Sites
    values: Array


class Domain:
    degree = 1

    def __init__(self, mesh: Any, *, axisymmetric: bool = False) -> None:
        self.mesh, self.grid, self.axisymmetric = mesh, grid_of(mesh), axisymmetric
        self.comm, self.nodes = self.grid.comm, nodes_of(self.grid, self.degree)
        keep_copy(self.comm)
        if axisymmetric:
            check_section(self.grid)
        self._known: dict[Hashable, tuple[Any, Any]] = {}
        self._recent: deque[Hashable] = deque()

    def space(self, space: Any) -> Space:
        return self._once(id(space._cpp_object), space, lambda: Space(space, self.grid))

    @cached_property
    def elevation(self) -> Matrix:
        """The matrix from a field of degree 1 to its coefficients, or values, of degree 2."""
        return elevation(self.grid)

    def indicator(self, cells: Region) -> Any:
        """1 in these cells, and 0 in the others."""
        inside = fem.Function(space := fem.functionspace(self.mesh, ("DG", 0)))
        inside.x.array[space.dofmap.list[cells.members(self.grid), 0]] = 1
        inside.x.scatter_forward()
        return inside

    def region(self, where: ufl.Measure | ufl.Integral) -> Region:
        kind, ids, data = where.integral_type(), where.subdomain_id(), where.subdomain_data()
        if isinstance(data, Region):
            return data
        if kind not in ("cell", "exterior_facet"):
            raise InputError(f"A measure of type {kind} is not supported here: use dx or ds.")
        return self._once((kind, ids, id(data)), data, lambda: self._tagged(kind, ids, data))

    def facets(self, where: ufl.Measure) -> Region:
        """Those of a ds or a dS. Unlike in an integral, a tag counts on inner and outer ones."""
        ids, tags = where.subdomain_id(), where.subdomain_data()
        if ids == "everywhere" or getattr(tags, "dim", None) != self.grid.dim - 1:
            return self.region(where)
        return tagged(self.grid, tags, np.ravel(ids).tolist())

    def sites(self, region: Region, fields: Sequence[Any] = (), *, merge: bool = True) -> Sites:
        """Sites at which each of the Functions ``fields`` has one value."""
        cellwise = [f for f in fields if merge and kind_of(f.function_space) == "cellwise"]

        def make() -> Sites:
            cells = region.members(self.grid)
            classes = np.zeros(len(cells), np.int32)
            for field in cellwise:
                space = self.space(field.function_space)
                values = field.x.array.reshape(-1, space.components)
                for column in values[space.dolfinx.dofmap.list[cells, 0]].T:
                    classes = _ranks(classes * len(cells) + _ranks(column))
            return sites(self.grid, region, classes if merge else None, revolved=self.axisymmetric)

        contents = tuple(sorted(zlib.crc32(field.x.array) for field in cellwise))
        key = (region if region.cells is not None else None, merge, contents)
        if contents and key not in self._known:
            # A cellwise control has new values in every step.
            self._recent.append(key)
            if len(self._recent) > KEPT_SITES:
                del self._known[self._recent.popleft()]
        return self._once(key, None, make)

    def sites_of(self, space: Space, component: int, region: Region) -> Sites:
        """Where the unknowns of one component are."""
        at = self.sites(region, merge=space.kind != "cellwise")
        corners = region.corners(self.grid).shape[1] if space.kind == "cellwise" else None
        return at.at_midpoints(corners) if corners else at

    def net(self, region: Region) -> Sites:
        """The nodes of each entity."""
        return self.sites(region, merge=False)

    def dofs(self, space: Space, at: Sites, component: int = 0) -> Array:
        """The local index of the value that a function has at each site."""
        if space.kind == "nodal":
            return np.asarray(space.node_dofs(component, 1)[at.nodes])
        return np.asarray(space.block * space.dolfinx.dofmap.list[at.cells, 0] + component)

    def can_evaluate(self, expression: Pointwise) -> bool:
        return expression.supported and all(
            space.mesh is self.mesh and kind_of(space) and degree_of(space) <= self.degree
            for space in (field.function_space for field in expression.coefficients)
        )

    def evaluate(self, expression: Pointwise, at: Sites) -> Terms:
        return expression(partial(self.lookup, at))

    def lookup(self, at: Sites, field: Any, component: int) -> Array:
        """The values of a Function or of the coordinates."""
        if isinstance(field, ufl.SpatialCoordinate):
            return at.points[:, component]
        dofs = self.dofs(self.space(field.function_space), at, component)
        return np.asarray(field.x.array[dofs])

    def sample(self, value: Any, region: Region, *, midpoints: bool = False) -> Samples:
        """With ``midpoints``, the coordinates in the scalar ``value`` are its entity's middle."""
        at = self.sites(region, self._pointwise(value).coefficients, merge=not midpoints)
        if midpoints:
            at = at.at_midpoints(region.corners(self.grid).shape[1])
        return self.sampled(value, at)

    def sampled(self, value: Any, at: Sites) -> Samples:
        values = self.evaluate(self._pointwise(value), at).get((), 0.0)
        return Samples(at, np.broadcast_to(np.asarray(values, float), at.nodes.shape))

    def coefficients(
        self, value: Any, space: Space, component: int, region: Region, *, limited: bool = False
    ) -> Samples:
        """What each entity makes of the scalar ``value``, for the unknowns of one component.

        ``limited`` keeps them within the range of the values at the nodes.
        """
        return Domain.sample(self, value, region, midpoints=space.kind == "cellwise")

    def lumped(
        self,
        integrand: Pointwise,
        region: Region,
        spaces: Sequence[Space],
        evaluate: Evaluate,
        product: bool,
    ) -> Iterator[tuple[bool, list[Array], Array]]:
        """By the vertex rule: whether some entries are diagonal, their indices and values."""
        merge = all(space.kind != "cellwise" for space in spaces)
        at = self.sites(region, integrand.coefficients, merge=merge)
        for arguments, values in evaluate(integrand, at).items():
            components = [component for _, component in arguments]
            dofs = [self.dofs(s, at, c) for s, c in zip(spaces, components, strict=True)]
            yield len(set(components)) == 1, dofs, values * at.weights

    def sample_cells(self, value: Any) -> Samples:
        """At each cell's midpoint, with nodal Functions taken at its first corner."""
        grid, cells = self.grid, np.arange(len(self.grid.cells))
        at = self._once(
            "cells", None, lambda: Sites(grid.cells[:, 0], cells, cells[:0], grid.midpoints())
        )
        values = self.evaluate(Pointwise(value), at).get((), 0.0)
        return Samples(at, np.broadcast_to(np.asarray(values, float), cells.shape))

    def means(
        self, space: Space, regions: Sequence[Region], value: Any, outside: float = 0.0
    ) -> Array:
        """For each unknown, the mean of the scalar ``value`` over its share of its region."""
        sums, weights, single = np.zeros((3, space.local))
        for component, region in enumerate(regions):
            samples = self.coefficients(value, space, component, region)
            dofs, at = self.dofs(space, samples.sites, component), samples.sites
            sums += np.bincount(dofs, at.weights * samples.values, space.local)
            weights += np.bincount(dofs, at.weights, space.local)
            single[dofs] = samples.values
        total, weight, one = space.collect(sums), space.collect(weights), single[space.unknowns]
        mean = np.divide(total, weight, out=np.full(space.size, outside), where=weight > 0)
        # A value that is the same all round comes back exactly.
        return np.where(np.abs(mean - one) <= 1e-15 * np.abs(one), one, mean)

    def node_sums(self, at: Sites, values: Array | float) -> Array:
        """The weighted sum of the sites' values at each owned node."""
        sums = np.bincount(at.nodes, at.weights * values, len(self.nodes.points))
        return self.nodes.collect(sums.astype(float))

    def node_values(self, space: Space, values: Array, *, exact: bool = True) -> Array:
        """A nodal space's values as an array of (owned nodes, components).

        Args:
            exact: Give the field's values. Otherwise its coefficients stand for them.
        """
        values, columns = space.to_values(values) if exact else values, []
        for degree, own, _ in space.fields:
            gather = space.gather(own)
            table = (gather @ values).reshape(-1, len(own))
            if degree < self.degree:
                inside = self.elevation @ gather.row_sums.reshape(table.shape) > 1 - 1e-9
                table = (self.elevation @ table) * inside
            columns.append(table)
        return np.hstack(columns)

    def _pointwise(self, value: Any) -> Pointwise:
        expression = self._once(("pointwise", value), None, lambda: Pointwise(ufl.as_ufl(value)))
        if not self.can_evaluate(expression):
            raise InputError(
                "A bound must be a number, or an expression without derivatives in the coordinates"
                f" and in Functions of degree 0 {'or 1' if self.degree == 1 else 'to 2'} on the"
                " state's mesh."
            )
        return expression

    def _once[T](self, key: Hashable, keep_alive: Any, make: Callable[[], T]) -> T:
        if key not in self._known:
            self._known[key] = (keep_alive, make())
        found: T = self._known[key][1]
        return found

    def _tagged(self, kind: str, ids: Any, tags: Any) -> Region:
        topology, dim = self.mesh.topology, self.grid.dim
        if kind == "exterior_facet":
            topology.create_connectivity(dim - 1, dim)
            topology.create_connectivity(dim, dim - 1)
        if ids in ("everywhere", "otherwise"):
            if kind == "cell":
                return Region()
            facets = dolfinx.mesh.exterior_facet_indices(topology)
            tags, ids = dolfinx.mesh.meshtags(self.mesh, dim - 1, facets, 1), 1
        if tags is None:
            raise InputError(f"The measure with the tag {ids} has no subdomain_data.")
        expected = dim if kind == "cell" else dim - 1
        if getattr(tags, "dim", expected) != expected:
            raise InputError(
                f"The measure with the tag {ids} needs tags of dimension {expected},"
                f" not {tags.dim}."
            )
        wanted = list(ids) if isinstance(ids, tuple) else [ids]
        found = dolfinx.fem.forms.get_integration_domains(
            dolfinx.fem.IntegralType[kind], tags, wanted
        )
        entities = np.concatenate([np.zeros(0, np.int32), *(e for i, e in found if i in wanted)])
        if kind == "cell":
            return Region(entities)
        marked = np.isin(getattr(tags, "values", ()), wanted)
        if not anywhere(self.comm, len(entities) > 0) and anywhere(self.comm, marked):
            raise InputError(f"The facets with the tag {ids} lie inside the part: ds skips them.")
        return Region(entities[::2], entities[1::2])


def _ranks(values: Array) -> Array:
    """0 for the smallest value, 1 for the next, and so on."""
    return np.searchsorted(np.unique(values), values)
