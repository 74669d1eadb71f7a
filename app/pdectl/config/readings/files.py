"""A config's CSV files together: they share one clock and the config's units."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pdectl.config.clock import Clock, Span, Stamps
from pdectl.config.clock.column import Rows
from pdectl.config.clock.stamps import parse_start
from pdectl.config.expression import COORDINATES
from pdectl.config.faults import shown
from pdectl.config.readings.outliers import Kind
from pdectl.config.sheets.cells import FIGURE
from pdectl.config.sheets.sheet import MAX_BYTES, Column, Name, Options, Sheet
from pdectl.config.sheets.times import (
    candidates,
    clock_beside,
    is_elapsed,
    is_time,
    numeric,
    stamps_of,
)
from pdectl.config.text import read_text
from pdectl.config.units import METRE, SECOND, Unit, unit_of
from pdectl.errors import InputError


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

    def open(self) -> Opened:
        columns, time = dict(self.columns), self.options.time
        # `state` stands for the first other column, and a sensor file's axes are the mesh's affair.
        optional = {"state": "state"} if self.kind == "material" else {}
        if self.kind == "sensors":
            optional = {role: role for role in (*COORDINATES, "weight")}
        required = {role: name for role, name in columns.items() if optional.get(role) != name}
        names = [*required.values(), *([] if time is None else [time])]
        sheet = Sheet(self.path, names, is_time, self.options, self._usual)
        places = {role: sheet.place(name) for role, name in required.items()}
        owners: dict[int, str] = {}
        for role, place in places.items():
            if (owner := owners.setdefault(place, role)) != role:
                raise sheet.header_error(f"{shown(owner)} and {shown(role)} need a column each")
        clocks = [] if time is None else [sheet.place(time)]
        if clocks and clocks[0] in owners:
            raise sheet.header_error(f"{sheet.title(clocks[0])} cannot be the time and a value")
        for role in optional.keys() - places.keys():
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


@dataclass(frozen=True)
class Files:
    """All that a config names, with its `time.start` and its `units`."""

    sources: tuple[Source, ...] = ()
    start: str | None = None
    time: str | None = None
    length: str | None = None
    state: str | None = None

    def span(self, run: Span) -> Span:
        """The ``run`` on the files' clock."""
        unit = run.unit or (self.time if unit_of(self.time, "time") else None)
        start = parse_start(self.start) if self.start else None
        return Span(run.end, unit, Clock(start, self._stamps))

    def as_states(self, sheet: Sheet, place: int, values: Column) -> Column:
        """A column in the state's unit. Without `units.state`, all files must state the same."""
        if (own := _stated_unit(sheet, place)) is None:
            return values
        title, wanted = (
            f"{sheet.title(place)} is in {shown(sheet.headings[place].unit)}",
            unit_of(self.state),
        )
        if wanted and wanted.kind != own.kind:
            raise sheet.header_error(f"{title}, which is no {wanted.kind}, as `units.state` is")
        if wanted:
            return own.convert(values, wanted)
        for column, unit in (pair for survey in self._surveys() for pair in survey.states):
            if unit != own:
                raise sheet.header_error(
                    f"{title}, unlike {column}; give the config's as `units.state`"
                )
        return values

    def converting(self) -> dict[str, str | None]:
        """Those of `units` that change the files' numbers from what they are without them."""
        found = {}
        with suppress(InputError):  # The solve reports it, with its key.
            if unit_of(self.time) not in (None, SECOND):
                found["time"] = self.time if any(s.timed for s in self._surveys()) else None
            if unit_of(self.length) not in (None, METRE):
                found["length"] = self.length if any(s.lengths for s in self._surveys()) else None
            if state := unit_of(self.state):
                units = {unit for survey in self._surveys() for _, unit in survey.states}
                found["state"] = self.state if units - {state} else None
        return {name: label for name, label in found.items() if label}

    def _stamps(self) -> list[Stamps]:
        # Two columns of one file have the same stamps.
        found = {s.stamps.source: s.stamps for s in self._surveys() if s.stamps}
        return list(found.values())

    def _surveys(self) -> Iterator[_Survey]:
        return (_survey(source, hash(read_text(source.path, MAX_BYTES))) for source in self.sources)


class _Survey(NamedTuple):
    """What the other files need to know of one."""

    stamps: Stamps | None
    states: list[tuple[str, Unit]]
    """Each column of states that has a unit."""
    timed: bool
    lengths: bool
    """Whether its times, and its coordinates, have a unit."""


@lru_cache(maxsize=64)
def _survey(source: Source, content: int) -> _Survey:
    """``content`` is a hash of the file, so that an edited one is read again."""
    sheet, places, clocks, series = source.open()
    numbers = numeric(sheet, clocks, list(places.values()))
    stamps, counters = None, [n for n in clocks if is_elapsed(sheet, n)]
    for place in (place for place in clocks if place not in counters):
        stamps = stamps or stamps_of(sheet, place, numbers, series)
    if clocks and stamps is None:
        with suppress(InputError):  # Beside a counter, a clock that cannot be read is a remark.
            for place in clock_beside(sheet, places.values()):
                stamps = stamps_of(sheet, place, numbers, series)
    units = {place: _stated_unit(sheet, place) for place in map(places.__getitem__, source.states)}
    states = [
        (f"{sheet.title(n)} of {source.path.name}", unit) for n, unit in units.items() if unit
    ]
    axes = [places[axis] for axis in COORDINATES if source.kind == "sensors" and axis in places]
    timed, lengths = (any(sheet.headings[n].unit for n in among) for among in (clocks, axes))
    return _Survey(stamps, states, bool(timed or stamps or source.options.unit), lengths)


def _stated_unit(sheet: Sheet, place: int) -> Unit | None:
    heading = sheet.headings[place]
    return None if heading.subscripted else unit_of(heading.unit)
