"""One CSV file, and which of its columns a config means."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pdectl.config.clock.column import Rows
from pdectl.config.expression import COORDINATES
from pdectl.config.faults import shown
from pdectl.config.readings.outliers import Kind
from pdectl.config.readings.times import (
    candidates,
    is_time,
)
from pdectl.config.sheets.cells import FIGURE
from pdectl.config.sheets.sheet import Name, Options, Sheet

_OPTIONAL = {"material": {"state"}, "sensors": {*COORDINATES, "weight"}}
"""Headings that need not be there. `state` is else the first other column."""


class Opened(NamedTuple):
    sheet: Sheet
    places: dict[str, int]
    """The index of each role's column."""
    clocks: list[int]
    """The columns that may be the time."""
    series: list[Rows]
    """The rows of each sensor. A table and a log have one series."""


@dataclass(frozen=True)
class Source:
    """A file, and what a config takes from it."""

    kind: Kind
    path: Path
    columns: tuple[tuple[str, Name], ...]
    """Each role, such as `value` or a channel, with its column."""
    options: Options = field(default_factory=Options)
    states: tuple[str, ...] = ()
    """The roles whose numbers are values of the state."""
    ignore: tuple[Name, ...] = ()

    def open(self) -> Opened:
        columns, time = dict(self.columns), self.options.time
        optional = _OPTIONAL.get(self.kind, set())
        required = {r: name for r, name in columns.items() if not (r == name and r in optional)}
        names = [*required.values(), *([] if time is None else [time])]
        sheet = Sheet(self.path, names, is_time, self.options, self._usual)
        places = {role: sheet.place(name) for role, name in required.items()}
        for place in list(map(sheet.place, self.ignore)):
            sheet.blank(place)
        owners: dict[int, str] = {}
        for role, place in places.items():
            if (owner := owners.setdefault(place, role)) != role:
                raise sheet.header_error(f"{shown(owner)} and {shown(role)} need a column each")
        clocks = [] if time is None else [sheet.place(time)]
        if clocks and clocks[0] in owners:
            raise sheet.header_error(f"{sheet.title(clocks[0])} cannot be the time and a value")
        for role in optional - places.keys():
            if (found := sheet.find(role)) is not None and found not in (*owners, *clocks):
                places[role] = found
        if self.kind == "material":
            if len(sheet.headings) < 2:
                raise sheet.header_error("a material curve needs a column for the state too")
            places.setdefault("state", int(places["value"] == 0))
            return Opened(sheet, places, [], [])
        clocks = clocks or candidates(sheet, places.values())
        if self.kind == "log":
            cells = map(sheet.cells, (*clocks, *places.values()))
            figures = np.array([any(map(FIGURE.match, row)) for row in zip(*cells, strict=True)])
            if figures.any():
                sheet.keep(figures)  # The others tell of events.
        return Opened(sheet, places, clocks, self._series(sheet, places))

    def _usual(self, width: int) -> list[str]:
        """The headings of a file that has none, where only one order is usual."""
        names = [name for _, name in self.columns]
        if self.kind == "sensors" and names == ["value"] and 1 < width < 5:
            return [*COORDINATES[: width - 1], "value"]
        if self.kind != "sensors" and width == 2 and len(names) == 1 + (self.kind == "material"):
            return ["", names[0] if isinstance(names[0], str) else ""]
        return [""] * width

    def _series(self, sheet: Sheet, places: dict[str, int]) -> list[Rows]:
        axes = [places[axis] for axis in COORDINATES if self.kind == "sensors" and axis in places]
        points = np.array([sheet.cells(place) for place in axes] or [[""] * len(sheet.cells(0))])
        sensor = np.unique(points, axis=1, return_inverse=True)[1].ravel()
        return np.split(np.argsort(sensor, kind="stable"), np.cumsum(np.bincount(sensor))[:-1])
