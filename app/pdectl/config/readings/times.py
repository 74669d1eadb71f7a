"""Which column of a sheet is the time, and what its cells are on the run's own axis."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Sequence

import numpy as np

from pdectl.config.clock import Span, Stamps
from pdectl.config.clock.column import Rows, TimeColumn
from pdectl.config.clock.spelling import Stamp, stamp
from pdectl.config.faults import shown
from pdectl.config.sheets.cells import Heading, number
from pdectl.config.sheets.sheet import Column, Sheet
from pdectl.config.units import Unit, unit_of

_TIME = re.compile(
    r"(?:(?:elapsed|relative|rel|run|test|date|date and|datum|local|utc|unix|epoch)[ _./&-]*)?"
    r"(?:times?|time[ _]?stamp|zeit|uhrzeit|zeitstempel|temps|tiempo|tempo|tijd)"
    r"(?:[ _](?:elapsed|utc))?|elapsed|epoch|unix|sec|day",
    re.IGNORECASE,
)


def is_time(heading: Heading) -> bool:
    name = heading.name
    if name == "t":  # `t (°C)` is a temperature.
        return not unit_of(heading.unit, "temperature")
    return bool(_TIME.fullmatch(name) or (len(name) > 3 and unit_of(name, "time")))


def candidates(sheet: Sheet, taken: Collection[int]) -> list[int]:
    """The columns that may be the time, by the strongest sign that any of them shows."""
    free = {n: heading for n, heading in enumerate(sheet.headings) if n not in taken}
    named = [n for n in free if is_time(free[n])]
    units = {n: unit_of(each.unit, "time") and not each.subscripted for n, each in free.items()}
    if short := [n for n in named if free[n].name == "t" and "_" not in free[n].text]:
        rivals = [n for n in named if free[n].text.lower() == "time" and not first_stamp(sheet, n)]
        return sorted(short + rivals)
    signs = (
        lambda n: n in named,
        lambda n: first_stamp(sheet, n),
        lambda n: (units[n] or not sheet.headed) and _runs_on(sheet, n),
    )
    for sign in signs:
        if found := list(filter(sign, free)):
            return _without_dates(sheet, found)
    capital = [n for n, each in free.items() if each.name == "T" and (units[n] or not each.unit)]
    rivals = [n for n in free if capital and 0 < capital[0] != n and _runs_on(sheet, n)]
    return sorted(capital + rivals)


def read_times(
    sheet: Sheet,
    places: list[int],
    others: list[int],
    span: Span,
    *,
    covering: bool = False,
    series: Sequence[Rows] = (),
) -> tuple[Column, list[Column]]:
    """The times that ``places`` agree on, and the numbers of the ``others``.

    A file that is ``covering`` has to last as long as the run. ``series`` has each sensor's rows.
    """
    numbers = numeric(sheet, places, others)
    # A counter is the run's time. Where files share a clock, the file's own must bear that out.
    beside = clock_beside(sheet, others)
    shared = bool(beside) and span.clock.shared
    counts, clocks, size = {}, {}, span.measure.size
    for place in dict.fromkeys(places + beside * shared):
        if (stamps := stamps_of(sheet, place, numbers, series, span.end)) is None:
            counts[place] = _converted(sheet, place, numbers[place], span, covering)
        elif is_elapsed(sheet, place) and not stamps.dated:
            counts[place] = stamps.written["dmy"] / size
        else:
            clocks[place] = span.clock.seconds(stamps) / size
    first, *rest = [*counts.values(), *clocks.values()]
    slack = 1 / size if counts and clocks else 1e-9  # The clock may be cut to whole seconds.
    for times in rest:
        shift = first[0] - times[0] if clocks and not shared else 0
        if not np.allclose(first, times + shift, 1e-3, slack):
            titles = " or ".join(sheet.title(place) for place in sorted(counts | clocks))
            raise sheet.header_error(f"the time may be {titles}; name its column in `time`")
    return first, [numbers[place] for place in others]


def clock_beside(sheet: Sheet, taken: Collection[int]) -> list[int]:
    """The first free column with dates or clock times, unless the config names the time."""
    free = [n for n in range(len(sheet.headings)) if n not in taken and not is_elapsed(sheet, n)]
    found = _without_dates(sheet, [n for n in free if first_stamp(sheet, n)])
    return found[:1] if sheet.options.time is None else []


def numeric(sheet: Sheet, places: list[int], others: list[int]) -> dict[int, Column]:
    """The numbers of the ``others``, and of those time columns that have any."""
    wanted = [place for place in places if not _is_written(sheet, place)] + others
    return dict(zip(wanted, sheet.numbers(wanted), strict=True))


def stamps_of(
    sheet: Sheet, place: int, columns: dict[int, Column], series: Sequence[Rows], end: float = 0
) -> Stamps | None:
    """A column's dates or clock times; None if it counts from t = 0, in a run up to ``end``."""
    heading, keys, written = sheet.headings[place], sheet.options, _is_written(sheet, place)
    cells = _joined(sheet, place) if written else sheet.cells(place)
    title = f"{heading.text} {keys.unit or heading.unit}".lower().strip()
    column = TimeColumn(
        str(sheet.path), sheet.lines, cells, title, keys.format, keys.zone, keys.restart
    )
    if written:
        extra = sheet.find("ms")
        part = np.zeros(1) if extra in (None, place) else sheet.numbers([extra or 0])[0] / 1000
        fractions = part if np.all((part >= 0) & (part < 1)) else 0
        return column.written(series or [np.arange(len(cells))], fractions)
    numbers = columns[place]
    advice = "; for dates, give their `format`" * bool(np.isnan(numbers).all())
    sheet.require(place, np.isfinite(numbers), advice)
    return (
        None if is_elapsed(sheet, place) else column.numbered(numbers, time_unit(sheet, place), end)
    )


