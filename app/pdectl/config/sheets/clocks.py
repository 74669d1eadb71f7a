"""Dates and clock times, as seconds from the first of them."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import datetime

import numpy as np

from pdectl.config.sheets.sheet import Column

DAY = 86400.0

_DATE = (
    r"\d{1,4}[-./](?:\d\d?|[a-z]{3,9})[-./]\d{1,4}|\d\d? [a-z]{3,9} \d{4}|[a-z]{3,9} \d\d?,? \d{4}"
)
_STAMP = re.compile(
    rf"(?=.)(?P<date>{_DATE})?(?(date)(?:$|[ T,_]+))"
    r"(?:(?P<clock>\d+:[0-5]\d(?::[0-5]\d)?)(?P<fraction>[.,]\d+|:\d{3})? ?(?P<half>[ap]\.?m\.?)?"
    r" ?(?:Z|UTC|GMT)?(?P<zone>[-+]\d\d(?::?\d\d)?)?)?",
    re.IGNORECASE,
)
_ORDERS = ("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %b %Y", "%b %d %Y", "%d %B %Y", "%B %d %Y")
_SHORT_ORDERS = ("%d %m %y", "%m %d %y", "%y %m %d", "%d %b %y")

type Stamp = re.Match[str]

stamp = _STAMP.fullmatch
"""The parts of a date, a clock time, or both; None for other text."""


def meanings(stamps: Sequence[Stamp], hint: str) -> list[Column]:
    """Each distinct way to read them: 01/02 is in January or February, 10:30 hours or minutes.

    ``hint`` is the column's heading with its unit, in lower case.
    """
    found: list[Column] = []
    dates = [each["date"] for each in stamps]
    for days in _days(dates) if any(dates) else [None]:
        for size in _leading_units(stamps, hint):
            seconds = np.array([_seconds(each, size) for each in stamps])
            times = _undated(seconds, size, hint) if days is None else DAY * days + seconds
            times = times if days is None else times - times.min()
            if not any(np.array_equal(times, known) for known in found):
                found.append(times)
    # Read the wrong way round, a log that passes midnight leaps by a month.
    unbroken = [times for times in found if not _leaps(times)]
    return unbroken or found


def _days(dates: Sequence[str | None]) -> Iterator[Column]:
    """Counted from the first date. A date that is given once holds for the rows below it."""
    for order in (*_ORDERS, *_SHORT_ORDERS):
        if order.startswith("%m") and "." in (dates[0] or ""):
            continue
        with suppress(ValueError, KeyError):
            known = {
                date: datetime.strptime(re.sub(r"\W+", " ", date), order).toordinal()
                for date in set(dates)
                if date
            }
            latest = dates[0] or ""
            days = np.array([known[latest := date or latest] for date in dates], float)
            yield days - days[0]


def _leading_units(stamps: Sequence[Stamp], hint: str) -> list[float]:
    """What the 10 in 10:30 may count, in seconds."""
    if any(each["date"] or each["half"] or (each["clock"] or "").count(":") > 1 for each in stamps):
        return [3600]
    if re.search(r"\bh+:m|\bh\)?$", hint):
        return [3600]
    in_minutes = re.search(r"m(in)?:s|\bmin\)?$", hint) or any(s["fraction"] for s in stamps)
    return [60] if in_minutes else [3600, 60]


def _seconds(found: Stamp, leading: float) -> float:
    first, *rest = map(int, (found["clock"] or "0").split(":"))
    if found["half"]:
        first = first % 12 + 12 * (found["half"][0] in "pP")
    seconds = math.fsum(leading * part / 60**n for n, part in enumerate([first, *rest]))
    if zone := (found["zone"] or "").replace(":", ""):
        seconds -= int(f"{zone[0]}1") * (3600 * int(zone[1:3]) + 60 * int(zone[3:] or 0))
    return seconds + float(f"0.{(found['fraction'] or '.')[1:]}")


def _undated(seconds: Column, leading: float, hint: str) -> Column:
    """A clock starts again at midnight. A stopwatch began at 0:00, even before its first row."""
    period = DAY if leading == 3600 else 3600
    if seconds.max() < period and np.any(np.diff(seconds) < 0):
        seconds = np.unwrap(seconds, period=period)
    first, interval = seconds.min(), np.diff(np.unique(seconds))[:1].sum()
    stopwatch = re.search("elapsed|duration|dauer", hint) or 0 <= first <= 1.5 * interval < 3600
    return np.asarray(np.round(seconds if stopwatch else seconds - first, 9))


def _leaps(times: Column) -> bool:
    intervals = np.diff(np.unique(times))
    return bool(len(intervals) and intervals.min() < DAY / 2 and intervals.max() > 20 * DAY)
