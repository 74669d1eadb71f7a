"""A config's CSV files together: they share one clock and the config's units."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

from pdectl.config.clock import Clock, Span, Stamps
from pdectl.config.clock.stamps import parse_start
from pdectl.config.faults import shown
from pdectl.config.readings.source import Opened, Source
from pdectl.config.sheets.cells import Column
from pdectl.config.units import METRE, SECOND, Unit, unit_of
from pdectl.runtime.errors import InputError


@dataclass(frozen=True)
class Files:
    """All the CSV files that a config names, with its `time.start` and its `units`."""

    sources: tuple[Source, ...] = ()
    start: str | None = None
    time: str | None = None
    length: str | None = None
    state: str | None = None

    def span(self, run: Span) -> Span:
        """The ``run`` with the files' clock and the config's unit of time."""
        unit = run.unit or (self.time if unit_of(self.time, "time") else None)
        start = parse_start(self.start) if self.start else None
        return Span(run.end, unit, Clock(start, cache(self._clocks)))

    def values(self, file: Opened, role: str) -> Column:
        """A role's numbers. Those of the state are converted to its unit."""
        numbers = file.numbers(role)
        return self.as_states(file, role, numbers) if role in file.source.states else numbers

    def as_states(self, file: Opened, role: str, values: Column) -> Column:
        """Convert from a role's unit to `units.state`. Without that, all files must agree."""
        sheet, place = file.sheet, file.places[role]
        if (own := sheet.headings[place].known_unit) is None:
            return values
        title = f"{sheet.title(place)} is in {shown(sheet.headings[place].unit)}"
        wanted = unit_of(self.state)
        if wanted and wanted.kind != own.kind:
            raise sheet.header_error(f"{title}, which is no {wanted.kind}, as `units.state` is")
        if wanted:
            return own.convert(values, wanted)
        for column, unit in self._state_units():
            if unit != own:
                advice = "give the config's as `units.state`"
                raise sheet.header_error(f"{title}, unlike {column}; {advice}")
        return values

    def converting(self) -> dict[str, str]:
        """The entries of `units` that change the files' numbers."""
        time, length, state = map(unit_of, (self.time, self.length, self.state))
        try:
            files = [source.open() for source in self.sources if time or length or state]
            counts = {
                "time": time not in (None, SECOND)
                and (
                    any(c.first or c.unit for f in files for c in f.axis.columns) or self._clocks()
                ),
                "length": length not in (None, METRE)
                and any(f.sheet.headings[place].unit for f in files for place in f.coordinates),
                "state": state and any(unit != state for _, unit in self._state_units()),
            }
        except InputError:  # The solve reports it, with its key.
            return {}
        return {name: getattr(self, name) for name, count in counts.items() if count}

    def _clocks(self) -> list[Stamps]:
        found = (source.open().axis.stamps() for source in self.sources)
        # Two columns of one file have the same stamps.
        return list({stamps.source: stamps for stamps in found if stamps}.values())

    def _state_units(self) -> list[tuple[str, Unit]]:
        """Each column of states that has a unit, with that unit."""
        return [
            (f"{file.sheet.title(place)} of {file.sheet.path.name}", unit)
            for file in map(Source.open, self.sources)
            for place in (file.places[role] for role in file.source.states)
            if (unit := file.sheet.headings[place].known_unit)
        ]
