"""A config's data as UFL expressions on one mesh, checked where they are used."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem

from pdectl import config
from pdectl.config.expression import DATUM, FIELD, QUANTITY
from pdectl.discrete.bounds import components
from pdectl.discrete.domain import Domain, Samples
from pdectl.discrete.facets import sides_of
from pdectl.geometry.fenics import blank
from pdectl.geometry.points import spelled
from pdectl.geometry.region import Region
from pdectl.model.fields import Fields, Part
from pdectl.model.frames import frames
from pdectl.model.interfaces import Interfaces
from pdectl.model.regions import IF_WALLS, Regions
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
        settings: config.Settings,
        domain: Domain,
        regions: Regions,
        read: Reader,
        time: Time | None,
    ) -> None:
        self.domain, mesh = domain, domain.mesh
        self.timeline = Timeline(mesh, time, settings.time.unit if settings.time else None)
        self.mesh, self.regions, self._read = mesh, regions, read
        self.parameters, degree = settings.parameters, settings.discretization.degree
        self.fields = fields = Fields(settings, self.domain, regions)
        self.nodal, self.state = fields.nodal, fields.state
        self.linear = self.nodal if degree == 1 else mesh.space(1)
        """For data that are known at the vertices only."""
        variables = dict(zip("xyz", ufl.SpatialCoordinate(mesh), strict=False))
        self._variables = variables | {"t": self.timeline.t}
        for name, part in fields.items():
            if not part.value.ufl_shape:
                self.define(name if name == "state" else FIELD + name, part.value)
                continue
            for axis, value in enumerate([*components(part.value), ufl.zero(), ufl.zero()]):
                self.define(f"{FIELD}{name}.{axis}", value)
        self._values = {
            n: x.value for n, x in settings.quantities.items() if not (x.at or x.over or x.case)
        }
        self.symbols: dict[str, Any] = {}
        """The Functions of the quantities that expressions have used."""
        self.numbers: dict[str, Any] = {}
        """What the variables of amplitudes mean where there is no place."""
        self.stand_ins = StandIns(self.domain)
        self._algebra = UflAlgebra(mesh, self.state, self._meaning)
        self.used: dict[Key, Datum] = {}
        """What has been read, and is taken at nodes and steps."""
        self.curves: dict[Key, Curve] = {}
        """The values of tables and stored fields."""
        self.tables: dict[Key, Curve] = {}
        """Each table as a function of the time or of its field."""
        self.materials: dict[Key, Material] = {}

    @cached_property
    def cellwise(self) -> Any:
        return self.mesh.space(0)

    def define(self, name: str, value: Any) -> None:
        """Give a variable its meaning in expressions."""
        self._variables[name] = value

    def _meaning(self, name: str) -> Any:
        if name not in self._variables and name.startswith(DATUM):
            key = ("parameters", name[1:])
            self.define(name, self.unchecked(self.parameters[name[1:]], key, Region()))
        if name not in self._variables and name.startswith(QUANTITY):
            value = self._values.get(name[1:])
            self.define(name, self.number(value) if value else self.symbol(name[1:])[0])
        return self._variables[name]

    def symbol(self, quantity: str) -> Any:
        if quantity not in self.symbols:
            element = basix.ufl.real_element(self.mesh.grid.cell_type, (1,))
            self.symbols[quantity] = blank(self.mesh.space_of(element), name=quantity)
        return self.symbols[quantity]

    def number(self, value: config.Expression) -> Any:
        """An expression in quantities and amplitudes."""
        algebra = UflAlgebra(
            self.mesh,
            self.state,
            lambda x: self.numbers[x] if x in self.numbers else self._meaning(x),
        )
        return algebra.value(value.fold(algebra))

    def facets(self, condition: config.BoundaryCondition, key: Key, part: Part) -> Region:
        """Those of a wall's condition that touch the cells of a field."""
        regions, key = self.regions, (*key, "where")
        facets = regions(condition.where, key, "facets")
        for face in () if condition.inner else regions.periodic:
            if not regions.is_empty(face.without(face.without(facets))):
                raise InputError(
                    f"lies on faces that the mesh file makes periodic. {IF_WALLS}", key
                )
        for name in () if condition.inner else condition.where:
            if not regions.is_empty(regions.find(name, key, "facets").without(regions.outer)):
                if part.cells.cells is not None:
                    continue
                raise InputError(
                    f"`{name}` has facets inside the part, where a wall's condition makes heat"
                    " appear or vanish. If that is meant, as for a cooling coil, say `inner: true`."
                    " A resistance between two regions is no wall: it needs `contacts`",
                    key,
                )
        if regions.is_empty(facets := sides_of(self.mesh.grid, facets, part.cells)):
            raise InputError(f"does not touch the cells of `{part.name}`", key)
        return facets

    def supported(self, value: Any, region: Region, key: Key) -> Region:
        """The part of a region in which all the fields of a datum live."""
        for name in sorted({name for x in config.expressions(value) for name in x.fields}):
            region = sides_of(self.mesh.grid, region, self.fields[name].cells)
            if self.regions.is_empty(region):
                raise InputError(f"does not touch the cells of `{name}`", key)
        return region

    def on_one_piece(self, value: Any, key: Key, region: Region) -> Any:
        """An expression to be read at the nodes of a region."""
        pieces = self.stand_ins.split(self.unchecked(value, key, region, 0.0), region)
        if len(pieces) > 1:
            message = "holds a control on facets, so `where` must lie within one of its regions"
            raise InputError(message, key)
        return pieces[0][0]

    def require_in_cells(
        self, value: Any, shown: Any, cells: Region, demand: str, key: Key, positive: Any = None
    ) -> None:
        """That ``positive`` is, at all times. By default it is ``shown``, the datum in UFL."""
        if is_constant(value) or not is_pointwise(value):
            return
        outside = ~np.isin(np.arange(len(self.mesh.grid.cells)), cells.members(self.mesh.grid))
        for _ in self.timeline.moments(value):
            samples = self.domain.sample_cells(shown)
            tested = samples if positive is None else self.domain.sample_cells(positive)
            self.require(samples, (tested.values > 0) | outside, demand, key)

    def __call__(self, value: Any, key: Key, region: Region, gaps: float | None = None) -> Any:
        """Finite in ``region``. ``gaps`` is the value in cells that a mapping leaves out."""
        expression = self.unchecked(value, key, region, gaps)
        if is_constant(value) and abs(config.constant(value) or 0) > HUGE:
            raise InputError(_TOO_LARGE, key)
        if not (is_constant(value) or uses_unknowns(value)) and is_pointwise(value):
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
            and not value.data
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
            for name in sorted(
                value.names - self._variables.keys() - {QUANTITY + x for x in value.quantities}
            ):
                if name.startswith(FIELD):
                    raise InputError("cannot use this stress, which is defined later", key)
                raise InputError(f"uses `{name}`, but the mesh is {self.mesh.grid.dim}D", key)
            return self._algebra.value(value.fold(self._algebra, self.regions.length))
        if isinstance(value, config.PerRegion):
            return self._per_region(value, key, region, gaps)
        if isinstance(value, config.FileField):
            if key[-1:] not in (("convection",), ("force",), ("traction",)):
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

        field = blank(self.cellwise)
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
        field = blank((self.cellwise, self.linear, self.nodal)[stored.degree])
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
            part = self.fields[value.field]
            if value.beyond is None:
                measure = region.within(self.mesh.grid, part.cells).measure(self.mesh)
                self.materials[key] = Material(times, values, measure, key, part.components[0])
            self.tables[key] = Curve(times, values)
            return material_curve(self.mesh, part.value, times, values)
        constant = fem.Constant(self.mesh, 0.0)
        self.curves[key] = self.tables[key] = Curve(times, values)
        self.timeline.curve(times, values, partial(setattr, constant, "value"), key)
        return constant


def is_constant(value: object) -> bool:
    return config.constant(value) is not None


def is_zero(value: object) -> bool:
    if isinstance(value, tuple):
        return all(map(is_zero, value))
    return value is None or config.constant(value) == 0


def uses_controls(value: Any) -> bool:
    """Or quantities, whose unknowns stand among the controls."""
    return any(x.controls or x.quantities for x in config.expressions(value))


def uses_state(value: Any) -> bool:
    """Whether it holds any field."""
    return any(expression.fields for expression in config.expressions(value))


def uses_unknowns(value: Any) -> bool:
    return uses_state(value) or uses_controls(value)


def is_pointwise(value: Any) -> bool:
    return all(expression.pointwise for expression in config.expressions(value))
