"""The plain kinds of value: numbers, points, names, regions and paths."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Self

from pdectl.config.expression import CONTROL, FIELD, QUANTITY, Expression
from pdectl.config.faults import Faults, closest, each, printable, shown, suggest
from pdectl.config.parser import MAX_LENGTH, parse
from pdectl.config.section import Parsed, Scope

type Schema = dict[str, Any]

MAX_WORK = 300_000

FORMULA: Schema = {"type": ["number", "string"]}
LABEL: Schema = {"type": ["string", "integer"]}


def array_of(items: Schema, most: int | None = None) -> Schema:
    return {"type": "array", "items": items, "minItems": 1} | ({"maxItems": most} if most else {})


def any_of(title: str, *schemas: Schema) -> Schema:
    return {"title": title, "anyOf": list(schemas)}


def _names(scope: Scope) -> dict[str, Expression | None]:
    names = {name: Expression.variable(QUANTITY + name) for name in scope.quantities}
    names |= {name: Expression.variable(CONTROL + name) for name in scope.controls}
    return names | {name: Expression.field(name) for name in scope.fields} | scope.parameters


def _parse_within_limit(text: str, scope: Scope) -> Expression:
    """Parse an expression and count the work, which aliases could multiply without end."""
    if scope.work > MAX_WORK:
        raise Faults
    scope.work += min(len(text), MAX_LENGTH)
    try:
        expression = parse(
            text, _names(scope), [n for n, x in scope.fields.items() if x == "elasticity"]
        )
        scope.work += len(expression.steps)
    except ValueError:
        scope.work += MAX_WORK // 500  # how far it got is not known
        if scope.work <= MAX_WORK:
            raise
    if scope.work > MAX_WORK:
        raise ValueError("the expressions up to here are too many or too large; the rest is unread")
    return expression


def formula(value: object, scope: Scope) -> Expression:
    if isinstance(value, str):
        return _parse_within_limit(value, scope)
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError(f"expected a number or an expression, not {shown(value)}")
    if isinstance(value, int) and value.bit_length() > 1023:
        raise ValueError("the number is too large")
    if math.isnan(value):
        raise ValueError("is not a number (NaN)")
    return Expression.of(value)


class Derived(float):
    """A number that follows from parameters. Its ``text`` lets it follow other values of them."""

    text: str

    def __new__(cls, value: float, text: str = "") -> Self:
        self = super().__new__(cls, value)
        self.text = text
        return self


def number(value: object, scope: Scope) -> float:
    expression = formula(value, scope)
    if expression.constant is None:
        names = ", ".join(
            sorted(name.lstrip(CONTROL + FIELD + QUANTITY) for name in expression.names)
        )
        raise ValueError(f"must be one number, but {shown(value)} depends on {names}")
    if math.isinf(expression.constant):
        raise ValueError("must be finite")
    if isinstance(value, str) and scope.parameters.keys() & set(re.findall(r"\w+", value)):
        return Derived(expression.constant, value)
    return expression.constant


def positive(value: object, scope: Scope) -> float:
    if (result := number(value, scope)) <= 0:
        raise ValueError(f"must be positive, not {result:g}")
    return result


def non_negative(value: object, scope: Scope) -> float:
    if (result := number(value, scope)) < 0:
        raise ValueError(f"must not be negative, but is {result:g}")
    return result


def probability(value: object, scope: Scope) -> float:
    if not 0 < (result := number(value, scope)) < 1:
        raise ValueError(f"must lie between 0 and 1, as 0.05 does for 5%, not {result:g}")
    return result


def whole(least: int, most: int = 2**31 - 1) -> Callable[[object, Scope], int]:
    """A parser of the whole numbers from ``least`` to ``most``."""

    def read(value: object, scope: Scope) -> int:
        result = number(value, scope)
        if not math.isclose(result, round(result), rel_tol=1e-12) or result < least:
            raise ValueError(f"must be a whole number from {least} up, not {result:g}")
        if result > most:
            raise ValueError(f"must be at most {most}, not {result:g}")
        return round(result)

    return read


def listed[T](value: object, scope: Scope, read: Callable[[object, Scope], T]) -> tuple[T, ...]:
    if not isinstance(value, list):
        raise ValueError(f"expected a list in [brackets], not {shown(value)}")
    if not value:
        raise ValueError("the list is empty")
    return tuple(each(enumerate(value), lambda item: read(item, scope)))


def one_or_more[T](
    value: object, scope: Scope, read: Callable[[object, Scope], T]
) -> tuple[T, ...]:
    return listed(value, scope, read) if isinstance(value, list) else (read(value, scope),)


def entries[T](raw: object, example: str, read: Callable[[Any, object], T]) -> dict[Any, T]:
    """Read each name and value of a mapping such as ``example``. Null values are left out."""
    if not isinstance(raw, dict):
        raise ValueError(f"expected entries such as `{example}`, not {shown(raw)}")
    names = [name for name, value in raw.items() if value is not None]
    parsed = each(((name, name) for name in names), lambda name: read(name, raw[name]))
    return dict(zip(names, parsed, strict=True))


def per_axis[T](value: object, scope: Scope, read: Callable[[object, Scope], T]) -> tuple[T, ...]:
    """A list with one entry for each axis. In 1D the entry may stand alone."""
    found = (one_or_more if scope.dim == 1 else listed)(value, scope, read)
    if scope.dim and len(found) != scope.dim:
        raise ValueError(f"needs {scope.dim} entries, one for each axis, but has {len(found)}")
    if len(found) > 3:
        raise ValueError(f"needs one entry for each of 1 to 3 axes, but has {len(found)}")
    return found


def point(value: object, scope: Scope) -> tuple[float, ...]:
    return per_axis(value, scope, number)


def points(value: object, scope: Scope) -> tuple[tuple[float, ...], ...]:
    if value == []:
        return ()
    if scope.dim != 1 and isinstance(value, list) and not any(isinstance(v, list) for v in value):
        raise ValueError("expected a list of points, as in [[0.5, 0.5]]")
    result = listed(value, scope, point)
    if len(set(map(len, result))) > 1:
        raise ValueError("the points differ in their number of coordinates")
    return result


def label(value: object, scope: Scope) -> str:
    if type(value) not in (str, int) or value == "":
        raise ValueError(f"expected a name, not {shown(value)}")
    return str(value)


def case(value: object, scope: Scope) -> str:
    if not scope.cases:
        raise ValueError("needs `cases`")
    if (name := label(value, scope)) not in scope.cases:
        raise ValueError(f"there is no case {shown(value)}; {suggest(value, scope.cases)}")
    return name


def region(value: object, scope: Scope) -> str | int:
    if isinstance(value, bool) or not isinstance(value, str | int) or value == "":
        raise ValueError(f"expected a region's name or tag number, not {shown(value)}")
    if scope.regions is not None and str(value) not in scope.regions:
        advice = suggest(value, scope.regions)
        if any(sign in str(value) for sign in "<>=("):
            advice = "give the condition a name under `regions`, and use that name here"
        elif "," in str(value):
            advice = "put several regions in [brackets]"
        raise ValueError(f"there is no region {shown(value)}; {advice}")
    return value


def where(value: object, scope: Scope) -> tuple[str | int, ...]:
    return tuple(dict.fromkeys(one_or_more(value, scope, region)))


def exists(place: Path) -> bool:
    """Whether a path exists. Unlike Path.exists, it never raises for a bad name or folder."""
    return "\0" not in str(place) and os.access(place, os.F_OK)


def _expanded(text: str) -> Path:
    return Path(text).expanduser() if text.startswith("~/") else Path(text)


def path(value: object, scope: Scope) -> Path:
    if not isinstance(value, str) or not value or not value.replace("\xa0", "").isprintable():
        raise ValueError(f"expected a path, not {shown(value)}")
    result = scope.folder / _expanded(value)
    if "\\" in value and not exists(result):  # written on Windows
        result = scope.folder / value.replace("\\", "/")
    # Links are followed in folders only: a file's own name gives its format.
    return Path(os.path.normpath(Path(os.path.realpath(result.parent), result.name)))


def file(value: object, scope: Scope) -> Path:
    result = path(value, scope)
    if exists(result) and result.is_file():
        return result
    try:
        match = closest(result.name, (entry.name for entry in result.parent.iterdir()))
    except OSError:
        match = None
    advice = "relative paths start at the config's folder"
    if match and match != result.name:
        advice = f"did you mean {shown(match)}?"
    raise ValueError(f"there is no file {printable(str(result))}; {advice}")


POINT: Schema = any_of("point", array_of(FORMULA, 3), FORMULA)
POINTS: Schema = {"title": "list of points", "type": "array", "items": POINT}
PATH: Schema = {"title": "path", "type": "string"}

Number = Annotated[float, Parsed(number, FORMULA | {"title": "number"})]
Positive = Annotated[float, Parsed(positive, FORMULA | {"title": "number > 0"})]
NonNegative = Annotated[float, Parsed(non_negative, FORMULA | {"title": "number ≥ 0"})]
Probability = Annotated[float, Parsed(probability, FORMULA | {"title": "probability"})]
CaseName = Annotated[str, Parsed(case, LABEL | {"title": "name"})]
Count = Annotated[int, Parsed(whole(1), LABEL | {"title": "whole number ≥ 1"})]
Point = Annotated[tuple[float, ...], Parsed(point, POINT)]
Label = Annotated[str, Parsed(label, LABEL | {"title": "name"})]
Where = Annotated[tuple[str | int, ...], Parsed(where, any_of("regions", LABEL, array_of(LABEL)))]
File = Annotated[Path, Parsed(file, PATH)]
Numbers = Annotated[
    tuple[float, ...],
    Parsed(
        lambda value, scope: one_or_more(value, scope, number),
        any_of("list of numbers", array_of(FORMULA), FORMULA),
    ),
]
