"""The three kinds of sheet: a curve, sensors with a row each, and a log with a column each."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pdectl.config.expression import COORDINATES
from pdectl.config.faults import closest, shown
from pdectl.config.sheets.cells import FIGURE, GAP, METRES
from pdectl.config.sheets.sheet import Column, Sheet
from pdectl.config.sheets.times import Span, candidates, is_time, read_times

_OVERFLOW = 1e30
_FAULT_CODE = re.compile(r"-?(999+(\.9+)?|3276[78]|3276\.[78])")
"""What instruments write for an open or overloaded input."""
_QUALIFIER = re.compile(
    r"(?:σ|sigma|sd|std|stdev|stddev|variance|err|error|uncertainty|noise|tolerance|accuracy"
    r"|valid|active|enabled|use|exclude|flag|quality)(?:[ _].*)?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Sensors:
    """One entry for each reading. ``points`` is (n, dim)."""

    points: NDArray[np.float64]
    values: Column
    weights: Column | None
    times: Column | None
    metres: Column | float = 1.0
    """The length of the unit that each coordinate's heading gives."""


def read_curve(
    path: Path, column: str, time: str | None = None, span: Span | None = None
) -> tuple[Column, Column]:
    """The times, rising, and one column's values at them."""
    sheet = Sheet(path, [column, *filter(None, [time])], is_time)
    place = sheet.place(column)
    clocks = _time_places(sheet, time, [] if column == "t" else [place])
    times, (values,) = read_times(sheet, clocks, [place], span, covering=True)
    given = np.array(list(map(bool, sheet.cells(place))))
    sheet.require(place, np.isfinite(values) | (~given & given.any()))
    sheet.warn(f"{sheet.title(place)} is empty, so the curve runs straight past. Fill it.", ~given)
    sheet.keep(given)
    times, values = times[given], values[given]
    unique, first, group = np.unique(times, return_index=True, return_inverse=True)
    sheet.refuse(
        values != values[first][group],
        "this time came earlier with another value; for a jump, use two times close together",
    )
    return unique, values[first]


def read_material(path: Path, column: str, by: str) -> tuple[Column, Column]:
    """The states, rising, and one column's values at them.

    `state` stands for the first other column, if none has that heading.
    """
    sheet = Sheet(path, [column] + [by] * (by != "state"), is_time)
    place = sheet.place(column)
    if by == "state" and sheet.find(by) is None:
        if len(sheet.headings) < 2:
            raise sheet.header_error("a material curve needs a column for the state too")
        axis = int(place == 0)
    else:
        axis = sheet.place(by)
    sheet.keep(np.array(list(map(bool, sheet.cells(place)))))
    states, values = sheet.numbers([axis, place])
    for at, numbers in ((axis, states), (place, values)):
        sheet.require(at, np.isfinite(numbers))
    if not len(states):
        raise sheet.header_error(f"{sheet.title(place)} is empty")
    unique, first, group = np.unique(states, return_index=True, return_inverse=True)
    sheet.refuse(
        values != values[first][group],
        f"this {sheet.title(axis)} came earlier with another value; for a jump, use two close ones",
    )
    return unique, values[first]


def read_sensors(
    path: str | Path, dim: int, columns: Mapping[str, str] | None = None, span: Span | None = None
) -> Sensors:
    """``columns`` has the file's own headings for x, y, z, value, weight and t."""
    given, axes = dict(columns or {}), COORDINATES[:dim]
    required = {name: name for name in (*axes, "value")} | given
    sheet = Sheet(Path(path), list(required.values()), is_time)
    places = {name: sheet.place(heading) for name, heading in required.items()}
    _require_distinct(sheet, places)
    for name in {*COORDINATES, "weight"} - places.keys():
        if (place := sheet.find(name)) is not None and place not in places.values():
            places[name] = place
    clocks = [places.pop("t")] if "t" in places else candidates(sheet, places.values())
    _mind_the_others(sheet, [*places.values(), *clocks], "weight" in places, bool(clocks))
    if span is None and "t" not in given:
        clocks = _heeded_without_time(sheet, clocks)

    times, wanted = None, list(places.values())
    if clocks:
        times, numbers = read_times(sheet, clocks, wanted, span)
    else:
        numbers = sheet.numbers(wanted)
    found = dict(zip(places, numbers, strict=True))
    if times is not None:
        present = _present(sheet, places["value"], found["value"])
        sheet.keep(present)
        times, found = times[present], {name: found[name][present] for name in found}
    for name, place in places.items():
        sheet.require(place, np.isfinite(found[name]))
    for name in found.keys() & COORDINATES[dim:]:
        sheet.refuse(found[name] != 0, f"`{name}` must be 0, as the mesh is {dim}D")
    if "weight" in found:
        sheet.refuse(found["weight"] < 0, "`weight` must not be negative")
    points = np.column_stack([found[axis] for axis in axes])
    metres = np.array([METRES.get(sheet.headings[places[axis]].unit, 1.0) for axis in axes])
    return Sensors(points, found["value"], found.get("weight"), times, metres)


