"""The terms of the objective."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Literal

from pydantic import PrivateAttr, ValidationInfo, field_validator

from pdectl.config import data, values
from pdectl.config.clock import Span
from pdectl.config.controls import NEEDS_TIME, ColumnPoints, needs_subject
from pdectl.config.data import Coefficient, Data, FileField, PerRegion, constant, expressions
from pdectl.config.expression import Expression
from pdectl.config.faults import Fault, shown, suggest
from pdectl.config.readings import Files, Sensors, Source, read_log, read_sensors
from pdectl.config.section import Parsed, Raw, Scope, Section, exactly_one, key
from pdectl.config.sheets import keys
from pdectl.config.values import PATH, POINTS, CaseName, File, Label, Numbers, Positive, Where

_GOALS = ("minimize", "maximize", "quantity")
_DEFINE = "define it under `quantities`"


def _sensors(value: object, scope: Scope) -> tuple[tuple[float, ...], ...] | Path:
    if value == []:
        raise ValueError("the list is empty")
    return values.file(value, scope) if isinstance(value, str) else values.points(value, scope)


_Sensors = Annotated[
    tuple[tuple[float, ...], ...] | Path,
    Parsed(_sensors, values.any_of("list of points, or path", POINTS, PATH)),
]


class Columns(Section):
    """A sensor file's own headings, where they are not these; or positions from 1."""

    x: keys.Column | None = key("The first coordinate.", None)
    y: keys.Column | None = key("The second coordinate.", None)
    z: keys.Column | None = key("The third coordinate.", None)
    value: keys.Column | None = key("The reading.", None)
    weight: keys.Column | None = key("The reading's factor.", None)
    sigma: keys.Column | None = key("Its standard deviation, which gives it the factor 1/σ².", None)
    t: keys.Column | None = key("The reading's time.", None)


