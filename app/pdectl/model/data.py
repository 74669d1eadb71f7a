"""A config's data as UFL expressions on one mesh, checked where they are used."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from pdectl import config
from pdectl.config.expression import CONTROL
from pdectl.discrete.bounds import components
from pdectl.discrete.domain import Samples
from pdectl.discrete.elements.quadratic import domain_of
from pdectl.geometry.fenics import GridMesh
from pdectl.geometry.points import spelled
from pdectl.geometry.region import Region
from pdectl.model.frames import frames
from pdectl.model.interfaces import Interfaces
from pdectl.model.regions import Regions
from pdectl.model.resolution.datum import Datum
from pdectl.model.resolution.loads import Curve
from pdectl.model.resolution.singular import SINGULAR, regularized
from pdectl.model.stand_ins import StandIns
from pdectl.model.stored import Stored, vertex_nodes
from pdectl.model.timeline import Timeline
from pdectl.model.translate import UflAlgebra, material_curve
from pdectl.problem import Material, Time
from pdectl.runtime.errors import InputError, Key
from pdectl.runtime.parallel import Array, anywhere, on_root, together

type Reader = Callable[[config.FileField, Key, int | None], Stored]
"""Of one component, or of a scalar field."""

HUGE = 1e150
_TOO_LARGE = f"is beyond {HUGE:g}, so its square would overflow; choose other units"


class Data:
    def __init__(
        self,
        mesh: GridMesh,
        regions: Regions,
        read: Reader,
        time: Time | None,
        unit: str | None = None,
        degree: int = 1,
    ) -> None:
        self.timeline = Timeline(mesh, time, unit)
        self.mesh, self.regions, self._read = mesh, regions, read
        self.domain = domain_of(mesh, degree, axisymmetric=regions.axisymmetric)
        self.nodal = mesh.space(degree)
        self.linear = self.nodal if degree == 1 else mesh.space(1)
        """For data that are known at the vertices only."""
        self.state = fem.Function(self.nodal, name="state")
        variables = dict(zip("xyz", ufl.SpatialCoordinate(mesh), strict=False))
        self._variables = variables | {"state": self.state, "t": self.timeline.t}
        self.stand_ins = StandIns(self.domain)
        self._algebra = UflAlgebra(mesh, self._variables)
        self.used: dict[Key, Datum] = {}
        """What has been read, and is taken at nodes and steps."""
        self.curves: dict[Key, Curve] = {}
        """The values of tables and stored fields."""
        self.materials: dict[Key, Material] = {}

    @cached_property
    def cellwise(self) -> Any:
        return self.mesh.space(0)

    def define(self, name: str, value: Any) -> None:
        """Give a control's name its meaning in expressions."""
        self._variables[CONTROL + name] = value

    def __call__(self, value: Any, key: Key, region: Region, gaps: float | None = None) -> Any:
        """Finite in ``region``. ``gaps`` is the value in cells that a mapping leaves out."""
        expression = self.unchecked(value, key, region, gaps)
        if is_constant(value) and abs(config.constant(value) or 0) > HUGE:
            raise InputError(_TOO_LARGE, key)
        if not (is_constant(value) or uses_state(value) or uses_controls(value)):
            expression = self._regular(value, key, region, expression)
            for _ in self.timeline.moments(value):
                for part in components(expression):
                    samples = self.domain.sample(part, region)
                    if anywhere(self.domain.comm, ~(np.abs(samples.values) <= HUGE)):
                        self.require(samples, np.isfinite(samples.values), "must be finite", key)
                        raise InputError(_TOO_LARGE, key)
        self.used[key] = Datum(value, key, region, self.timeline.steps, expression)
        return expression

    def _regular(self, value: Any, key: Key, region: Region, expression: Any) -> Any:
        if (
            key
            and key[-1] in SINGULAR
            and isinstance(value, config.Expression)
            and "t" not in value.names
        ):
            values = self.domain.sample(expression, region).values
            if anywhere(self.domain.comm, ~np.isfinite(values)):
                return regularized(value, expression, self.linear, region)
        return expression

    def pieces(self, value: config.PerRegion, key: Key) -> Array:
        """For each cell, the number of the entry that holds in it; 0 for the default."""
        piece = np.zeros(len(self.mesh.grid.cells), int)
        for number, (name, _) in enumerate(value.entries, 1):
            piece[self.regions.one(name, (*key, name), "cells").members(self.mesh.grid)] = number
        return piece

    def bounds(
        self, section: config.Control | config.State | config.Rate, place: Key, region: Region
    ) -> tuple[Any, Any]:
        lower, upper = (
            None
            if config.constant(value) == open_end
            else self.unchecked(value, (*place, key), region, open_end)
            for key, value, open_end in (
                ("lower", section.lower, -np.inf),
                ("upper", section.upper, np.inf),
            )
        )
        for side, bound in (("lower", lower), ("upper", upper)):
            if bound is not None and isinstance(value := getattr(section, side), config.Expression):
                self.used[*place, side] = Datum(
                    value, (*place, side), region, self.timeline.steps, bound
                )
        return lower, upper

    def nodal_mean(self, expression: Any, region: Region) -> Array:
        """As the unknowns of a nodal field; NaN outside the region."""
        return self.domain.means(self.domain.space(self.nodal), [region], expression, np.nan)

    def require(self, samples: Samples, holds: Array, demand: str, key: Key) -> None:
        with together(self.domain.comm):
            if not holds.all():
                worst = np.argmin(holds)
                value, point = samples.values[worst], spelled(samples.sites.points[worst])
                shown = "NaN" if np.isnan(value) else f"{value:g}"
                when = f" and t = {float(self.timeline.t.value):g}" if self.timeline.time else ""
                raise InputError(f"{demand}, but is {shown} at {point}{when}", key)

    def unchecked(self, value: Any, key: Key, region: Region, gaps: float | None = None) -> Any:
        if isinstance(value, config.Expression):
            if missing := value.names - self._variables.keys():
                raise InputError(
                    f"uses `{min(missing)}`, but the mesh is {self.mesh.grid.dim}D", key
                )
            return self._algebra.value(value.fold(self._algebra, self.regions.length))
        if isinstance(value, config.PerRegion):
            return self._per_region(value, key, region, gaps)
        if isinstance(value, config.FileField):
            if key != ("pde", "convection"):
                return self._stored(value, key, None)
            return ufl.as_vector([self._stored(value, key, k) for k in range(self.mesh.grid.dim)])
        if isinstance(value, config.Table):
            return self._table(value, key, region)
        if len(value) != self.mesh.grid.dim:
            raise InputError(f"needs one entry for each of the {self.mesh.grid.dim} axes", key)
        return ufl.as_tensor(
            [self.unchecked(v, (*key, i), region, gaps) for i, v in enumerate(value)]
        )

    def _per_region(
        self, value: config.PerRegion, key: Key, region: Region, gaps: float | None
    ) -> Any:
        grid, piece = self.mesh.grid, self.pieces(value, key)
        default = value.default
        if default is None:
            cells = region.members(grid)
            with together(grid.comm):
                if gaps is None and not piece[cells].all():
                    point = grid.points[grid.cells[cells[np.argmin(piece[cells])]]].mean(axis=0)
                    raise InputError(
                        f"has no value for the cell at {spelled(point)}; add `default`", key
                    )
            default = value.entries[0][1] if gaps is None else config.Expression.of(gaps)

        entries = [("default", default), *value.entries]
        if region.of_facets and not self.regions.is_empty(
            inner := region.without(self.regions.outer)
        ):
            interfaces = Interfaces(self.domain, inner, piece, len(entries))
            if gaps is not None and np.isinf(gaps):
                bounds = [self.unchecked(entry, (*key, name), region) for name, entry in entries]
                return interfaces.tightest(bounds, gaps)
            stated = value.default if gaps is None else default
            interfaces.require_agreement([stated, *(entry for _, entry in value.entries)], key)

        field = fem.Function(self.cellwise)
        if all(is_constant(entry) for _, entry in entries):
            field.x.array[:] = np.array([config.constant(entry) for _, entry in entries])[piece]
            return field
        field.x.array[:] = piece
        own = piece[region.members(grid)]
        parts = [
            self.unchecked(entry, (*key, name), region.subset(grid, own == number), gaps)
            for number, (name, entry) in enumerate(entries)
        ]
        if any(part.ufl_shape for part in parts):
            parts = [part if part.ufl_shape else part * ufl.Identity(grid.dim) for part in parts]
        whole = parts[0]
        for number, part in enumerate(parts[1:], 1):
            whole = ufl.conditional(ufl.gt(field, number - 0.5), part, whole)
        return whole

    def _stored(self, value: config.FileField, key: Key, component: int | None) -> Any:
        stored, time = self._read(value, key, component), value.time
        if time is None and key[:2] == ("solver", "start") and self.timeline.time is None:
            time = "end"  # Any frame will do for a first guess.
        stored = frames(self.domain.comm, stored, time, key, curve=self.timeline.steps[-1] > 0)
        field = fem.Function((self.cellwise, self.linear, self.nodal)[stored.degree])
        space = self.domain.space(field.function_space)
        series = np.array([space.spread(row) for row in stored.values])
        if stored.times is None:
            field.x.array[:] = series[0]
        else:
            self.timeline.curve(stored.times, series, partial(np.copyto, field.x.array), key)
        if stored.degree == 2:
            series = series[:, vertex_nodes(self.mesh.grid)]
        times = np.zeros(1) if stored.times is None else stored.times
        self.curves[key] = Curve(times, series, stored.degree == 0)
        return field

    def _table(self, value: config.Table, key: Key, region: Region) -> Any:
        try:
            times, values = on_root(self.domain.comm, partial(value.read, self.timeline.span))
        except InputError as error:
            raise InputError(str(error), key) from None
        if value.by is not None:
            self.curves[key] = Curve(np.zeros(1), np.ones(1))  # It has no shape in space or time.
            if value.beyond is None:
                self.materials[key] = Material(times, values, region.measure(self.mesh), key)
            return material_curve(self.mesh, self.state, times, values)
        constant = fem.Constant(self.mesh, 0.0)
        self.curves[key] = Curve(times, values)
        self.timeline.curve(times, values, partial(setattr, constant, "value"), key)
        return constant


def is_constant(value: object) -> bool:
    return config.constant(value) is not None


def is_zero(value: object) -> bool:
    if isinstance(value, tuple):
        return all(map(is_zero, value))
    return value is None or config.constant(value) == 0


def uses_controls(value: Any) -> bool:
    return any(expression.controls for expression in config.expressions(value))


def uses_state(value: Any) -> bool:
    return any("state" in expression.names for expression in config.expressions(value))
