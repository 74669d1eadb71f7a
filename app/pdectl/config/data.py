"""Data: what may stand for a coefficient, a target, a weight or a bound."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Annotated, Literal, cast

import numpy as np
from numpy.typing import NDArray
from pydantic import PrivateAttr

from pdectl.config import values
from pdectl.config.clock import Span
from pdectl.config.expression import COORDINATES, Expression
from pdectl.config.faults import Fault, Faults, shown, suggest
from pdectl.config.readings import Files, Source, read_curve
from pdectl.config.section import Parsed, Raw, Scope, Section, key
from pdectl.config.sheets import keys
from pdectl.config.values import FORMULA, File, Label, Number, Schema, any_of, array_of


class FileField(Section):
    """A field on the same mesh, kept in a file."""

    file: File = key("The file, such as an earlier result's `solution.xdmf`.")
    name: Label = key("The name of the point or cell array.")
    time: Literal["end"] | Number | None = key("The frame of a series: `end`, or a time.", None)


class Table(keys.CsvKeys):
    """A curve in time or in a field. Two rows with the same time are a jump."""

    table: File = key("A CSV file.")
    column: keys.Column = key("The column that holds the values.")
    time: keys.Column | None = key("The column that holds the times, if that is not clear.", None)
    by: keys.Column | None = key("For a material curve: `state` or its column, or a field.", None)
    between: Literal["linear", "step"] = key("`step` holds a value until the next row.", "linear")
    beyond: Literal["level"] | None = key("Lets the states leave a material curve's rows.", None)

    _files: Files = PrivateAttr(Files())
    _of_states: bool = PrivateAttr(False)
    _field: str = PrivateAttr("state")

    @classmethod
    def conflicts(cls, raw: Raw, scope: Scope) -> Iterator[Fault]:
        for name in keys.OF_TIMES if "by" in raw else ():
            if name in raw:
                yield (name,), "has no effect on a curve `by` the state"
        if "beyond" in raw and "by" not in raw:
            yield ("beyond",), "is for a curve `by` the state"
        if raw.get("between") == "step" and "by" in raw:
            yield ("between",), "a material curve must not jump"

    @property
    def field(self) -> str:
        """The one that a material curve is in."""
        return self._field

    @property
    def source(self) -> Source:
        """What it takes from its file."""
        value, csv = ("value", self.column), self.csv_keys()
        if self.by is not None:
            states = ("state",) * (self._field == "state")
            return Source(
                "material",
                self.table,
                (value, ("state", self.by)),
                None,
                csv,
                states,
                field=self._field,
            )
        return Source("table", self.table, (value,), self.time, csv, ("value",) * self._of_states)

    def read(self, span: Span | None = None) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The times in the ``span`` or the states, rising, and the values at them."""
        span = span if self.by is None else None
        return read_curve(self.source.open(), self._files, span, held=self.between == "step")


@dataclass(frozen=True)
class PerRegion:
    """A value for each cell region. The later entry wins a cell; ``default`` fills the gaps."""

    entries: tuple[tuple[str | int, Data | Matrix], ...]
    default: Data | Matrix | None = None


type Data = Expression | PerRegion | FileField | Table
type Matrix = tuple[tuple[Data, ...], ...]
type Usable = Literal["none", "coefficients", "all"]
"""The controls whose names a key takes."""


def expressions(value: Data | Matrix | tuple[Data, ...] | None) -> Iterator[Expression]:
    """Every expression in ``value``. A material curve counts as one in its field."""
    if isinstance(value, Expression):
        yield value
    elif isinstance(value, Table) and value.by is not None:
        yield Expression.field(value.field)
    elif isinstance(value, PerRegion):
        for part in (*(entry for _, entry in value.entries), value.default):
            yield from expressions(part)
    elif isinstance(value, tuple):
        for item in value:
            yield from expressions(item)


def check_variables(
    expression: Expression, scope: Scope, state: bool = False, controls: Usable = "none"
) -> None:
    """Refuse the variables that have no value in this problem, or at this key.

    Args:
        state: Whether the key may use the fields.
        controls: Which controls' names it may use.
    """
    missing = []
    for name in sorted(expression.fields | expression.quantities):
        if not state:
            missing.append(
                f"`{name}`, which only equations, walls, `of`, `integrand` and `quantities` may"
            )
        elif name not in (*scope.fields, *scope.quantities):
            missing.append(
                "`state`, which exists only with `pde`, `boundary_conditions` or `time.initial`"
            )
    if not (expression.pointwise or expression.fields or expression.data):
        missing.append("`grad` of a formula; write its derivative")
    for name in sorted(expression.controls):
        if controls == "none":
            missing.append(
                f"the control `{name}`, which only `pde`, `boundary_conditions`, `time.initial`,"
                " `integrand` and `quantities` may"
            )
        elif controls == "coefficients" and scope.controls[name] != "coefficient":
            missing.append(f"the control `{name}`, which needs `type: coefficient` for that")
    if "t" in expression.names and not scope.timed:
        missing.append("`t`, but the config has no `time` section")
    absent = expression.names.intersection(COORDINATES[scope.dim or 3 :])
    missing += [f"`{name}`, but the mesh is {scope.dim}D" for name in sorted(absent)]
    if missing:
        raise Faults(((), f"{shown(expression.text)} uses {cause}") for cause in missing)


