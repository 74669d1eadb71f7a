"""Which column of a sheet is the time, and what its cells are on the run's own axis."""

from __future__ import annotations

import math
import re
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from pdectl.config.faults import shown
from pdectl.config.sheets import clocks
from pdectl.config.sheets.cells import SECONDS, Heading, number
from pdectl.config.sheets.sheet import Column, Sheet

UNIX_TIME = 1e9
"""A clock that counts the seconds since 1970 is past this."""
_TIME = re.compile(
    r"(?:(?:elapsed|relative|rel|run|test|date|date and|datum|local|utc|unix)[ _./&-]*)?"
    r"(?:times?|time[ _]?stamp|zeit|uhrzeit|zeitstempel|temps|tiempo|tempo|tijd)"
    r"(?:[ _](?:elapsed|utc|s|sec|ms|min|h))?|elapsed|epoch",
    re.IGNORECASE,
)
_UNITS_AS_NAMES = {name for name in SECONDS if len(name) > 3} | {"sec", "day"}


@dataclass(frozen=True)
class Span:
    """The run that a file's times belong to."""

    end: float
    unit: str | None = None


def is_time(heading: Heading) -> bool:
    name = heading.name
    if name == "t":  # `t (°C)` is a temperature.
        return not re.fullmatch(r"(deg|[°º])? ?[cfk]|℃", heading.unit)
    return bool(_TIME.fullmatch(name)) or name.lower() in _UNITS_AS_NAMES


def candidates(sheet: Sheet, taken: Collection[int]) -> list[int]:
    """The columns that may be the time, by the strongest sign that any of them shows."""
    free = {n: heading for n, heading in enumerate(sheet.headings) if n not in taken}
    named = [n for n in free if is_time(free[n])]
    # `T_s` is a surface temperature, and `T_min` a floor.
    units = {n: each.unit in SECONDS and "_" not in each.text for n, each in free.items()}
    if short := [n for n in named if free[n].name == "t" and "_" not in free[n].text]:
        for rival in (n for n in named if free[n].text.lower() == "time"):
            if not _holds_stamps(sheet, rival) and sheet.cells(rival) != sheet.cells(short[0]):
                chosen = f"the time is {sheet.title(short[0])}, not {sheet.title(rival)}"
                sheet.warn(f"{chosen}. Name the right one in the config.")
        return short
    signs = (
        lambda n: n in named,
        lambda n: _holds_stamps(sheet, n),
        lambda n: units[n] and _runs_on(sheet, n),
    )
    for sign in signs:
        if found := list(filter(sign, free)):
            return _without_dates(sheet, found)
    capital = [n for n, each in free.items() if each.name == "T" and (units[n] or not each.unit)]
    rivals = [n for n in free if capital and 0 < capital[0] != n and _runs_on(sheet, n)]
    return sorted(capital + rivals)


def read_times(
    sheet: Sheet, places: list[int], others: list[int], span: Span | None, *, covering: bool = False
) -> tuple[Column, list[Column]]:
    """The times that ``places`` agree on, and the numbers of the ``others``.

    A file that is ``covering`` has to last as long as the run.
    """
    counted = [place for place in places if not _holds_stamps(sheet, place)]
    numbers = dict(zip(counted + others, sheet.numbers(counted + others), strict=True))
    first, *rest = (
        _converted(sheet, place, numbers[place], span, covering)
        if place in counted
        else _clocked(sheet, place, span)
        for place in sorted(places, key=lambda place: place not in counted)
    )
    # A clock beside a counter may be cut to whole seconds.
    slack = 1 / _unit(span) if 0 < len(counted) < len(places) else 0
    if not all(np.allclose(first - first[0], it - it[0], 1e-3, slack + 1e-9) for it in rest):
        titles = " or ".join(shown(sheet.headings[place].text) for place in places)
        raise sheet.header_error(f"the time may be {titles}; name its column in the config")
    return first, [numbers[place] for place in others]