def read_log(
    path: Path, channels: Mapping[str, Sequence[float]], time: str | None, span: Span
) -> Sensors:
    """The readings within the run, of the channels that have a point."""
    sheet = Sheet(path, [*channels, *filter(None, [time])], is_time)
    places = {heading: sheet.place(heading) for heading in channels}
    _require_distinct(sheet, places)
    wanted = list(places.values())
    clocks = _time_places(sheet, time, wanted)
    units = {re.sub(r"deg|[°º ]", "", sheet.headings[place].unit) for place in wanted} - {""}
    if len(units) > 1:
        sheet.warn("the channels differ in their units, and none is converted. Give them in one.")
    figures = [list(map(bool, map(FIGURE.match, sheet.cells(n)))) for n in (*clocks, *wanted)]
    if np.any(figures):
        sheet.keep(np.any(figures, axis=0))  # The others tell of events.
    times, columns = read_times(sheet, clocks, wanted, span)

    steps = np.diff(times, prepend=times[0])
    if steps.max() > 0 and len(np.unique(times)) < 1 + np.count_nonzero(steps):
        sheet.warn("the time starts again, and all rows count as one run. Keep one.", steps < 0)
    inside = np.abs(times / span.end - 0.5) <= 0.5 + 1e-9
    run = f"the run from 0 to {span.end:g}"
    if not inside.any():
        missing = f"the times from {times.min():g} to {times.max():g} miss {run}"
        raise sheet.header_error(f"{missing}; count them from its start, or save them as hh:mm:ss")
    sheet.warn(f"the row is left out, as it lies outside {run}. Check `time.end`.", ~inside)
    sheet.keep(inside)
    values = np.array(columns)[:, inside]
    present = [_present(sheet, *pair) for pair in zip(wanted, values, strict=True)]
    channel, row = np.argwhere(present).T
    points = np.array(list(channels.values()), float)
    return Sensors(points[channel], values[channel, row], None, times[inside][row])


def _time_places(sheet: Sheet, heading: str | None, taken: Collection[int]) -> list[int]:
    places = [sheet.place(heading)] if heading else candidates(sheet, taken)
    if not places:
        raise sheet.header_error("no column is clearly the time; call it `t`, or name it in `time`")
    if places[0] in taken:
        raise sheet.header_error(f"{sheet.title(places[0])} cannot be the time and a value")
    return places


def _require_distinct(sheet: Sheet, places: Mapping[str, int]) -> None:
    owners: dict[int, str] = {}
    for name, place in places.items():
        if (owner := owners.setdefault(place, name)) != name:
            raise sheet.header_error(f"{shown(owner)} and {shown(name)} need a column each")


def _heeded_without_time(sheet: Sheet, places: list[int]) -> list[int]:
    """In a stationary problem, a column `t` is a mistake, and any other time is only a remark."""
    named = [place for place in places if sheet.headings[place].name in ("t", "T")]
    if places and not named and len(set(sheet.cells(places[0]))) > 1:
        sheet.warn(
            f"{sheet.title(places[0])} is not heeded, so all rows count at once. "
            "Add a `time` section, or drop the column."
        )
    return named


def _mind_the_others(sheet: Sheet, used: list[int], weighted: bool, timed: bool) -> None:
    """A sensor file's further columns are labels, unless they look as if they should count."""
    others = {each.name: n for n, each in enumerate(sheet.headings) if n not in used}
    for name, word, known in (("weight", "weight", weighted), ("t", "time", timed)):
        alike = (cell for cell in others if cell.lower().startswith(word[:2]))
        if not known and (match := closest(word, alike)):
            advice = "Call it that, name it in `columns`, or drop it"
            raise sheet.header_error(f"is {shown(match)} the column `{name}`? {advice}")
    for name in () if weighted else filter(_QUALIFIER.fullmatch, others):
        if len(set(sheet.cells(others[name]))) > 1:
            sheet.warn(
                f"{sheet.title(others[name])} is not heeded, so all rows count alike. "
                "Give a column `weight`: 1/σ² for an uncertainty σ, and 0 to leave a row out."
            )


def _present(sheet: Sheet, place: int, values: Column) -> NDArray[np.bool_]:
    """Which cells are readings. Gaps are harmless; words and codes for a fault are named."""
    cells = sheet.cells(place)
    gap = np.array([bool(GAP.fullmatch(cell)) for cell in cells])
    worded = np.array([not re.search(r"(?<!DIV/)\d", cell) for cell in cells])
    sheet.require(place, ~np.isnan(values) | worded)
    present = np.abs(values) < _OVERFLOW
    codes = [value for value in np.unique(values) if _FAULT_CODE.fullmatch(f"{value:.10g}")]
    coded = np.isin(values, codes)
    if len(sound := values[present & ~coded]):
        # 999.9 is a reading in a furnace that passes through it.
        distance = np.maximum(values - sound.max(), sound.min() - values)
        present &= ~(coded & (distance > max(np.ptp(sound), 0.1 * np.abs(sound).max())))
    if not present.any():
        raise sheet.header_error(f"{sheet.title(place)} has no reading")
    if (faulty := ~present & ~gap).any():
        example = shown(cells[np.argmax(faulty)])
        message = f"{example} in {sheet.title(place)} is taken for a fault, and left out"
        sheet.warn(f"{message}. Check the sensor, and empty such cells.", faulty)
    return present