@dataclass(frozen=True)
class Reader:
    """The parser of one kind of data key.

    Attributes:
        allows: Whether a constant is valid.
        demand: The message for one that is not.
        state: Whether expressions may use the fields.
        matrix: Whether a list of rows is allowed.
        controls: Which controls' names expressions may use.
    """

    allows: Callable[[float], bool] = math.isfinite
    demand: str = "must be finite"
    state: bool = False
    matrix: bool = False
    controls: Usable = "none"

    def __call__(self, value: object, scope: Scope) -> Data | Matrix:
        read = self._matrix if self.matrix and isinstance(value, list) else self.scalar
        return read(value, scope)

    def scalar(self, value: object, scope: Scope) -> Data:
        if isinstance(value, str) and (named := scope.data.get(value.strip())) is not None:
            check_variables(values.formula(value, scope), scope, self.state, self.controls)
            return cast(Data, named)
        if not isinstance(value, dict):
            return self._expression(value, scope)
        if _names_file(value.get("file"), scope):
            return FileField.checked(value, scope)
        if _names_file(value.get("table"), scope):
            if not scope.timed and value.get("by") is None:
                raise ValueError("a table is a curve in time, but the config has no `time` section")
            table = Table.checked(value, scope)
            if scope.fields.get(str(table.by), "elasticity") != "elasticity":
                table._field = str(table.by)
            if table.by is not None and not (self.state and table.field in scope.fields):
                raise ValueError(
                    "a curve `by` the state may stand in equations, walls and `integrand`"
                    if not self.state
                    else "there is no `state`; name a field under `by`"
                )
            return table
        return self._per_region(value, scope)

    def _expression(self, value: object, scope: Scope) -> Expression:
        if _names_file(value, scope, existing=False):
            raise ValueError(
                f"{shown(value)} looks like a file; write {{file: ..., name: ...}} for a field, "
                "or {table: ..., column: ...} for a curve in time"
            )
        expression = values.formula(value, scope)
        check_variables(expression, scope, self.state, self.controls)
        if expression.constant is not None and not self.allows(expression.constant):
            raise ValueError(f"{self.demand}, but is {expression.constant:g}")
        return expression

    def _per_region(self, raw: Raw, scope: Scope) -> PerRegion:
        def entry(name: object, given: object) -> Data | Matrix:
            if name != "default":
                values.region(name, scope)
            if isinstance(value := self(given, scope), PerRegion):
                raise ValueError("a region's value cannot be another mapping of regions")
            return value

        if not (entries := values.entries(raw, "steel: 45", entry)):
            raise ValueError("the mapping is empty; give a value for each region")
        default = entries.pop("default", None)
        return PerRegion(tuple(entries.items()), default)

    def _matrix(self, value: object, scope: Scope) -> Matrix:
        if isinstance(value, list) and not all(isinstance(row, list) for row in value):
            raise ValueError("a matrix is a list of rows, as in [[1, 0], [0, 2]]")
        entry = Reader(state=self.state, controls=self.controls).scalar
        rows = values.per_axis(value, scope, lambda row, _: values.per_axis(row, scope, entry))
        if any(len(row) != len(rows) for row in rows):
            raise ValueError("the matrix must be square")
        numbers = np.array([[constant(item) for item in row] for row in rows], dtype=np.float64)
        if np.isfinite(numbers).all() and np.linalg.eigvalsh(numbers / 2 + numbers.T / 2)[0] <= 0:
            raise ValueError("the matrix must be positive definite")
        return rows


def constant(value: object) -> float | None:
    """The number that ``value`` is everywhere, if it is one."""
    return value.constant if isinstance(value, Expression) else None


def _names_file(value: object, scope: Scope, existing: bool = True) -> bool:
    """Whether a value is a file's name: `table: heat.csv`, but not the region's `table: 2*k`."""
    if not isinstance(value, str):
        return False
    if re.search(r"[\w)]\.(?![eE]\d+$|inf$|pi$)[A-Za-z]\w*$", value):
        return True
    place = scope.folder / value
    return existing and value not in scope.parameters and values.exists(place) and place.is_file()


def _nonlinearity(value: object, scope: Scope) -> Data:
    data = Reader(state=True, controls="coefficients").scalar(value, scope)
    parts = list(expressions(data))
    if not any(part.fields for part in parts):
        if parts and all(part.constant == 0 for part in parts):
            return data  # switched off
        raise ValueError(
            "does not use `state`; write the unknown as `state`, as in state^3 (y is a coordinate)"
        )
    return data