def _unit(span: Span | None) -> float:
    return SECONDS[span.unit if span and span.unit else "s"]


def _converted(
    sheet: Sheet, place: int, times: Column, span: Span | None, covering: bool
) -> Column:
    sheet.require(place, np.isfinite(times))
    heading = sheet.headings[place]
    unit = heading.unit or re.split("[ _]", heading.name.lower())[-1]
    if span is None:
        return times
    if times.min() > max(UNIX_TIME, span.end):
        in_ms = unit not in SECONDS and times.min() > 1000 * UNIX_TIME
        times, unit = times - times.min(), "ms" if in_ms else unit
    if unit not in SECONDS:
        return times
    converted = times * (SECONDS[unit] / _unit(span))
    if span.unit or SECONDS[unit] == 1:
        return converted
    misses = [_miss(each, span.end, covering) for each in (converted, times)]
    if misses[0] <= misses[1]:
        return converted
    sheet.warn(
        f"the times of {sheet.title(place)} are taken as they stand, as if the config were in "
        f"{shown(unit)} too. Say its unit with `time.unit`."
    )
    return times


def _miss(times: Column, end: float, covering: bool = False) -> float:
    """The logarithm of the factor between the last time and the run's end."""
    if times.max() <= 0 or (covering and times.max() < end * (1 - 1e-9)):
        return math.inf
    return abs(math.log(times.max() / end))


def _clocked(sheet: Sheet, place: int, span: Span | None) -> Column:
    cells, heading = sheet.cells(place), sheet.headings[place]
    sheet.require(place, np.array([bool(clocks.stamp(c)) for c in cells]), "a date or a clock time")
    dates = [n for n in range(len(sheet.headings)) if _holds_dates(sheet, n)]
    if dates and place not in dates and not _first_stamp(sheet, place, "date"):
        cells = [f"{a} {b}".strip() for a, b in zip(sheet.cells(dates[0]), cells, strict=True)]
    stamps = [clocks.stamp(cell) for cell in cells]
    sheet.refuse(np.array([found is None for found in stamps]), "the date cannot be read")
    meanings = clocks.meanings(list(filter(None, stamps)), f"{heading.name.lower()} {heading.unit}")
    if (milliseconds := sheet.find("ms")) is not None:
        part = sheet.numbers([milliseconds])[0] / 1000
        if np.all((part >= 0) & (part < 1)):
            meanings = [times + part - (times + part).min() for times in meanings]
    meanings = [times / _unit(span) for times in meanings]
    if not meanings:
        raise sheet.header_error(f"the dates of {sheet.title(place)} fit no one calendar order")
    if len(meanings) > 1:
        meanings = [times for times in meanings if span and _miss(times, span.end) < math.log(4)]
    if len(meanings) != 1:
        raise sheet.header_error(
            f"{shown(cells[-1])} in {sheet.title(place)} is ambiguous; write dates as 2024-02-01, "
            "and add (hh:mm) or (mm:ss) to the heading of times such as 10:30"
        )
    return meanings[0]


def _first_stamp(sheet: Sheet, place: int, part: str | int = 0) -> str | None:
    found = clocks.stamp(next(filter(None, sheet.cells(place)), ""))
    return found[part] if found else None


def _holds_stamps(sheet: Sheet, place: int) -> bool:
    return bool(_first_stamp(sheet, place))


def _holds_dates(sheet: Sheet, place: int) -> bool:
    return _holds_stamps(sheet, place) and not _first_stamp(sheet, place, "clock")


def _without_dates(sheet: Sheet, places: list[int]) -> list[int]:
    """A date beside a clock time is part of it."""
    return [place for place in places if not _holds_dates(sheet, place)] or places


def _runs_on(sheet: Sheet, place: int) -> bool:
    """Whether the column's numbers rise, as times do."""
    cells = sheet.cells(place)
    steps = (np.diff([number(cell, mark) for cell in cells]) for mark in ".,")
    return any(np.all(each >= 0) and each.any() for each in steps)
