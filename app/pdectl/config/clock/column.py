"""What a column's stamps mean together: their order of day and month, zone and midnights."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, timedelta, timezone, tzinfo

import numpy as np
from numpy.typing import NDArray

from pdectl.config.clock.spelling import ORDERS, Stamp, days, offset_of, stamp, zone_of
from pdectl.config.clock.stamps import Seconds, Stamps
from pdectl.config.faults import shown
from pdectl.config.units import DAY, Unit
from pdectl.runtime.errors import InputError

type Rows = NDArray[np.intp]

HOUR = 3600.0
_UNIX = (1e9, 4.1e9)
"""The seconds since 1970 in the years 2001 to 2099."""
_SERIAL, _SERIAL_EPOCH = (36526, 60000), 25569
"""A spreadsheet's numbers for the days from 2000 to 2064, and for 1 January 1970."""
_PACKED = re.compile(r"20\d\d(0[1-9]|1[0-2])[0-3]\d([0-2]\d(\d\d){0,2})?")


@dataclass(frozen=True)
class TimeColumn:
    """Its cells, and what the heading and the config's keys say of them."""

    file: str
    lines: Sequence[int]
    cells: Sequence[str]
    heading: str
    format: str | None = None
    zone: str | None = None
    restart: str | None = None

    def written(self, series: Sequence[Rows], fractions: Seconds | float = 0) -> Stamps:
        """From dates and clock times. ``series`` has each sensor's rows."""
        parsed = [stamp(cell, self.format) for cell in self.cells]
        if None in parsed:
            advice = "check `format`" if self.format else "mend it, or give its pattern as `format`"
            raise self._error(parsed.index(None), f"is no date or clock time; {advice}")
        stamps = list(filter(None, parsed))
        minutes = self._counts_minutes(stamps)
        seconds = np.array([(s.seconds or 0) / (60 if minutes and s.short else 1) for s in stamps])
        zone, label, shifts = self._zone(stamps)
        seconds += fractions + shifts
        if any(each.date for each in stamps):
            written = {order: DAY * day + seconds for order, day in self._days(stamps).items()}
            ahead = offset_of(stamps[0].zone)
            zone = zone_of(self.zone or "") or zone
            return Stamps(self._source(0), written, True, zone, label, ahead)
        period = HOUR if minutes else DAY
        for rows in series:
            # A sensor's first reading may come after midnight.
            late = seconds[rows[0]] < seconds[0] - period / 2 and len(series) > 1
            seconds[rows] += period * (late + _midnights(seconds[rows], period, self.restart))
            if self.restart != "merge" and (back := steps_back(seconds[rows])).any():
                lines = np.array(self.lines)[rows]
                raise starts_again(self.file, lines, back)
        return Stamps.of(self._source(0), seconds, False, zone, label)

    def numbered(self, numbers: Seconds, unit: Unit | None, end: float) -> Stamps | None:
        """From Unix times or a spreadsheet's days. None for a count from t = 0 to about ``end``."""
        if self.format == "excel":
            seconds = self._plausible(np.round((numbers - _SERIAL_EPOCH) * DAY, 3))
            return Stamps.of(self._source(0), seconds, True, zone_of(self.zone or ""))
        low, high = numbers.min(), numbers.max()
        named = low > _UNIX[0] / 10 and re.search("unix|epoch", self.heading)
        unix = self.format in ("unix", "%s") or named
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
        written = dict.fromkeys(ORDERS, self._plausible(numbers * (fitting or sizes)[0]))
        zone = zone_of(self.zone or "")  # In which `time.start` is meant.
        label = "" if zone else "Unix"
        return Stamps(self._source(0), written, True, zone or UTC, label, ahead=timedelta())

    def _plausible(self, seconds: Seconds) -> Seconds:
        if np.any(beyond := np.abs(seconds) > 10 * _UNIX[1]):
            raise self._error(int(np.argmax(beyond)), "is no date; check `format` and `unit`")
        return seconds

    def _source(self, row: int) -> str:
        return f"{self.file}:{self.lines[row]}: {shown(self.cells[row])}"

    def _error(self, row: int, message: str) -> InputError:
        return InputError(f"{self._source(row)} {message}")

    def _counts_minutes(self, stamps: Sequence[Stamp]) -> bool:
        """Whether 10:30 is ten and a half minutes."""
        if not any(each.short for each in stamps) or any(each.date for each in stamps):
            return False
        for hint in (self.format or "", self.heading):
            if re.search(r"^%[HI]|\bh+:m|\bh$|clock|uhrzeit|of day", hint):
                return False
            if re.search(r"^%M|m(in)?:s|\bmin$", hint):
                return True
        if any(each.short and each.fractional for each in stamps):
            return True
        message = 'may count hours or minutes; give `format: "%H:%M"` or `format: "%M:%S"`'
        raise self._error(max(n for n, each in enumerate(stamps) if each.short), message)

    def _zone(self, stamps: Sequence[Stamp]) -> tuple[tzinfo | None, str, Seconds | float]:
        """The zone, its abbreviation, and the seconds that take each row to the first one's."""
        written = {each.zone: offset_of(each.zone) for each in stamps}
        offsets = {text: found for text, found in written.items() if found is not None}
        first = stamps[0].zone
        if len(offsets) == len(written):
            shifts = [(offsets[first] - offsets[each.zone]).total_seconds() for each in stamps]
            return timezone(offsets[first]), "", np.array(shifts)
        titled = re.search(r"(utc|gmt)( ?[-+][\d:]+)?", self.heading)
        zone = zone_of(self.zone or (titled[0] if titled else ""))
        if len(written) > 1 and (offsets or zone is None):
            row = next(n for n, each in enumerate(stamps) if each.zone != first)
            advice = "write an offset in every row, or in none and give `zone`"
            raise self._error(row, f"changes the time zone; {advice}")
        return zone, first, 0

    def _days(self, stamps: Sequence[Stamp]) -> dict[str, Seconds]:
        """Each row's day in each order. An order that a row rules out stands for another.

        A date that is given once holds for the rows below it.
        """
        if not stamps[0].date:
            raise self._error(0, "has no date, unlike later rows")
        latest = ""
        dates = [latest := each.date or latest for each in stamps]
        orders, witness = list(ORDERS), 0
        for date in dict.fromkeys(dates):
            left = [order for order in orders if order in days(date)]
            if not left:
                other = f"{shown(dates[witness])} in line {self.lines[witness]}"
                message = f"changes the order of day and month from that of {other}"
                raise self._error(dates.index(date), f"{message}; write all dates in one `format`")
            if len(left) < len(orders):
                orders, witness = left, dates.index(date)
        known = {order: np.array([float(days(date)[order]) for date in dates]) for order in orders}
        return {order: known.get(order, known[orders[0]]) for order in ORDERS}


def steps_back(times: Seconds) -> NDArray[np.bool_]:
    """The steps against the direction of most."""
    steps = np.diff(times)
    return steps < 0 if np.sum(steps > 0) >= np.sum(steps < 0) else steps > 0


def starts_again(file: object, lines: Rows, back: NDArray[np.bool_]) -> InputError:
    last = np.argmax(back)
    return InputError(
        f"{file}:{lines[last + 1]}: the time starts again here. Choose one run, as in "
        f"`lines: [{lines[0]}, {lines[last]}]`; or give `zone` if summer time ends here, "
        "`restart: next-day` if a day does, or `restart: merge` to count all rows as one run"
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