class ObjectiveTerm(keys.CsvKeys):
    """Exactly one of `target`, `points`, `log`, `integrand`, `minimize` and `maximize`."""

    target: Coefficient | None = key("Adds ½ ∫ weight (state − target)².", None)
    of: data.Subject | None = key("What a target or sensors read in place of `state`.", None)
    points: _Sensors | None = key(
        "Adds ½ weight Σ (state(point) − value)². A list, or a sensor file.", None
    )
    values: Numbers | None = key("The value wanted at each listed point.", None)
    columns: Columns | None = key("Other headings in the sensor file.", None)
    log: File | None = key(
        "Adds ½ weight Σ (state(point, t) − reading)². A file with a column for each sensor.", None
    )
    channels: ColumnPoints | None = key("The point of each column of the `log`.", None)
    time: keys.Column | None = key("The column of the file's times, if that is not clear.", None)
    ignore: keys.Columns | None = key("Columns of the sensor file that are not to count.", None)
    integrand: data.Integrand | None = key("Adds ∫ weight integrand.", None)
    minimize: Label | None = key("Adds weight times the quantity of this name.", None)
    maximize: Label | None = key("Subtracts it.", None)
    quantity: Label | None = key("With a `target`, adds ½ weight (quantity − target)².", None)
    where: Where = key("The cells or facets of the integral.", "domain")
    weight: Coefficient = key("The term's factor; not negative, except on an integrand.", 1)
    at: Literal["end"] | None = key("Count the term at the final time only.", None)
    case: CaseName | None = key("Count the term in this case only.", None)
    noise: Positive | None = key("The readings' standard deviation: a factor 1/noise².", None)

    _files: Files = PrivateAttr(Files())

    @property
    def source(self) -> Source | None:
        """What it takes from its log or its sensor file, if it has one."""
        csv, channels = self.csv_keys(), tuple(self.channels or ())
        states = self.of in (None, Expression.field("state"))
        if self.log:
            columns = tuple((n, int(n) if isinstance(n, keys.Position) else n) for n in channels)
            return Source("log", self.log, columns, self.time, csv, channels * states)
        if not isinstance(self.points, Path):
            return None
        given = {role: name for role, name in self.columns or () if name is not None}
        time, columns = given.pop("t", self.time), tuple(({"value": "value"} | given).items())
        return Source(
            "sensors", self.points, columns, time, csv, ("value",) * states, self.ignore or ()
        )

    def read(self, dim: int, span: Span | None) -> Sensors:
        """The readings of its file, for a mesh with ``dim`` axes and a run over the ``span``."""
        source = self.source
        assert source is not None
        if self.channels and span:
            return read_log(source.open(), self._files, span, self.channels)
        return read_sensors(source.open(), self._files, span, dim)

    @property
    def reads_a_formula(self) -> bool:
        """Whether it has sensors that read more than one component of a field."""
        sensors = self.points is not None or self.log is not None
        return (
            sensors and self.of is not None and not (len(self.of.steps) == 1 and self.of.pointwise)
        )

    @property
    def goal(self) -> str | None:
        """The name of the quantity that it minimises, maximises or tracks."""
        return self.minimize or self.maximize or self.quantity

    def faults(self) -> Iterator[Fault]:
        if self.goal and constant(self.weight) is None:
            yield ("weight",), "must be one number for a quantity"
        if self.quantity and isinstance(self.target, PerRegion | FileField):
            yield ("target",), "must be a number or a curve in time for a quantity"
        elif self.quantity and any(part.names - {"t"} for part in expressions(self.target)):
            yield ("target",), "must not depend on the place for a quantity"

    @classmethod
    def conflicts(cls, raw: Raw, scope: Scope) -> Iterator[Fault]:
        yield from exactly_one(raw, ("target", "points", "log", "integrand", *_GOALS[:2]))
        yield from _goal_conflicts(raw, scope)
        yield from _file_conflicts(raw, scope)
        if raw.keys() & {"target", "points", "log"} and "quantity" not in raw:
            yield from needs_subject(raw, scope)
        elif "of" in raw:
            yield ("of",), "goes with a `target`, `points` or a `log`"
        if "noise" in raw and not raw.keys() & {"points", "log"}:
            yield ("noise",), "goes with `points` or a `log`"
        points, wanted = raw.get("points"), raw.get("values")
        if not isinstance(points, list):
            if wanted is not None:
                yield ("values",), "goes with a list of `points`; a sensor file has its own values"
        elif wanted is None:
            yield ("values",), "is required: one number for each point"
        elif all(isinstance(point, list) for point in points) or scope.dim == 1:
            count = len(wanted) if isinstance(wanted, list) else 1
            if count != len(points):
                yield ("values",), f"needs one number for each point: {len(points)}, not {count}"
        for name in raw.keys() & {"points", "log", *_GOALS}:
            if raw.get("where", "domain") not in ("domain", ["domain"]):
                yield ("where",), f"has no effect on `{name}`"
        if "at" in raw and not scope.timed:
            yield ("at",), NEEDS_TIME

    @field_validator("weight")
    @classmethod
    def _not_negative(cls, weight: Data, info: ValidationInfo) -> Data:
        squared = any(map(info.data.get, ("target", "points", "log", *_GOALS)))
        if squared and any((part.constant or 0) < 0 for part in expressions(weight)):
            raise ValueError("must not be negative")
        return weight


def _goal_conflicts(raw: Raw, scope: Scope) -> Iterator[Fault]:
    for name in raw.keys() & set(_GOALS):
        if str(raw[name]) not in scope.quantities:
            advice = suggest(raw[name], scope.quantities) if scope.quantities else _DEFINE
            yield (name,), f"there is no quantity {shown(raw[name])}; {advice}"
    if "quantity" in raw and "target" not in raw:
        yield ("quantity",), "goes with a `target`; or write `minimize` or `maximize`"


def _file_conflicts(raw: Raw, scope: Scope) -> Iterator[Fault]:
    sensor_file = isinstance(raw.get("points"), str)
    for name in () if sensor_file else raw.keys() & {"columns", "ignore"}:
        yield (name,), "goes with a sensor file in `points`"
    for name in () if sensor_file or "log" in raw else raw.keys() & set(keys.NAMES):
        yield (name,), "goes with a `log`, or a sensor file in `points`; a `table` has its own"
    if "time" in raw and isinstance(raw.get("columns"), dict) and "t" in raw["columns"]:
        yield ("time",), "cannot stand beside `columns.t`; keep one of the two"
    if "log" not in raw:
        if "channels" in raw:
            yield ("channels",), "goes with a `log`"
        return
    if not scope.timed:
        yield ("log",), NEEDS_TIME
    if "channels" not in raw:
        yield ("channels",), "is required: a point for each heading, as in {TC1: [0.1, 0.2]}"
    if "at" in raw:
        yield ("at",), "has no effect on a `log`, whose readings have their own times"
