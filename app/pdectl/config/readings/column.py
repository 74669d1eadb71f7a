"""One column of times: its unit, or its dates, zone and midnights."""

from __future__ import annotations

import re
from collections.abc import Sequence
from datetime import UTC, timedelta, timezone, tzinfo
from functools import cached_property

import numpy as np

from pdectl.config.clock import Stamps
from pdectl.config.clock.spelling import Parts, Seconds, offset_of, parse_stamps, zone_of
from pdectl.config.faults import shown
from pdectl.config.sheets.cells import Column, Mask, Rows
from pdectl.config.sheets.sheet import Sheet
from pdectl.config.units import DAY, HOUR, Unit, unit_of
from pdectl.runtime.errors import InputError

_UNIX = (1e9, 4.1e9)
"""The seconds since 1970 in the years 2001 to 2099."""
_SERIAL, _SERIAL_EPOCH = (36526, 60000), 25569
"""A spreadsheet's numbers for the days from 2000 to 2064, and for 1 January 1970."""
_PACKED = re.compile(r"20\d\d(0[1-9]|1[0-2])[0-3]\d([0-2]\d(\d\d){0,2})?")


class TimeColumn:
    """A sheet's column, read as times. ``series`` has the rows of each sensor."""

    def __init__(self, sheet: Sheet, place: int, series: Sequence[Rows] = ()) -> None:
        self.sheet, self.place, self.keys = sheet, place, sheet.keys
        self.heading, self.cells = sheet.headings[place], sheet.columns[place]
        self.series = series or [np.arange(len(self.cells))]
        self._title = f"{self.heading.text} {self.keys.unit or self.heading.unit}".lower().strip()
        self._numbers_dates = self.keys.format in ("unix", "excel", "%s")

    @cached_property
    def first(self) -> Parts | None:
        """The first entry, if it is a date or a clock time."""
        parts = parse_stamps([next(filter(None, self.cells), "")])
        return parts if parts.valid[0] else None

    @property
    def is_numeric(self) -> bool:
        return not self.first and ("%" not in (self.keys.format or "") or self._numbers_dates)

    @property
    def is_elapsed(self) -> bool:
        """Whether the heading or the config says that it counts from t = 0."""
        named = re.search("elapsed|duration|dauer|relative", self.heading.name, re.IGNORECASE)
        return self.keys.format == "elapsed" or bool(named and not self._numbers_dates)

    @property
    def unit(self) -> Unit | None:
        """The unit that the config or the heading states."""
        sheet, stated = self.sheet, self.heading.unit
        word = stated.split()[0] if stated else re.split("[ _]", self.heading.name)[-1]
        if unit := unit_of(self.keys.unit or word, "time"):
            return unit
        titled = [] if sheet.headed else re.findall(r"[(\[](\w+)[)\]]", sheet.preamble)
        unclear = [each for each in titled if unit_of(each, "time")]
        unclear += re.findall(r"^(?!utc|gmt|unix|epoch|ts$).*[^\W\d].*", stated)
        if unclear and not self._numbers_dates:
            message = f"is {shown(unclear[0])} the unit of {sheet.title(self.place)}?"
            raise sheet.header_error(f"{message} Give that of its times as `unit`, from ns to yr")
        return None

    def stamps(self, numbers: Column | None, end: float = 0) -> Stamps | None:
        """The dates or clock times, or None for a count from t = 0.

        Args:
            numbers: The column's values, if it is numeric.
            end: The run's final time.
        """
        if numbers is None:
            return self._written
        advice = "; for dates, give their `format`" * bool(np.isnan(numbers).all())
        self.sheet.require(self.place, np.isfinite(numbers), advice)
        return None if self.is_elapsed else self._numbered(numbers, self.unit, end)

    def _numbered(self, numbers: Column, unit: Unit | None, end: float) -> Stamps | None:
        """Stamps from Unix times or from a spreadsheet's day numbers."""
        zone = zone_of(self.keys.zone)
        if self.keys.format == "excel":
            seconds = self._plausible(np.round((numbers - _SERIAL_EPOCH) * DAY, 3))
            return Stamps(self._source(0), seconds, True, zone)
        low, high = numbers.min(), numbers.max()
        named = low > _UNIX[0] / 10 and re.search("unix|epoch", self._title)
        unix = self._numbers_dates or named
        if not (unit or unix):
            if _SERIAL[0] < low and high < min(low + 3660, _SERIAL[1]):
                raise self._error(0, "may be a date; give `format: excel` or `format: elapsed`")
            if all(map(_PACKED.fullmatch, self.cells)):
                raise self._error(0, 'may be a date; give a `format` such as "%Y%m%d", or elapsed')
        sizes = [unit.size] if unit else [1, 1e-3, 1e-6, 1e-9]
        fitting = [s for s in sizes if s <= 1 and _UNIX[0] < low * s and high * s < _UNIX[1]]
        if not (fitting or unix):
            return None
        if not unix and low <= end:
            raise self._error(0, "may count from 1970; give `format: unix` or `format: elapsed`")
        seconds = self._plausible(numbers * (fitting or sizes)[0])
        # The zone only says how `time.start` is meant.
        label = "" if zone else "Unix"
        return Stamps(self._source(0), seconds, True, zone or UTC, label, timedelta())

    @cached_property
    def _written(self) -> Stamps:
        """Stamps from dates and clock times in text."""
        self.cells = self._joined()
        parts = parse_stamps(self.cells, self.keys.format)
        if not parts.valid.all():
            advice = "check" if self.keys.format else "mend it, or give its pattern as"
            raise self._error(
                np.argmin(parts.valid), f"is no date or clock time; {advice} `format`"
            )
        minutes = self._counts_minutes(parts)
        zone, label, shifts = self._zone(parts.zones)
        seconds = parts.seconds / np.where(parts.short & minutes, 60, 1) + shifts
        if (extra := self.sheet.find("ms")) is not None and extra != self.place:
            fractions = self.sheet.numbers([extra])[extra] / 1000
            seconds += fractions if np.all((fractions >= 0) & (fractions < 1)) else 0
        if parts.dated.any():
            zone, ahead = zone_of(self.keys.zone) or zone, offset_of(parts.zones[0])
            seconds = DAY * self._days(parts) + seconds
            return Stamps(self._source(0), seconds, True, zone, label, ahead)
        period, restart = HOUR if minutes else DAY, self.keys.restart
        for rows in self.series:
            # A sensor's first reading may come after midnight.
            late = seconds[rows[0]] < seconds[0] - period / 2 and len(self.series) > 1
            seconds[rows] += period * (late + _midnights(seconds[rows], period, restart))
            if restart != "merge" and (back := steps_back(seconds[rows])).any():
                raise starts_again(self.sheet, rows, back)
        return Stamps(self._source(0), seconds, False, zone, label)

    def _joined(self) -> Sequence[str]:
        """Each row's stamp, with its date and its AM or PM from other columns."""
        cells, dated = self.sheet.columns[self.place], self.first and self.first.dated[0]
        for place in (n for n in range(len(self.sheet.columns)) if n != self.place):
            other = TimeColumn(self.sheet, place, self.series)
            is_date = other.first and other.first.dated[0] and not other.first.seconds[0]
            if re.fullmatch(r"[ap]\.?m\.?", other.cells[0], re.IGNORECASE):
                cells = [f"{cell} {half}" for cell, half in zip(cells, other.cells, strict=True)]
            elif not dated and (is_date or other.heading.name.lower() in ("date", "datum")):
                dates = re.sub(r"(?m)[ T]0?0:00(:00)?$", "", "\n".join(other.cells)).split("\n")
                cells = [f"{date} {cell}".strip() for date, cell in zip(dates, cells, strict=True)]
                dated = True
        return cells

    def _counts_minutes(self, parts: Parts) -> bool:
        """Whether 10:30 is ten and a half minutes."""
        if not parts.short.any() or parts.dated.any():
            return False
        for hint in (self.keys.format or "", self._title):
            if re.search(r"^%[HI]|\bh+:m|\bh$|clock|uhrzeit|of day", hint):
                return False
            if re.search(r"^%M|m(in)?:s|\bmin$", hint):
                return True
        if np.any(parts.short & parts.fractional):
            return True
        message = 'may count hours or minutes; give `format: "%H:%M"` or `format: "%M:%S"`'
        raise self._error(np.flatnonzero(parts.short)[-1], message)

    def _zone(self, zones: list[str]) -> tuple[tzinfo | None, str, Seconds | float]:
        """The zone, its abbreviation, and the seconds from each row's zone to the first row's."""
        written, first = set(zones), zones[0]
        offsets = {text: found for text in written if (found := offset_of(text)) is not None}
        if len(offsets) == len(written):
            shifts = {text: (offsets[first] - offsets[text]).total_seconds() for text in written}
            return timezone(offsets[first]), "", np.array([shifts[text] for text in zones])
        titled = re.search(r"(utc|gmt)( ?[-+][\d:]+)?", self._title)
        zone = zone_of(self.keys.zone or (titled[0] if titled else ""))
        if len(written) > 1 and (offsets or zone is None):
            advice = "write an offset in every row, or in none and give `zone`"
            raise self._error(
                np.argmax(np.array(zones) != first), f"changes the time zone; {advice}"
            )
        return zone, first, 0

    def _days(self, parts: Parts) -> Seconds:
        """The day of each row, in each order of day and month: (orders, rows).

        An order that a row rules out is replaced by another. A date holds for the rows below it.
        """
        if not parts.dated[0]:
            raise self._error(0, "has no date, unlike later rows")
        days = parts.days[np.flatnonzero(parts.dated)[np.cumsum(parts.dated) - 1]].T
        possible = np.logical_and.accumulate(np.isfinite(days), axis=1)
        if not (left := possible.sum(axis=0))[-1]:
            earlier = int(np.argmax(left == left[np.argmin(left) - 1]))
            other = f"{shown(self.cells[earlier])} in line {self.sheet.lines[earlier]}"
            message = f"changes the order of day and month from that of {other}"
            raise self._error(np.argmin(left), f"{message}; write all dates in one `format`")
        return np.where(possible[:, -1:], days, days[np.argmax(possible[:, -1])])

    def _plausible(self, seconds: Seconds) -> Seconds:
        if np.any(beyond := np.abs(seconds) > 10 * _UNIX[1]):
            raise self._error(np.argmax(beyond), "is no date; check `format` and `unit`")
        return seconds

    def _source(self, row: int | np.intp) -> str:
        return f"{self.sheet.path}:{self.sheet.lines[row]}: {shown(self.cells[int(row)])}"

    def _error(self, row: int | np.intp, message: str) -> InputError:
        return InputError(f"{self._source(row)} {message}")


