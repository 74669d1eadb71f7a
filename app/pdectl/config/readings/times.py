"""Which column of a sheet is the time, and its values on the run's own axis."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np

from pdectl.config.clock import Span, Stamps
from pdectl.config.readings.column import TimeColumn
from pdectl.config.sheets.cells import Column, Heading, Rows, numbers
from pdectl.config.sheets.sheet import Sheet
from pdectl.config.units import unit_of
from pdectl.runtime.errors import InputError

_TIME = re.compile(
    r"(?:(?:elapsed|relative|rel|run|test|date|date and|datum|local|utc|unix|epoch)[ _./&-]*)?"
    r"(?:times?|time[ _]?stamp|zeit|uhrzeit|zeitstempel|temps|tiempo|tempo|tijd)"
    r"(?:[ _](?:elapsed|utc))?|elapsed|epoch|unix|sec|day",
    re.IGNORECASE,
)


def is_time(heading: Heading) -> bool:
    """Whether a heading's name says that its column is the time."""
    name = heading.name
    if name == "t":  # `t (°C)` is a temperature.
        return not unit_of(heading.unit, "temperature")
    return bool(_TIME.fullmatch(name) or (len(name) > 3 and unit_of(name, "time")))


def candidates(sheet: Sheet, taken: Collection[int]) -> list[int]:
    """The columns outside ``taken`` that may be the time, by the strongest sign that any shows."""
    free = {n: heading for n, heading in enumerate(sheet.headings) if n not in taken}
    named, stamped = [n for n in free if is_time(free[n])], _stamped(sheet, free)
    if short := [n for n in named if free[n].name == "t" and "_" not in free[n].text]:
        rivals = [n for n in named if free[n].text.lower() == "time" and n not in stamped]
        return sorted(short + rivals)
    if named or stamped:
        return _without_dates(named or list(stamped), stamped)
    units = [n for n, each in free.items() if unit_of(each.unit, "time") and not each.subscripted]
    if rising := [n for n in (units if sheet.headed else free) if _rises(sheet.columns[n])]:
        return rising
    capital = [n for n, each in free.items() if each.name == "T" and (n in units or not each.unit)]
    rivals = [n for n in free if capital and 0 < capital[0] != n and _rises(sheet.columns[n])]
    return sorted(capital + rivals)


class TimeAxis:
    """The times of a sheet's rows, and the numbers beside them.

    Args:
        places: The columns that may be the time. They must agree.
        values: The columns of values.
        series: The rows of each sensor. By default all rows are one series.
        named: Whether the config names the time's column, so that no other clock counts.
    """

    def __init__(
        self,
        sheet: Sheet,
        places: Sequence[int],
        values: Sequence[int],
        series: Sequence[Rows] = (),
        named: bool = False,
    ) -> None:
        self.sheet, self.values = sheet, values
        self.columns = [TimeColumn(sheet, place, series) for place in places]
        free = [n for n in range(len(sheet.headings)) if n not in values and places and not named]
        stamped = {n: c for n, c in _stamped(sheet, free, series).items() if not c.is_elapsed}
        clocks = _without_dates(list(stamped), stamped)[:1]
        self._has_clock = bool(clocks)
        self._beside = [stamped[n] for n in clocks if n not in places]

    @cached_property
    def numbers(self) -> dict[int, Column]:
        """The values and any numeric times, by column. They share one decimal mark."""
        return self.sheet.numbers([*(c.place for c in self.columns if c.is_numeric), *self.values])

    def stamps(self) -> Stamps | None:
        """The dates or clock times with which the file joins the shared clock, if it has any."""
        for column in self.columns:
            if not column.is_elapsed and (found := column.stamps(self.numbers.get(column.place))):
                return found
        with suppress(InputError):  # Beside a counter, a clock that cannot be read is a remark.
            return next((column.stamps(None) for column in self._beside), None)
        return None

    def times(self, span: Span, *, covering: bool) -> Column:
        """Each row's time in the run's unit. A ``covering`` file must last as long as the run."""
        # A counter is the run's time. Where files share a clock, the file's own must bear that out.
        shared = self._has_clock and span.clock.shared
        counts, clocks, size = {}, {}, span.measure.size
        for column in self.columns + self._beside * shared:
            place = column.place
            if (stamps := column.stamps(self.numbers.get(place), span.end)) is None:
                counts[place] = _converted(column, self.numbers[place], span, covering)
            elif column.is_elapsed and not stamps.dated:
                counts[place] = stamps.walls() / size
            else:
                clocks[place] = span.clock.seconds(stamps) / size
        first, *rest = [*counts.values(), *clocks.values()]
        slack = 1 / size if counts and clocks else 1e-9  # The clock may be cut to whole seconds.
        for times in rest:
            shift = first[0] - times[0] if clocks and not shared else 0
            if not np.allclose(first, times + shift, 1e-3, slack):
                titles = " or ".join(map(self.sheet.title, sorted(counts | clocks)))
                message = f"the time may be {titles}; name its column in `time`"
                raise self.sheet.header_error(message)
        return first


def _converted(column: TimeColumn, times: Column, span: Span, covering: bool) -> Column:
    if (unit := column.unit) is None:
        return times
    converted = unit.convert(times, span.measure)
    # Without `time.unit` the config is in seconds. Where that looks wrong, ask and do not choose.
    written, seconds = (_mismatch(each, span.end, covering) for each in (times, converted))
    if written < seconds and not (span.unit or column.keys.unit):
        raise column.sheet.header_error(
            f"{column.sheet.title(column.place)} ends at {times.max():g}, which is"
            f" {converted.max():g} s, and `time.end` is {span.end:g}; give the config's own unit"
            " as `time.unit`"
        )
    return converted


def _mismatch(times: Column, end: float, covering: bool) -> float:
    """The logarithm of the factor between the last time and the run's end."""
    if times.max() <= 0 or (covering and times.max() < end * (1 - 1e-9)):
        return math.inf
    return abs(math.log(times.max() / end))


def _stamped(
    sheet: Sheet, places: Collection[int], series: Sequence[Rows] = ()
) -> dict[int, TimeColumn]:
    """The columns among ``places`` that hold dates or clock times."""
    return {n: column for n in places if (column := TimeColumn(sheet, n, series)).first}


def _without_dates(places: list[int], stamped: dict[int, TimeColumn]) -> list[int]:
    """Leave out the columns of dates, unless all are: a date beside a clock time is part of it."""
    dates = [n for n, column in stamped.items() if column.first and not column.first.clocked[0]]
    return [n for n in places if n not in dates] or places


def _rises(cells: Sequence[str]) -> bool:
    steps = (np.diff(numbers(cells, mark)) for mark in ".,")
    return any(np.all(each >= 0) and each.any() for each in steps)
