"""A file's dates or clock times, as seconds on its own clock and in UTC."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo

import numpy as np
from numpy.typing import NDArray

from pdectl.config.clock.spelling import EPOCH, ORDERS, days, offset_of, stamp, zone_of
from pdectl.config.faults import shown
from pdectl.config.units import DAY
from pdectl.runtime.errors import InputError

type Seconds = NDArray[np.float64]


@dataclass(frozen=True)
class Stamps:
    """A file's dates or clock times."""

    source: str
    """The file, a line and its cell, for messages."""
    written: Mapping[str, Seconds]
    """For each of ORDERS: the seconds on the file's own clock, from EPOCH or its first midnight."""
    dated: bool
    zone: tzinfo | None = None
    label: str = ""
    """`Unix`, or an abbreviation such as `CET`, which fixes no offset."""
    ahead: timedelta | None = None
    """The offset that the file writes. It holds whatever the zone."""

    @classmethod
    def of(
        cls, source: str, seconds: Seconds, dated: bool, zone: tzinfo | None, label: str = ""
    ) -> Stamps:
        """Stamps that have one meaning."""
        return cls(source, dict.fromkeys(ORDERS, seconds), dated, zone, label)

    @property
    def ambiguous(self) -> bool:
        return bool(np.ptp(list(self.written.values()), axis=0).any())

    def offset(self, wall: float, fold: int = 0) -> float:
        """How far the file's clock is ahead of UTC when it shows ``wall``."""
        moment = (EPOCH + timedelta(seconds=wall)).replace(tzinfo=self.zone, fold=fold)
        return (moment.utcoffset() or timedelta()).total_seconds()

    def wall(self, instant: float) -> float:
        """What the file's clock shows at this instant."""
        moment = datetime.fromtimestamp(instant, self.zone or UTC)
        return instant + (moment.utcoffset() or timedelta()).total_seconds()

    def instants(self, order: str, days: float = 0) -> Seconds:
        """In UTC, if there is a zone. ``days`` dates a file that has only clock times."""
        walls = self.written[order] + DAY * days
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
    """`time.start`, or a ValueError."""
    found = stamp(text)
    meanings = set(days(found.date).values()) if found and found.date else {0}
    if found is None or len(meanings) > 1 or (found.zone and offset_of(found.zone) is None):
        raise ValueError(
            f"{shown(text)} is not one clear date or clock time; write 09:30:00, "
            "2024-03-01 09:30:00 or 2024-03-01 09:30:00+01:00"
        )
    wall = np.array([DAY * meanings.pop() + (found.seconds or 0)])
    return Stamps.of("`time.start`", wall, bool(found.date), zone_of(found.zone))