def _vector(value: object, scope: Scope) -> tuple[Data, ...] | FileField:
    if isinstance(value, dict) and _names_file(value.get("file"), scope):
        return FileField.checked(value, scope)
    return values.per_axis(value, scope, _TERM.scalar)


def _record(*names: str, optional: tuple[str, ...] = ()) -> Schema:
    properties: Schema = dict.fromkeys(names, values.LABEL) | {name: {} for name in optional}
    closed = {"type": "object", "additionalProperties": False}
    return closed | {"properties": properties, "required": list(names)}


_FIELD = _record("file", "name", optional=("time",))


def _forms(*others: Schema) -> list[Schema]:
    table = _record("table", "column", optional=("by", "between", *keys.NAMES))
    single = [FORMULA, _FIELD, table, *others]
    return [*single, {"type": "object", "additionalProperties": {"anyOf": single}}]


DEFINITIONS = {"Data": {"anyOf": _forms()}}
"""The JSON Schemas that those here refer to."""

_DATA: Schema = {"title": "data", "$link": "Data"}
_FINITE = Reader()
_TERM = Reader(state=True, controls="coefficients")
ANYTHING = Reader(lambda _: True, state=True, controls="all")
_POSITIVE = Reader(
    lambda v: 0 < v < math.inf, "must be positive and finite", state=True, controls="coefficients"
)

Coefficient = Annotated[Data, Parsed(_FINITE, _DATA)]
Term = Annotated[Data, Parsed(_TERM, _DATA)]
Initial = Annotated[Data, Parsed(Reader(controls="coefficients"), _DATA)]
Conductance = Annotated[
    Data, Parsed(replace(_POSITIVE, allows=lambda v: v >= 0, demand="must not be negative"), _DATA)
]
Storing = Annotated[
    Data,
    Parsed(
        replace(
            _POSITIVE, allows=lambda v: 0 <= v < math.inf, demand="must be finite and not negative"
        ),
        _DATA,
    ),
]
Positive = Annotated[Data, Parsed(_POSITIVE, _DATA)]
Lower = Annotated[Data, Parsed(Reader(lambda v: v < math.inf, "must be below inf"), _DATA)]
Upper = Annotated[Data, Parsed(Reader(lambda v: v > -math.inf, "must be above -inf"), _DATA)]
Integrand = Annotated[Data, Parsed(Reader(state=True, controls="all"), _DATA)]
Nonlinearity = Annotated[Data, Parsed(_nonlinearity, _DATA)]
Vector = Annotated[
    tuple[Data, ...] | FileField,
    Parsed(
        _vector,
        any_of("list of data, or field", array_of(_DATA, 3), _FIELD, FORMULA),
    ),
]
Diffusion = Annotated[
    Data | Matrix,
    Parsed(
        replace(_POSITIVE, matrix=True),
        any_of("data or matrix", *_forms(array_of(array_of(_DATA, 3), 3))),
    ),
]


def _subject(value: object, scope: Scope) -> Expression:
    expression = values.formula(value, scope)
    check_variables(expression, scope, state=True, controls="all")
    if not expression.fields:
        raise ValueError(f"{shown(value)} holds no field; the fields are {', '.join(scope.fields)}")
    return expression


def _components(value: object, scope: Scope) -> Data | tuple[Data | None, ...]:
    if not isinstance(value, list):
        return _TERM.scalar(value, scope)
    return values.per_axis(value, scope, lambda x, _: x if x is None else _TERM.scalar(x, scope))


def _balanced(value: object, scope: Scope) -> str:
    names = [name for name, kind in scope.fields.items() if kind == "equation"]
    if value not in names:
        raise ValueError(f"must name a field with a scalar equation; {suggest(value, names)}")
    return str(value)


def _arithmetic(value: object, scope: Scope) -> Expression:
    expression = values.formula(value, scope)
    check_variables(expression, scope, state=True, controls="all")
    if varying := sorted(expression.fields | expression.names.intersection(COORDINATES)):
        raise ValueError(
            f"{shown(value)} uses `{varying[0]}`, which is no single number; give its `mean` or its"
            " `point` a name under `quantities`, and use that"
        )
    return expression


Arithmetic = Annotated[Expression, Parsed(_arithmetic, FORMULA | {"title": "expression"})]
Subject = Annotated[Expression, Parsed(_subject, FORMULA | {"title": "expression"})]
Balanced = Annotated[str, Parsed(_balanced, values.LABEL | {"title": "name"})]
Components = Annotated[
    Data | tuple[Data | None, ...],
    Parsed(_components, any_of("data, or list of data", _DATA, array_of({}, 3))),
]