def steps_back(times: Seconds) -> Mask:
    """The steps that go against the direction of most."""
    steps = np.diff(times)
    return steps < 0 if np.sum(steps > 0) >= np.sum(steps < 0) else steps > 0


def starts_again(sheet: Sheet, rows: Rows, back: Mask) -> InputError:
    """The error for ``rows`` whose time starts again at the first step ``back``."""
    lines, last = sheet.lines[rows], np.argmax(back)
    return sheet.error(
        lines[last + 1],
        f"the time starts again here. Choose one run, as in `lines: [{lines[0]}, {lines[last]}]`;"
        " or give `zone` if summer time ends here, `restart: next-day` if a day does, or"
        " `restart: merge` to count all rows as one run",
    )


def _midnights(seconds: Seconds, period: float, restart: str | None) -> Seconds:
    """How often a clock without dates has passed midnight, or the full hour, by each row.

    Other steps back stay as they are: there the time starts again.
    """
    steps = np.diff(seconds)
    back, pause, pace = steps < 0, steps % period, steps.max(initial=0) or period / 24
    if restart == "next-day":
        return np.cumsum([0.0, *back])
    if back.sum() > np.sum(steps > 0) and np.sum(pause > period / 2) > len(steps) / 2:
        return _midnights(seconds[::-1], period, restart)[::-1]  # The latest row comes first.
    if period < DAY or seconds[0] <= 1.5 * pace < HOUR:  # A stopwatch may have been reset.
        return np.cumsum([0.0, *(back & (pause <= 2 * pace))])
    # A night lies between whole runs of rows. An hour is the end of summer time, and from
    # 12:59 to 1:00 is a clock without AM and PM.
    runs = np.bincount(np.cumsum([0, *back]))
    noon = (seconds[:-1] >= 11 * HOUR) & (seconds[1:] < 3 * HOUR) & (seconds.max() < 13 * HOUR)
    night = (steps < -1.5 * HOUR) & ~noon & (runs.min() > 1 and runs.mean() > 2 and not restart)
    return np.cumsum([0.0, *(back & ((pause < DAY / 2) | night))])
