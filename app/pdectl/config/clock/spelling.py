"""Parsing of dates, clock times and time zones.

dateutil or `strptime` reads each distinct date. The clock is a duration since midnight, which
neither can read: loggers write 24:00:00, and stopwatches go beyond it.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta, timezone, tzinfo
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

type Seconds = NDArray[np.float64]

ORDERS = ("dmy", "mdy", "ymd")
"""How the fields of a date such as 01/02/03 may be meant."""
EPOCH = datetime(1970, 1, 1)

_STAMP = re.compile(
    r"""^(?:
        (.{0,40}?) (?: ^ | [ ,_@]+T? | (?<=\d)[-T]\ ? )                 # the date
        (\d{1,6}) : ([0-5]?\d) (?: :([0-5]?\d) )?                       # the clock
        (?: (?: [.,] | :(?=\d{3}(?!\d)) ) (\d+) )?                      # its fraction
        \ ? (?: ([ap])\.?\ ?m\.? )?                                     # AM or PM
        \ ? ( [a-z]{0,4} (?: \ ?[-+]\d\d? (?: :?\d\d )? )? )            # the zone
        (\ \d{4})?                                                      # C's year comes last
        | (.*) )$""",
    re.IGNORECASE | re.MULTILINE | re.VERBOSE,
)
_COMPACT_ISO = re.compile(r"(?m)^(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d)?")
_USUAL_CLOCK = re.compile(r"(^%M:%S|(^|[ ,_@]+|[-T])%[HI]:%M(:%S)?)([.,:]%f)? ?(%p)? ?(%[zZ])?$")
"""The end of a `strptime` pattern that _STAMP reads without it, ten times as fast."""
_OFFSET = re.compile(r"(?=.)(?:z|utc|gmt)? ?(?:([-+])([01]?\d):?(\d\d)?)?", re.IGNORECASE)
_FIELDS = re.compile(r"(?<![\d./-])(\d\d?)([-./ ]) ?(\d\d?)[-./ ] ?(\d\d(?:\d\d)?)\b")
"""A date in figures whose order is open."""


class Parts(NamedTuple):
    """The parts of a column's stamps. Each has a row for each cell."""

    valid: NDArray[np.bool_]
    dated: NDArray[np.bool_]
    days: Seconds
    """The days since EPOCH in each of ORDERS; NaN where that order gives no date."""
    clocked: NDArray[np.bool_]
    seconds: Seconds
    zones: list[str]
    short: NDArray[np.bool_]
    """Whether the stamp is like 10:30, and so may count minutes."""
    fractional: NDArray[np.bool_]


def parse_stamps(cells: Sequence[str], pattern: str | None = None) -> Parts:
    """Split cells into their dates, clock times and zones.

    Args:
        cells: Text without line ends.
        pattern: For `strptime`. It may describe the whole cell, or its date or its clock alone.
    """
    pattern = _USUAL_CLOCK.sub("", pattern) if pattern and "%" in pattern else ""
    if re.search("%[HIMSXc]", pattern):
        cells, pattern = [_as_iso(cell, pattern) for cell in cells], ""
    text = "\n".join(cells)
    if not pattern:
        text = _COMPACT_ISO.sub(lambda found: "{}-{}-{}T{}:{}:{}".format(*found.groups(0)), text)
    date, *clock, fraction, half, zone, year, alone = np.array(_STAMP.findall(text), "T").T
    hours, minutes, seconds = (("0" + field).astype(float) for field in clock)
    hours = np.where(half == "", hours, hours % 12 + 12 * ((half == "p") | (half == "P")))
    fractions = ("0." + fraction).astype(float) * np.where(clock[2] == "", 60, 1)
    seconds += 3600 * hours + 60 * minutes + fractions

    dates, clocked = date + year + alone, clock[0] != ""
    beside_clock = bool(clocked.any())
    known = {each: _days(each, pattern, beside_clock) for each in set(dates.tolist())}
    days, dated = np.array([known[each] for each in dates.tolist()]), dates != ""
    valid = np.where(dated, np.isfinite(days).any(axis=1), clocked)
    short = clocked & ~dated & (clock[2] + half + zone == "")
    return Parts(valid, dated, days, clocked, seconds, zone.tolist(), short, fraction != "")


def _as_iso(cell: str, pattern: str) -> str:
    """The cell as `strptime` reads it, or nothing. Before a lone clock's words stands its date."""
    words, count = cell.split(" "), len(pattern.split())
    with suppress(ValueError):
        if re.search("%[dmbByYjxc]", pattern):
            return datetime.strptime(cell, pattern).isoformat()
        clock = datetime.strptime(" ".join(words[-count:]), pattern).timetz()
        return " ".join([*words[:-count], str(clock)])
    return ""


def _days(date: str, pattern: str, beside_clock: bool) -> Seconds:
    """The days since EPOCH, for each of the ORDERS in which this is a complete date."""
    found, fields = np.full(len(ORDERS), np.nan), _FIELDS.search(date)
    if pattern:
        with suppress(ValueError):
            found[:] = (datetime.strptime(date, pattern) - EPOCH).days
        return found
    if not (date if beside_clock else 2 < len(re.findall(r"\w+", date)) < 6):  # a number, say
        return found
    from dateutil.parser import parse

    # With points the day comes first, and a year of four figures is no day.
    count = 3 if fields is None else 1 if fields[2] == "." else 3 if len(fields[4]) == 2 else 2
    for at, order in enumerate(ORDERS[:count]):
        flags = {"dayfirst": order == "dmy", "yearfirst": order == "ymd"} if fields else {}
        with suppress(ValueError, OverflowError):
            # dateutil fills in what is missing, and swaps fields that do not fit.
            day = parse(date, default=EPOCH, ignoretz=True, **flags)
            complete = day == parse(date, default=datetime(1972, 3, 2), ignoretz=True, **flags)
            month = int(fields.group(1, 3)[order.index("m")]) if fields else day.month
            if complete and day.month == month and day.time() == EPOCH.time():
                found[at] = (day - EPOCH).days
    return found


def offset_of(text: str) -> timedelta | None:
    """How far `Z`, `+01:00` or `UTC-5` is ahead of UTC; None for other text."""
    if not (found := _OFFSET.fullmatch(text)):
        return None
    sign, hours, minutes = found.groups("0")
    return timedelta(hours=int(hours), minutes=int(minutes)) * (-1 if sign == "-" else 1)


def zone_of(text: str | None) -> tzinfo | None:
    """The time zone with this offset or name, if there is one."""
    if (offset := offset_of(text or "")) is not None:
        return timezone(offset)
    with suppress(KeyError, ValueError, OSError):
        return ZoneInfo(text or "")
    return None
