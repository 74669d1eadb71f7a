"""The one clock that all of a config's files share."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from pdectl.config.clock.spelling import ORDERS, Seconds
from pdectl.config.clock.stamps import Stamps
from pdectl.config.units import DAY, HOUR, SECOND, Unit, unit_of
from pdectl.runtime.errors import InputError


@dataclass(frozen=True)
class Clock:
    """The clock whose t = 0 is at ``start``, or else at the earliest row of the ``files``."""

    start: Stamps | None = None
    files: Callable[[], Sequence[Stamps]] = tuple
    """Reads the stamps of all files. It is called only when they are needed."""

    @property
    def shared(self) -> bool:
        """Whether anything but a file's own first row sets t = 0."""
        return self.start is not None or len(self.files()) > 1

    def seconds(self, own: Stamps) -> Seconds:
        """One file's seconds from t = 0. Every possible order of the dates must give the same."""
        files = self.files() or [own]
        _require_comparable(own, files)
        first, *rest = (self._seconds(own, files, order) for order in range(len(ORDERS)))
        if any(not np.array_equal(first, other) for other in rest):
            unclear = next(file for file in (own, *files) if np.any(file.written != file.walls()))
            raise InputError(
                f"{unclear.source}: the order of day, month and year is not clear; give it beside "
                'the file, as in `format: "%d/%m/%Y"` or `format: "%m/%d/%Y"`'
            )
        return first

    def _seconds(self, own: Stamps, files: Sequence[Stamps], order: int) -> Seconds:
        dated = [file.instants(order) for file in files if file.dated]
        block = (min(map(np.min, dated)), max(map(np.max, dated))) if dated else None
        has_date = own.dated or block or (self.start and self.start.dated)
        if own.zone and own.zone.utcoffset(None) is None and not has_date:
            raise InputError(f"{own.source}: `zone` needs a date; give one in `time.start`")
        if self.start is None:
            origin = _earliest(files, block)
        else:
            origin = _stated(self.start, files, block)
        days = 0.0
        if not own.dated:
            first, last = own.walls(order).min(), own.walls(order).max()
            among = any(own.source == file.source for file in files)  # A --control file is not.
            if self.start is None and among and not _stopwatches(files):
                days = math.ceil(round(own.wall(origin) - first, 6) / DAY)
            else:
                days = _days(first, last, own.wall(origin))
        return np.round(own.instants(order, days) - origin, 6 if abs(origin) > DAY else 9)


@dataclass(frozen=True)
class Span:
    """The run that a file's times belong to."""

    end: float
    unit: str | None = None
    clock: Clock = Clock()

    @property
    def measure(self) -> Unit:
        """The run's unit of time."""
        return unit_of(self.unit, "time") or SECOND


def _require_comparable(own: Stamps, files: Sequence[Stamps]) -> None:
    for other in files:
        vague, known = sorted((own, other), key=lambda file: file.zone is not None)
        if vague.zone is None and (known.zone or len({own.label, other.label} - {""}) > 1):
            raise InputError(
                f"{vague.source} has no time zone to compare it with {known.source}; "
                "give its `zone`, such as UTC, +01:00 or Europe/Berlin"
            )


def _stopwatches(files: Sequence[Stamps]) -> bool:
    """Whether all files were started at 0:00, at most one row before their first."""
    firsts = [np.unique(file.walls())[:2] for file in files]
    return not any(file.dated for file in files) and all(
        0 <= first[0] <= 1.5 * np.ptp(first) < HOUR for first in firsts
    )


def _earliest(files: Sequence[Stamps], block: tuple[float, float] | None) -> float:
    """The instant of the earliest row. Undated files lie on the days that keep all closest.

    ``block`` has the first and the last instant of the files with dates.
    """
    undated = [file for file in files if not file.dated]
    anchor = block[0] if block else 0.0
    if not undated or _stopwatches(files):
        return anchor
    if block and block[1] - block[0] > DAY:
        raise InputError(
            f"{undated[0].source} has no date, and the other files cover several days; "
            "give the date and the time of t = 0 as `time.start`"
        )
    walls = [(file.walls(), file.offset(anchor)) for file in undated]
    ranges = [(wall.min() - offset, wall.max() - offset) for wall, offset in walls]
    firsts, lasts = np.array([block, *ranges] if block else ranges).T
    lengths = [np.max((firsts - first) % DAY + lasts - firsts) for first in firsts]
    first = float(firsts[np.argmin(lengths)])
    return anchor - (anchor - first) % DAY if block else first


def _stated(start: Stamps, files: Sequence[Stamps], block: tuple[float, float] | None) -> float:
    """The instant of `time.start`. Without an offset it is read on the files' own clock."""
    if start.zone and files[0].zone is None:
        raise InputError(
            f"{files[0].source} has no time zone to compare it with `time.start`; give its `zone`"
        )
    instants = set()
    for clock in [start] if start.zone else [file for file in files if file.label != "Unix"]:
        wall = float(start.walls()[0])
        if block and not start.dated:
            wall -= DAY * _days(clock.wall(block[0]), clock.wall(block[1]), wall)
        instants.add(wall - clock.offset(wall))
    if len(instants) != 1:
        raise InputError("the files do not tell the zone of `time.start`; end it in Z or +01:00")
    return instants.pop()


def _days(first: float, last: float, start: float) -> float:
    """The days to add to a file's times, so that the ``start`` lies in them or just before.

    A file of a day or more begins on the start's day.
    """
    if last - first >= DAY:
        return start // DAY - first // DAY
    return math.ceil((start - last) / DAY)
