"""The keys that say how to read a CSV file. They stand beside `table`, `log` or `points`."""

from __future__ import annotations

import re
from datetime import UTC, date, datetime, time
from typing import Annotated, Any, Literal

from pdectl.config import values
from pdectl.config.clock.spelling import zone_of
from pdectl.config.clock.stamps import parse_start
from pdectl.config.faults import shown
from pdectl.config.section import Parsed, Scope, Section, key
from pdectl.config.units import unit_of

type Name = str | int
"""A column's heading, or its position from 1."""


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


_LINES = values.array_of(values.FORMULA, 2) | {"title": "two numbers"}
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


class CsvKeys(Section):
    """How to read a CSV file. The sections that name one inherit these keys."""

    unit: Annotated[str, Parsed(_unit, {"title": "unit", "type": "string"})] | None = key(
        "The unit of the file's times, from `ns` to `yr`. It wins over a heading's.", None
    )
    format: Annotated[str, Parsed(_format, {"title": "pattern", "type": "string"})] | None = key(
        "The `strptime` pattern of its times; or `elapsed`, `unix` or `excel`.", None
    )
    zone: Annotated[str, Parsed(_zone, values.LABEL | {"title": "name or offset"})] | None = key(
        "The time zone of its times, such as `Europe/Berlin` or `+01:00`.", None
    )
    missing: Annotated[tuple[float | str, ...], Parsed(_missing, _CODES)] | None = key(
        "The numbers or words that mean no reading.", None
    )
    outliers: Literal["keep", "drop"] | None = key(
        "What to do with a reading far outside all the others.", None
    )
    restart: Literal["merge", "next-day"] | None = key(
        "Where its time starts again: all rows are one run, or a new day begins.", None
    )
    lines: Annotated[tuple[int, ...], Parsed(_lines, _LINES)] | None = key(
        "The first and the last line of the file that count.", None
    )

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        """List these keys after the section's own, in the reference and in a stored config."""
        for name in CsvKeys.model_fields:
            cls.model_fields[name] = cls.model_fields.pop(name)

    def csv_keys(self) -> CsvKeys:
        """These keys alone, without the section that they stand in."""
        return CsvKeys.model_construct(
            **{name: getattr(self, name) for name in CsvKeys.model_fields}
        )


NAMES = ("time", *CsvKeys.model_fields)
OF_TIMES = ("time", "unit", "format", "zone", "restart")
