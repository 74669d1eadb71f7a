"""One cell with a date or a clock time.

dateutil or `strptime` reads the date. The clock is a duration since midnight, as loggers write
24:00:00 and stopwatches go beyond it.
"""

from __future__ import annotations

import re
from contextlib import suppress
from datetime import datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

ORDERS = ("dmy", "mdy", "ymd")
"""How the fields of a date such as 01/02/03 may be meant."""
EPOCH = datetime(1970, 1, 1)

_CLOCK = re.compile(
    r"(?P<date>.*?)(?:^|[ T,_@]+|(?<=\d)-)(?P<clock>\d{1,6}:[0-5]?\d(?::[0-5]?\d)?)"
    r"(?P<fraction>[.,]\d+|:\d{3})? ?(?P<half>[ap]\.? ?m\.?)?"
    r" ?(?P<zone>[a-z]{0,4} ?(?:[-+]\d\d?(?::?\d\d)?)?)(?P<year> \d{4})?",
    re.IGNORECASE,
)
_OFFSET = re.compile(r"(?=.)(?:z|utc|gmt)? ?(?:([-+])([01]?\d):?(\d\d)?)?", re.IGNORECASE)
_FIELDS = re.compile(r"(?<![\d./-])(\d\d?)([-./ ]) ?(\d\d?)[-./ ] ?(\d\d(?:\d\d)?)\b")
"""A date in figures whose order is open."""


class Stamp(NamedTuple):
    date: str
    seconds: float | None
    zone: str = ""
    short: bool = False
    """Whether it is like 10:30, and so may count minutes."""
    fractional: bool = False


def stamp(cell: str, pattern: str | None = None) -> Stamp | None:
    """The parts of a date, a clock time, or both; None for other text."""
    try:
        if pattern and "%" in pattern:
            cell = _as_iso(cell, pattern)
        elif re.fullmatch(r"\d{8}T\d{4,6}\S*", cell):
            cell = datetime.fromisoformat(cell).isoformat()
    except ValueError:
        return None
    if len(cell) > 60 or not (found := _CLOCK.fullmatch(cell)):
        return Stamp(cell, None) if 2 < len(re.findall(r"\w+", cell)) < 6 and days(cell) else None
    fields = [float(field) for field in found["clock"].split(":")]
    fields[-1] += float(f"0.{(found['fraction'] or '.')[1:]}")
    if found["half"]:
        fields[0] = fields[0] % 12 + 12 * (found["half"][0] in "pP")
    date, zone = found["date"] + (found["year"] or ""), found["zone"].strip()
    seconds = sum(field * 60 ** (2 - n) for n, field in enumerate(fields))
    short = len(fields) == 2 and not (date or found["half"] or zone)
    if date and not days(date):
        return None
    return Stamp(date, seconds, zone, short, bool(found["fraction"]))


def _as_iso(cell: str, pattern: str) -> str:
    """The pattern may be for the whole cell, or for its date or its clock alone."""
    fields, found = set(re.findall("%(.)", pattern)), _CLOCK.fullmatch(cell)
    if not fields & set("dmbByYjxc"):
        if found and ":" in pattern:
            return cell
        date, _, clock = cell.rpartition(" ")
        return f"{date} {datetime.strptime(clock, pattern).timetz()}".strip()
    if found and not fields & set("HIMSXc"):
        date = found["date"] and str(datetime.strptime(found["date"], pattern).date())
        return f"{date} {cell[found.start('clock') :]}".strip()
    return datetime.strptime(cell, pattern).isoformat()


@lru_cache(maxsize=1 << 16)
def days(date: str) -> dict[str, int]:
    """The days since EPOCH, for each of the ORDERS in which this is a whole date."""
    from dateutil.parser import parse

    fields, found = _FIELDS.search(date), {}
    # With points the day comes first, and a year of four figures is no day.
    count = 3 if fields is None else 1 if fields[2] == "." else 3 if len(fields[4]) == 2 else 2
    for order in ORDERS[:count]:
        flags = {"dayfirst": order == "dmy", "yearfirst": order == "ymd"} if fields else {}
        with suppress(ValueError, OverflowError):
            # dateutil fills in what is missing, and swaps fields that do not fit.
            day = parse(date, default=EPOCH, ignoretz=True, **flags)
            whole = day == parse(date, default=datetime(1972, 3, 2), ignoretz=True, **flags)
            month = int(fields.group(1, 3)[order.index("m")]) if fields else day.month
            if whole and day.month == month and day.time() == EPOCH.time():
                found[order] = (day - EPOCH).days
    return found


def offset_of(text: str) -> timedelta | None:
    """What `Z`, `+01:00` or `UTC-5` is ahead of UTC."""
    if not (found := _OFFSET.fullmatch(text)):
        return None
    sign, hours, minutes = found.groups("0")
    return timedelta(hours=int(hours), minutes=int(minutes)) * (-1 if sign == "-" else 1)


def zone_of(text: str) -> tzinfo | None:
    """The zone with this offset or name."""
    if (offset := offset_of(text)) is not None:
        return timezone(offset)
    with suppress(KeyError, ValueError, OSError):
        return ZoneInfo(text)
    return None
