"""A file's dates or clock times, as seconds on its own clock and in UTC."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo

import numpy as np

from pdectl.config.clock.spelling import EPOCH, Seconds, offset_of, parse_stamps, zone_of
from pdectl.config.faults import shown
from pdectl.config.units import DAY
from pdectl.runtime.errors import InputError


@dataclass(frozen=True)
class Stamps:
    """A file's dates or clock times."""

    source: str
    """The file, a line and its cell, for messages."""
    written: Seconds
    """The seconds on the file's own clock, from EPOCH or its first midnight.

    It has a row for each of ORDERS, or one row if the stamps can only mean one thing.
    """
    dated: bool
    zone: tzinfo | None = None
    label: str = ""
    """`Unix`, or an abbreviation such as `CET`, which fixes no offset."""
    ahead: timedelta | None = None
    """The offset from UTC that the file writes. It holds whatever the zone."""

    def walls(self, order: int = 0) -> Seconds:
        """What the file's clock shows in each row, if its dates have this one of ORDERS."""
        return self.written if self.written.ndim == 1 else self.written[order]

    def offset(self, wall: float, fold: int = 0) -> float:
        """How far the file's clock is ahead of UTC when it shows ``wall``."""
        moment = (EPOCH + timedelta(seconds=wall)).replace(tzinfo=self.zone, fold=fold)
        return (moment.utcoffset() or timedelta()).total_seconds()

    def wall(self, instant: float) -> float:
        """What the file's clock shows at this instant."""
        moment = datetime.fromtimestamp(instant, self.zone or UTC)
        return instant + (moment.utcoffset() or timedelta()).total_seconds()

    def instants(self, order: int, days: float = 0) -> Seconds:
        """The rows' seconds in UTC, if there is a zone. ``days`` dates a file without dates."""
        walls = self.walls(order) + DAY * days
        if self.zone is None or self.ahead is not None:
            return walls - (self.ahead or timedelta()).total_seconds()
        quarters, row = np.unique(walls // 900 * 900, return_inverse=True)
        earlier, later = (
            np.array([self.offset(q, fold) for q in quarters])[row] for fold in (0, 1)
        )
        if (skipped := earlier < later).any():
            moment = EPOCH + timedelta(seconds=walls[skipped][0])
            raise InputError(f"{self.source}: {moment} does not exist in {self.zone}; check `zone`")
        for day in np.unique(walls[earlier > later] // DAY):
            twice = np.flatnonzero((earlier > later) & (walls // DAY == day))
            twice = twice if walls[0] <= walls[-1] else twice[::-1]
            steps = np.diff(walls[twice])
            back = np.flatnonzero(steps < 0 if np.any(steps < 0) else steps == 0)
            if len(back) != 1:
                raise InputError(
                    f"{self.source}: {EPOCH + timedelta(seconds=walls[twice[0]])} comes twice in "
                    f"{self.zone}, and the rows do not tell which; give an offset as `zone`"
                )
            earlier[twice[back[0] + 1 :]] = later[twice[back[0] + 1 :]]
        return np.asarray(walls - earlier)


def parse_start(text: str) -> Stamps:
    """Read `time.start`, or raise ValueError."""
    found = parse_stamps([" ".join(text.split())])
    days, zone = np.unique(found.days[np.isfinite(found.days)]), found.zones[0]
    if not found.valid[0] or len(days) > 1 or (zone and offset_of(zone) is None):
        raise ValueError(
            f"{shown(text)} is not one clear date or clock time; write 09:30:00, "
            "2024-03-01 09:30:00 or 2024-03-01 09:30:00+01:00"
        )
    return Stamps("`time.start`", DAY * days.sum() + found.seconds, len(days) > 0, zone_of(zone))
