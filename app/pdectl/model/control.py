"""A control of a config: its space, and how it acts."""

from __future__ import annotations

from functools import cache, cached_property
from typing import Any

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem

from pdectl import config, problem
from pdectl.discrete.assembly import Assembler
from pdectl.discrete.bounds import bounds_of, components, weights
from pdectl.discrete.facets import sides_of
from pdectl.geometry.entities import facet_corners
from pdectl.geometry.fenics import blank
from pdectl.geometry.points import interpolation
from pdectl.geometry.region import Region, union
from pdectl.model.data import Data, is_zero
from pdectl.model.regions import Kind
from pdectl.model.resolution.supplies import Supplies
from pdectl.runtime.errors import InputError, Key
from pdectl.runtime.parallel import norm1, total
from pdectl_forms import equation, layout
from pdectl_forms.quadrature import VERTEX_RULE, Steep, with_quadrature


class _Sharpness(fem.Constant, Steep):  # type: ignore[misc]
    pass


class Control:
    """Amplitudes, and the values on each side of the cells, are components with a region each."""

    def __init__(self, settings: config.Control, key: Key, data: Data) -> None:
        self.settings, self._key, self._data = settings, key, data
        mesh, grid = data.mesh, data.mesh.grid
        self._spots = self._point_sources(settings.points) if settings.points else {}
        if self._spots:
            self.zones = {name: region for name, (_, region) in self._spots.items()}
            self.region = region = union(list(self.zones.values()))
        else:
            kind: Kind = "facets" if settings.type == "dirichlet" else "either"
            self.region = region = data.regions(settings.where, (*key, "where"), kind)
            self.zones = {name: data.regions.used[name] for name in map(str, settings.where)}
            if settings.of is not None:
                cells = data.fields[settings.of].cells
                self.zones = {name: sides_of(grid, at, cells) for name, at in self.zones.items()}
                self.region = region = sides_of(grid, region, cells)
                if any(map(data.regions.is_empty, self.zones.values())):
                    raise InputError(
                        f"does not touch the cells of `{settings.of}`", (*key, "where")
                    )
        self.pieces = None
        if settings.space == "amplitude":
            self.pieces = list(self.zones.values())
            element = basix.ufl.real_element(grid.cell_type, (len(self.pieces),))
            space = mesh.space_of(element)
        elif settings.space == "cellwise" and region.sides is not None:
            sides = range(len(facet_corners(grid.cell_type)))
            self.pieces = [region.subset(grid, region.sides == side) for side in sides]
            space = mesh.space(0, (len(sides),))
        else:
            space = data.cellwise if settings.space == "cellwise" else data.nodal
        self.function = blank(space, name=settings.name)
        self.regions = self.pieces or [region]
        self.measures = [piece.measure(mesh) for piece in self.regions]
        self.profile = data(settings.profile, (*key, "profile"), region)
        self._bounds = data.bounds(settings, key, region)
        self._reference: Any = 0.0
        if not is_zero(settings.reference):
            self._reference = data(settings.reference, (*key, "reference"), region, 0.0)
        self._filtered = data.fields.get(f"{settings.name}_filtered") if settings.filter else None
        if settings.type == "coefficient":
            self._start_at_reference()
        self._densities = [(self.profile, measure) for measure in self.measures]

    @property
    def field(self) -> str:
        """The one that it acts on, unless it is a coefficient."""
        return self.settings.of or "state"

    def source(self, supplies: Supplies, mass: str) -> ufl.Form:
        if self.settings.type != "source":
            return ufl.Form([])
        test, scalar = self._data.fields[self.field].test, ufl.TestFunction(self._data.nodal)
        if self._spots:
            self._densities = [
                (self.profile * density, region.measure(self._data.mesh, VERTEX_RULE))
                for density, region in self._spots.values()
            ]
            del self._data.used[*self._key, "profile"]
        elif self.settings.space == "amplitude":
            datum = self._data.used[*self._key, "profile"]
            zones = [datum._replace(region=at) for at in self.regions]
            self._densities = supplies(zones, lasting=False)
        if self.settings.normalize:
            self._densities = [
                (
                    density * self._normalizing(name, with_quadrature(density * scalar * dx, mass)),
                    dx,
                )
                for name, (density, dx) in zip(self.zones, self._densities, strict=True)
            ]
        parts = zip(components(self.function), self._densities, strict=True)
        return sum(equation.source(profile * part, test, dx) for part, (profile, dx) in parts)

    def total(self) -> ufl.Form:
        """∫ profile · control, by the rule of its ``source``."""
        parts = zip(components(self.function), self._densities, strict=True)
        return sum(profile * part * dx for part, (profile, dx) in parts)

    @cached_property
    def physical(self) -> list[tuple[Any, Region]]:
        """What expressions see of it in each region: filtered, and then projected."""
        settings, mesh = self.settings, self._data.mesh
        pieces = list(zip(components(self.function), self.regions, strict=True))
        if self._filtered is not None:
            pieces = [(self._filtered.value, self.region)]
        if not (settings.sharpness and settings.materials):
            return pieces
        low, high = (fem.Constant(mesh, float(x)) for x in settings.materials)
        slope = _Sharpness(mesh, float(settings.sharpness))
        if settings.sharpness == np.inf:
            return [(layout.thresholded(value, low, high), at) for value, at in pieces]
        return [(layout.projected(value, low, high, slope), at) for value, at in pieces]

    def filter(self) -> ufl.Form:
        """The equation of its filtered field, if it has one."""
        if (part := self._filtered) is None:
            return ufl.Form([])
        radius = fem.Constant(self._data.mesh, float(self.settings.filter))
        pieces = zip(components(self.function), self.measures, strict=True)
        return sum(
            layout.helmholtz_filter(part.value, u, part.test, radius, dx) for u, dx in pieces
        )

    def meaning(self) -> Any:
        """Of its name in an expression."""
        data, coefficient = self._data, self.settings.type == "coefficient"
        outside = self._reference if coefficient else 0.0
        pieces = self.physical
        value = outside if isinstance(outside, ufl.classes.Expr) else fem.Constant(data.mesh, 0.0)
        if self.region.of_facets:
            stand_in = blank(data.nodal)
            data.stand_ins.add(stand_in, pieces, value)
            return stand_in
        for part, region in pieces:
            if region.cells is None:
                value = part if coefficient else value + part
                continue
            inside = data.domain.indicator(region)
            value = inside * part + ((1 - inside) * value if coefficient else value)
        return value

    def stated(self) -> problem.Control:
        settings, data, key, rate = self.settings, self._data, self._key, None
        if (given := settings.rate) is not None:
            with data.timeline.at(0):
                start = given.start and data(given.start, (*key, "rate", "from"), self.region)
            bounds = data.bounds(given, (*key, "rate"), self.region)
            rate = problem.Rate(bounds=bounds, cost=given.cost, start=start)
        values = [
            data.fields.stated(self.field, self.profile * x) for x in components(self.function)
        ]
        return problem.Control(
            self.function,
            name=settings.name,
            cost=settings.cost,
            bounds=self._bounds,
            measure=self.measures if self.pieces else self.measures[0],
            reference=self._reference,
            sparsity=settings.sparsity,
            smoothness=settings.smoothness,
            variation=settings.variation,
            rate=rate,
            steady=settings.steady,
            by_case=settings.by_case,
            totals=settings.normalize,
            dirichlet=values if settings.type == "dirichlet" else None,
            points=bool(self._spots),
            key=key,
        )

    def _start_at_reference(self) -> None:
        data, space = self._data, self._data.domain.space(self.function.function_space)
        next(data.timeline.moments())
        values = data.domain.means(space, self.regions, self._reference)
        bounds = bounds_of(data.domain, space, self.regions, self._bounds, self._key)
        self.function.x.array[:] = space.spread(values := np.clip(values, *bounds))
        if self._filtered is not None:
            mean = total(space.comm, values) / space.comm.allreduce(len(values))
            inside = np.isfinite(data.nodal_mean(1.0, self.region))
            data.fields.guess(self._filtered.components[0], mean * inside)

    def _point_sources(self, points: dict[str, tuple[float, ...]]) -> dict[str, tuple[Any, Region]]:
        """For each, the density that the vertex rule makes a unit source, and its cells."""
        data, grid = self._data, self._data.mesh.grid
        try:
            at_points = interpolation(grid, np.array(list(points.values())), data.domain.degree)
        except InputError as error:
            raise InputError(str(error), (*self._key, "points")) from None
        space, spots = data.domain.space(data.nodal), {}
        volumes = weights(data.domain, space, [Region()])
        for name, unit in zip(points, np.eye(len(points)), strict=True):
            density = blank(data.nodal)
            shares = at_points.transposed_times(unit[: at_points.rows])
            density.x.array[:] = space.spread(shares / volumes)
            spots[name] = (
                density,
                Region(np.flatnonzero(density.x.array[space.cell_dofs(0)].any(axis=1))),
            )
        return spots

    def _normalizing(self, zone: str, load: ufl.Form) -> Any:
        """1 / |∫ profile|, at each time. It is 0 while the profile is."""
        data, factor = self._data, fem.Constant(self._data.mesh, 0.0)
        loads, comm = Assembler(data.domain, load, data.domain.space(data.nodal)), data.domain.comm

        @cache
        def at(now: float) -> float:
            size = abs(total(comm, values := loads.vector()))
            return 1 / size if size > 1e-9 * norm1(comm, values) else 0.0

        moves = data.timeline.moves(self.settings.profile)
        data.timeline.follow(lambda now: setattr(factor, "value", at(now * moves)))
        if not max(float(factor.value) for _ in data.timeline.moments(self.settings.profile)):
            message = f"The profile's integral over `{zone}` is zero, so it cannot be normalised."
            raise InputError(message, (*self._key, "profile"))
        return factor
