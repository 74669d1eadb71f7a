"""A config's CSV files together: they share one clock and the config's units."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from pdectl.config.clock import Clock, Span, Stamps
from pdectl.config.clock.stamps import parse_start
from pdectl.config.expression import COORDINATES
from pdectl.config.faults import shown
from pdectl.config.readings.source import Source
from pdectl.config.readings.times import (
    clock_beside,
    first_stamp,
    is_elapsed,
    numeric,
    stamps_of,
    time_unit,
)
from pdectl.config.sheets.sheet import MAX_BYTES, Column, Sheet
from pdectl.config.text import read_text
from pdectl.config.units import METRE, SECOND, Unit, unit_of
from pdectl.runtime.errors import InputError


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
        return Span(run.end, unit, Clock(start, self._clocks))

    def as_states(self, sheet: Sheet, place: int, values: Column) -> Column:
        """A column in the state's unit. Without `units.state`, all files must state the same."""
        if (own := _stated_unit(sheet, place)) is None:
            return values
        title = f"{sheet.title(place)} is in {shown(sheet.headings[place].unit)}"
        wanted = unit_of(self.state)
        if wanted and wanted.kind != own.kind:
            raise sheet.header_error(f"{title}, which is no {wanted.kind}, as `units.state` is")
        if wanted:
            return own.convert(values, wanted)
        for column, unit in (pair for units in self._each(_units) for pair in units.states):
            if unit != own:
                raise sheet.header_error(
                    f"{title}, unlike {column}; give the config's as `units.state`"
                )
        return values

    def converting(self) -> dict[str, str]:
        """Those of `units` that change the files' numbers from what they are without them."""
        time, length, state = map(unit_of, (self.time, self.length, self.state))
        try:
            files = list(self._each(_units)) if time or length or state else []
            counts = {
                "time": time not in (None, SECOND)
                and (any(f.timed for f in files) or self._clocks()),
                "length": length not in (None, METRE) and any(f.lengths for f in files),
                "state": state and any(unit != state for f in files for _, unit in f.states),
            }
        except InputError:  # The solve reports it, with its key.
            return {}
        return {name: getattr(self, name) for name, count in counts.items() if count}

    def _clocks(self) -> list[Stamps]:
        # Two columns of one file have the same stamps.
        return list({stamps.source: stamps for stamps in self._each(_stamps) if stamps}.values())

    def _each[T](self, survey: Callable[[Source, int], T]) -> Iterator[T]:
        """A survey is cached by a hash of the file's text, so an edited file is read again."""
        return (survey(source, hash(read_text(source.path, MAX_BYTES))) for source in self.sources)


class _Units(NamedTuple):
    states: list[tuple[str, Unit]]
    """Each column of states that has a unit."""
    timed: bool
    lengths: bool
    """Whether the times, and the coordinates, have one."""


@lru_cache(maxsize=64)
def _units(source: Source, content: int) -> _Units:
    sheet, places, clocks, _ = source.open()
    units = {places[role]: _stated_unit(sheet, places[role]) for role in source.states}
    states = [(f"{sheet.title(n)} of {source.path.name}", u) for n, u in units.items() if u]
    timed = any(time_unit(sheet, place) for place in clocks if not first_stamp(sheet, place))
    axes = [places[axis] for axis in COORDINATES if source.kind == "sensors" and axis in places]
    return _Units(states, timed, any(sheet.headings[place].unit for place in axes))


@lru_cache(maxsize=64)
def _stamps(source: Source, content: int) -> Stamps | None:
    sheet, places, clocks, series = source.open()
    numbers = numeric(sheet, clocks, list(places.values()))
    for place in (place for place in clocks if not is_elapsed(sheet, place)):
        if stamps := stamps_of(sheet, place, numbers, series):
            return stamps
    for place in clock_beside(sheet, places.values()) if clocks else ():
        with suppress(InputError):  # Beside a counter, a clock that cannot be read is a remark.
            return stamps_of(sheet, place, numbers, series)
    return None


def _stated_unit(sheet: Sheet, place: int) -> Unit | None:
    heading = sheet.headings[place]
    return None if heading.subscripted else unit_of(heading.unit)
