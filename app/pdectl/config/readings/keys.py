"""The keys that say how to read a CSV file. They stand beside `table`, `log` or `points`."""

from __future__ import annotations

import re
from dataclasses import fields
from datetime import UTC, date, datetime, time
from typing import Annotated, Any, Literal

from pydantic import Field

from pdectl.config import values
from pdectl.config.clock.spelling import zone_of
from pdectl.config.clock.stamps import parse_start
from pdectl.config.faults import shown
from pdectl.config.section import Parsed, Scope, Section
from pdectl.config.sheets.sheet import Name, Options
from pdectl.config.units import unit_of

NAMES = tuple(field.name for field in fields(Options))
OF_TIMES = ("time", "unit", "format", "zone", "restart")


def options(section: Section) -> Options:
    return Options(**{name: getattr(section, name) for name in NAMES})


def column(value: object, scope: Scope) -> Name:
    return value if type(value) is int else values.label(value, scope)


class Position(str):
    """A column's position where only text may stand: as the name of a channel."""


def channel(value: object, scope: Scope) -> str:
    return Position(value) if type(value) is int else values.label(value, scope)


def _unit(value: object, scope: Scope) -> str:
    if not unit_of(text := values.label(value, scope), "time"):
        raise ValueError(f"cannot be {shown(value)}; choose from ns, us, ms, s, min, h, d, wk, yr")
    return text


def _format(value: object, scope: Scope) -> str:
    text = values.label(value, scope)
    if text not in ("elapsed", "unix", "excel", "%s"):
        try:
            if not re.search("%[A-Za-z]", text):
                raise ValueError
            datetime.strptime(datetime(2000, 1, 2, tzinfo=UTC).strftime(text), text)
        except (ValueError, re.error):
            advice = 'write a pattern such as "%d/%m/%Y %H:%M", or elapsed, unix or excel'
            raise ValueError(f"cannot be {shown(value)}; {advice}") from None
    return text


def _zone(value: object, scope: Scope) -> str:
    text = f"{value:+03}:00" if type(value) is int else values.label(value, scope)
    if zone_of(text) is None:
        advice = "write a name such as Europe/Berlin or UTC, or an offset such as +01:00"
        raise ValueError(f"there is no time zone {shown(value)}; {advice}")
    return text


def _missing(value: object, scope: Scope) -> tuple[float | str, ...]:
    def code(item: object, scope: Scope) -> float | str:
        return (
            "nan" if item != item else item if isinstance(item, str) else values.number(item, scope)
        )

    return () if value == [] else values.one_or_more(value, scope, code)


def _lines(value: object, scope: Scope) -> tuple[int, ...]:
    lines = values.listed(value, scope, values.whole(1))
    if len(lines) != 2 or lines[0] > lines[1]:
        raise ValueError("needs the first and the last line, as in [2, 120]")
    return lines


def _start(value: object, scope: Scope) -> str:
    text = value.isoformat() if isinstance(value, date | time) else str(value)
    if isinstance(value, int | float) and 1e9 < value < 1e10:
        text = datetime.fromtimestamp(value, UTC).isoformat()
    parse_start(text)
    return text


def _text(title: str) -> dict[str, Any]:
    return {"title": title, "type": "string"}


_CODES = values.any_of("list of codes", {"type": "array", "items": values.FORMULA}, values.FORMULA)

Column = Annotated[Name, Parsed(column, values.LABEL | {"title": "heading or position"})]
Columns = Annotated[
    tuple[Name, ...],
    Parsed(
        lambda value, scope: values.one_or_more(value, scope, column),
        values.any_of("list of columns", values.array_of(values.LABEL), values.LABEL),
    ),
]
Start = Annotated[str, Parsed(_start, values.FORMULA | {"title": "date or clock time"})]
Unit = Annotated[
    Annotated[str, Parsed(_unit, _text("unit"))] | None,
    Field(description="The unit of the file's times, from `ns` to `yr`. It wins over a heading's."),
]
Format = Annotated[
    Annotated[str, Parsed(_format, _text("pattern"))] | None,
    Field(description="The `strptime` pattern of its times; or `elapsed`, `unix` or `excel`."),
]
Zone = Annotated[
    Annotated[str, Parsed(_zone, values.LABEL | {"title": "name or offset"})] | None,
    Field(description="The time zone of its times, such as `Europe/Berlin` or `+01:00`."),
]
Missing = Annotated[
    Annotated[tuple[float | str, ...], Parsed(_missing, _CODES)] | None,
    Field(description="The numbers or words that mean no reading."),
]
Outliers = Annotated[
    Literal["keep", "drop"] | None,
    Field(description="What to do with a reading far outside all the others."),
]
Restart = Annotated[
    Literal["merge", "next-day"] | None,
    Field(description="Where its time starts again: all rows are one run, or a new day begins."),
]
Lines = Annotated[
    Annotated[
        tuple[int, ...],
        Parsed(_lines, values.array_of(values.FORMULA, 2) | {"title": "two numbers"}),
    ]
    | None,
    Field(description="The first and the last line of the file that count."),
]