def first_stamp(sheet: Sheet, place: int) -> Stamp | None:
    return stamp(next(filter(None, sheet.cells(place)), ""))


def is_elapsed(sheet: Sheet, place: int) -> bool:
    named = re.search("elapsed|duration|dauer|relative", sheet.headings[place].name, re.IGNORECASE)
    return sheet.options.format == "elapsed" or bool(named and not _is_dated(sheet.options.format))


def _is_dated(pattern: str | None) -> bool:
    return pattern in ("unix", "excel", "%s")


def _is_written(sheet: Sheet, place: int) -> bool:
    """Whether its cells are dates or clock times, and no numbers."""
    pattern = sheet.options.format or ""
    return bool(first_stamp(sheet, place)) or ("%" in pattern and pattern != "%s")


def _joined(sheet: Sheet, place: int) -> list[str]:
    """Each row's stamp, with its date and its AM or PM from other columns."""
    cells, own = sheet.cells(place), first_stamp(sheet, place)
    dated = bool(own and own.date)
    for other, heading in enumerate(sheet.headings):
        column, found = sheet.cells(other), first_stamp(sheet, other)
        is_date = (found and not found.seconds and found.date) or heading.name.lower() in (
            "date",
            "datum",
        )
        if re.fullmatch(r"[ap]\.?m\.?", column[0], re.IGNORECASE):
            cells = [f"{cell} {half}" for cell, half in zip(cells, column, strict=True)]
        elif is_date and other != place and not dated:
            dated, column = True, [re.sub(r"[ T]0?0:00(:00)?$", "", date) for date in column]
            cells = [f"{date} {cell}".strip() for date, cell in zip(column, cells, strict=True)]
    return cells


def time_unit(sheet: Sheet, place: int) -> Unit | None:
    """The unit that the config or the heading states."""
    name, stated = sheet.headings[place].name, sheet.headings[place].unit
    word = stated.split()[0] if stated else re.split("[ _]", name)[-1]
    if unit := unit_of(sheet.options.unit or word, "time"):
        return unit
    titled = [] if sheet.headed else re.findall(r"[(\[](\w+)[)\]]", sheet.preamble)
    unclear = [each for each in titled if unit_of(each, "time")]
    unclear += re.findall(r"^(?!utc|gmt|unix|epoch|ts$).*[^\W\d].*", stated)
    if unclear and not _is_dated(sheet.options.format):
        message = f"is {shown(unclear[0])} the unit of {sheet.title(place)}?"
        raise sheet.header_error(f"{message} Give that of its times as `unit`, from ns to yr")
    return None


def _converted(sheet: Sheet, place: int, times: Column, span: Span, covering: bool) -> Column:
    if (unit := time_unit(sheet, place)) is None:
        return times
    converted = unit.convert(times, span.measure)
    # Without `time.unit` the config is in seconds. Where that looks wrong, ask and do not choose.
    written, seconds = (_miss(each, span.end, covering) for each in (times, converted))
    if written < seconds and not (span.unit or sheet.options.unit):
        raise sheet.header_error(
            f"{sheet.title(place)} ends at {times.max():g}, which is {converted.max():g} s, and "
            f"`time.end` is {span.end:g}; give the config's own unit as `time.unit`"
        )
    return converted


def _miss(times: Column, end: float, covering: bool) -> float:
    """The logarithm of the factor between the last time and the run's end."""
    if times.max() <= 0 or (covering and times.max() < end * (1 - 1e-9)):
        return math.inf
    return abs(math.log(times.max() / end))


def _without_dates(sheet: Sheet, places: list[int]) -> list[int]:
    """A date beside a clock time is part of it."""
    stamps = {place: first_stamp(sheet, place) for place in places}
    return [n for n, found in stamps.items() if not found or found.seconds is not None] or places


def _runs_on(sheet: Sheet, place: int) -> bool:
    """Whether the column's numbers rise, as times do."""
    cells = sheet.cells(place)
    steps = (np.diff([number(cell, mark) for cell in cells]) for mark in ".,")
    return any(np.all(each >= 0) and each.any() for each in steps)
