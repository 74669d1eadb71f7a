"""One CSV file, and which of its columns a config means."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from pdectl.config.expression import COORDINATES
from pdectl.config.faults import shown
from pdectl.config.readings.outliers import Kind
from pdectl.config.readings.times import TimeAxis, candidates, is_time
from pdectl.config.sheets.cells import FIGURE, Column
from pdectl.config.sheets.keys import CsvKeys, Name
from pdectl.config.sheets.sheet import MAX_BYTES, Sheet
from pdectl.config.text import read_bytes

_OPTIONAL = {"material": {"state"}, "sensors": {*COORDINATES, "weight"}}
"""Headings that need not be there. `state` is else the first other column."""


@dataclass(frozen=True)
class Source:
    """A file, and what a config takes from it."""

    kind: Kind
    path: Path
    columns: tuple[tuple[str, Name], ...]
    """Each role, such as `value` or a channel, with its column."""
    time: Name | None
    keys: CsvKeys
    states: tuple[str, ...] = ()
    """The roles whose numbers are values of the state."""
    ignore: tuple[Name, ...] = ()
    field: str = "state"
    """That of a material curve. Its name is the usual heading of the role `state`."""

    def open(self) -> Opened:
        """Read the file. That is done once, unless its content changes."""
        return _opened(self, hash(read_bytes(self.path, MAX_BYTES)))

    def usual_headings(self, width: int) -> list[str]:
        """The headings of a file that has none, where only one order is usual."""
        names = [name for _, name in self.columns]
        if self.kind == "sensors" and names == ["value"] and 1 < width < 5:
            return [*COORDINATES[: width - 1], "value"]
        if self.kind != "sensors" and width == 2 and len(names) == 1 + (self.kind == "material"):
            return ["", names[0] if isinstance(names[0], str) else ""]
        return [""] * width


class Opened:
    """A source's sheet, with the column of each role in ``places``, and its time ``axis``."""

    def __init__(self, source: Source) -> None:
        optional, time = _OPTIONAL.get(source.kind, set()), source.time
        usual = {role: source.field if role == "state" else role for role in optional}
        required = {role: name for role, name in source.columns if usual.get(role) != name}
        names = [*required.values(), *([] if time is None else [time])]
        sheet = Sheet(source.path, names, is_time, source.keys, source.usual_headings)
        places = {role: sheet.place(name) for role, name in required.items()}
        for place in list(map(sheet.place, source.ignore)):
            sheet.blank(place)
        roles: dict[int, str] = {}
        for role, place in places.items():
            if (other := roles.setdefault(place, role)) != role:
                raise sheet.header_error(f"{shown(other)} and {shown(role)} need a column each")
        clocks = [] if time is None else [sheet.place(time)]
        if clocks and clocks[0] in roles:
            raise sheet.header_error(f"{sheet.title(clocks[0])} cannot be the time and a value")
        for role in optional - places.keys():
            if (found := sheet.find(usual[role])) is not None and found not in (*roles, *clocks):
                places[role] = found
        if source.kind != "material":
            clocks = clocks or candidates(sheet, places.values())
        elif len(sheet.headings) < 2:
            raise sheet.header_error("a material curve needs a column for the state too")
        else:
            places.setdefault("state", int(places["value"] == 0))
        if source.kind == "log":  # Rows without any figure tell of events.
            rows = zip(*(sheet.columns[n] for n in (*clocks, *places.values())), strict=True)
            figures = np.array([any(map(FIGURE.match, row)) for row in rows])
            sheet.keep(figures | ~figures.any())

        self.source, self.sheet, self.places = source, sheet, places
        self.coordinates = [places[x] for x in COORDINATES if x in places and x in optional]
        rows = zip(*(sheet.columns[place] for place in self.coordinates), strict=True)
        points = list(map(" ".join, rows)) or np.zeros(len(sheet.lines))
        sensor = np.unique(points, return_inverse=True)[1]
        self.series = np.split(sensor.argsort(kind="stable"), np.bincount(sensor).cumsum()[:-1])
        """The rows of each sensor. A table and a log have one series."""
        self.axis = TimeAxis(sheet, clocks, list(places.values()), self.series, time is not None)

    def numbers(self, role: str) -> Column:
        """A role's column as it is written, with NaN where a cell holds no number."""
        return self.axis.numbers[self.places[role]]


@lru_cache(maxsize=32)
def _opened(source: Source, content_hash: int) -> Opened:
    return Opened(source)
