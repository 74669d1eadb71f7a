"""The kinds of file: a curve, sensors with a row each, and a log with a column each."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pdectl.config.clock import Span
from pdectl.config.clock.column import Rows, starts_again, steps_back
from pdectl.config.expression import COORDINATES
from pdectl.config.faults import closest, shown
from pdectl.config.readings.files import Files
from pdectl.config.readings.gaps import readings
from pdectl.config.readings.source import Opened, Source
from pdectl.config.readings.times import read_times
from pdectl.config.sheets.sheet import Column, Mask, Sheet
from pdectl.config.units import METRE, unit_of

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
    unconverted: NDArray[np.float64] | None = None
    """The points as written, if they were taken to metres for want of `units.length`."""


def read_curve(source: Source, files: Files, run: Span) -> tuple[Column, Column]:
    """The times, rising, and a table's values at them."""
    sheet, places, _, _ = opened = source.open()
    times, numbers, rows = _timed(opened, source, files.span(run))
    present = readings(sheet, places["value"], numbers["value"], "table", rows)
    values = _in_units(opened, source, files, numbers)["value"]
    return _curve(sheet, "time", times, values, present)


def read_material(source: Source, files: Files) -> tuple[Column, Column]:
    """The states, rising, and a table's values at them."""
    sheet, places, _, _ = opened = source.open()
    numbers = dict(zip(places, sheet.numbers(list(places.values())), strict=True))
    rows = [np.argsort(numbers["state"])]
    present = readings(sheet, places["value"], numbers["value"], "material", rows)
    sheet.require(places["state"], np.isfinite(numbers["state"]) | ~present)
    states = _in_units(opened, source, files, numbers)["state"]
    return _curve(sheet, sheet.title(places["state"]), states, numbers["value"], present)


def read_log(
    source: Source, files: Files, run: Span, channels: Mapping[str, Sequence[float]]
) -> Sensors:
    """The readings within the run, of the channels that have a point."""
    sheet, places, _, _ = opened = source.open()
    times, numbers, rows = _timed(opened, source, files.span(run))
    inside = np.abs(times / run.end - 0.5) <= 0.5 + 1e-9
    whole = f"the run from 0 to {run.end:g}"
    if not inside.any():
        raise sheet.header_error(
            f"the times from {times.min():g} to {times.max():g} miss {whole}; check `time.start`, "
            "`time.unit` and the file's `unit` or `format`"
        )
    stray = ~inside & ((times > 0) | (files.start is None))
    sheet.warn(stray, f"the row is left out, as it lies outside {whole}. Check `time.end`.")
    present = [readings(sheet, places[name], numbers[name], "log", rows) for name in channels]
    values = _in_units(opened, source, files, numbers)
    for name, found in zip(channels, present, strict=True):
        if not np.any(found & inside):
            raise sheet.header_error(f"{sheet.title(places[name])} has no reading in {whole}")
    channel, row = np.argwhere(present & inside).T
    points = np.array(list(channels.values()), float)
    table = np.array([values[name] for name in channels])
    return Sensors(points[channel], table[channel, row], None, times[row])


def read_sensors(source: Source, files: Files, run: Span | None, dim: int) -> Sensors:
    """The readings of a sensor file."""
    sheet, places, clocks, series = source.open()
    if not sheet.headed and sheet.find("value") is not None and len(places) != dim + 1:
        raise sheet.header_error(
            "there is no header; give the positions in `columns`, as in {x: 1, value: 2}"
        )
    places |= {axis: sheet.place(axis) for axis in COORDINATES[:dim] if axis not in places}
    _mind_the_others(sheet, places, clocks, run is not None)
    opened, times = Opened(sheet, places, clocks, series), None
    if clocks and run:
        times, numbers, series = _timed(opened, source, files.span(run))
    else:
        numbers = dict(zip(places, sheet.numbers(list(places.values())), strict=True))
        series = [np.arange(len(numbers["value"]))]
    # With few readings from each sensor, it takes the others to tell an outlier.
    own = times is not None and min(map(len, series)) > 3
    rows = series if own else [np.concatenate(series)]
    present = readings(sheet, places["value"], numbers["value"], "log" if own else "sensors", rows)
    sheet.keep(present)
    found = _in_units(opened, source, files, {role: numbers[role][present] for role in numbers})
    for role, place in places.items():
        sheet.require(place, np.isfinite(found[role]))
    for axis in found.keys() & COORDINATES[dim:]:
        sheet.refuse(found[axis] != 0, f"`{axis}` must be 0, as the mesh is {dim}D")
    weights = found.get("weight")
    if weights is not None:
        sheet.refuse(weights < 0, "`weight` must not be negative")
    if "sigma" in found:
        sheet.refuse(found["sigma"] <= 0, "`sigma` must be positive")
        weights = (1 if weights is None else weights) / found["sigma"] ** 2
    axes = COORDINATES[:dim]
    written = np.column_stack([found[axis] for axis in axes])
    points = written * [_length(sheet, places[axis], files.length) for axis in axes]
    assumed = files.length is None and not np.array_equal(points, written)
    times = None if times is None else times[present]
    return Sensors(points, found["value"], weights, times, written if assumed else None)


def _timed(
    opened: Opened, source: Source, span: Span
) -> tuple[Column, dict[str, Column], list[Rows]]:
    """The times, each role's numbers, and each series' rows that count, in the order of time."""
    sheet, places, clocks, series = opened
    if not clocks:
        raise sheet.header_error("no column is clearly the time; call it `t`, or name it in `time`")
    covering = source.kind == "table"
    times, columns = read_times(
        sheet, clocks, list(places.values()), span, covering=covering, series=series
    )
    table = np.nan_to_num(np.column_stack([times, *columns]))
    runs = [_one_run(sheet, rows, table[rows], covering) for rows in series]
    return times, dict(zip(places, columns, strict=True)), runs


def _one_run(sheet: Sheet, rows: Rows, table: NDArray[np.float64], is_table: bool) -> Rows:
    """The ``rows`` in the order of time, unless it starts again. ``table`` has the times first."""
    times = table[:, 0]
    back = steps_back(times)
    if back.any() and sheet.options.restart != "merge":
        run = np.concatenate([[0], np.cumsum(back)])
        # Downloads that overlap repeat rows, which count once.
        _, first, twin = np.unique(table, axis=0, return_index=True, return_inverse=True)
        new = run == run[first][twin.ravel()]
        lengths, order = np.bincount(run), np.argsort(times[new], kind="stable")
        crossings = np.diff(run[new][order]) != 0
        in_runs = lengths.min() > 1 and lengths.mean() > 2  # Else the rows are in no order.
        mingled = crossings.sum() >= len(np.unique(run[new]))
        again = not is_table and np.any(crossings & (np.diff(times[new][order]) == 0))
        if again or (mingled and (in_runs or not is_table)):
            raise starts_again(sheet.path, np.array(sheet.lines)[rows], back)
        rows, times = rows[new], times[new]
    return rows[np.argsort(times, kind="stable")]


def _in_units(
    opened: Opened, source: Source, files: Files, numbers: dict[str, Column]
) -> dict[str, Column]:
    sheet, places = opened.sheet, opened.places
    found = {role: files.as_states(sheet, places[role], numbers[role]) for role in source.states}
    if "sigma" in numbers and source.kind == "sensors":
        place = places["sigma" if unit_of(sheet.headings[places["sigma"]].unit) else "value"]
        ends = (files.as_states(sheet, place, numbers["sigma"] * end) for end in (1, 0))
        found["sigma"] = np.subtract(*ends)  # A difference has no offset.
    return numbers | found


def _curve(
    sheet: Sheet, what: str, axis: Column, values: Column, present: Mask
) -> tuple[Column, Column]:
    sheet.keep(present)
    axis, values = axis[present], values[present]
    unique, first, group = np.unique(axis, return_index=True, return_inverse=True)
    advice = "for a jump, use two close together, or choose `lines`"
    advice += "; if summer time ends here, give `zone`" if what == "time" else ""
    again = values != values[first][group]
    sheet.refuse(again, f"this {what} came earlier with another value; {advice}")
    return unique, values[first]


def _length(sheet: Sheet, place: int, wanted: str | None) -> float:
    """The factor from a coordinate's unit to the mesh's, which is `units.length` or the metre."""
    stated = sheet.headings[place].unit
    if not stated or stated == (wanted or "").lower():
        return 1.0
    own, mesh = unit_of(stated, "length"), unit_of(wanted, "length") if wanted else METRE
    if own is None or mesh is None:
        raise sheet.header_error(
            f"{sheet.title(place)} cannot be converted from {shown(stated)} to "
            f"{shown(wanted or 'm')}; check the heading, and the mesh's unit in `units.length`"
        )
    return own.size / mesh.size


def _mind_the_others(
    sheet: Sheet, places: Mapping[str, int], clocks: list[int], timed: bool
) -> None:
    """A sensor file's further columns are labels, unless they look as if they should count."""
    used, weighted = [*places.values(), *clocks], places.keys() & {"weight", "sigma"}
    others = {each.name: n for n, each in enumerate(sheet.headings) if n not in used}
    varied = {n for n in (*others.values(), *clocks) if len(set(sheet.cells(n))) > 1}
    for name, word, known in (("weight", "weight", weighted), ("t", "time", clocks)):
        alike = (cell for cell in others if cell.lower().startswith(word[:2]))
        if not known and (match := closest(word, alike)):
            advice = "Call it that, or name it in `columns` or in `ignore`"
            raise sheet.header_error(f"is {shown(match)} the column `{name}`? {advice}")
    for name in () if weighted else filter(_QUALIFIER.fullmatch, others):
        if others[name] in varied:
            raise sheet.header_error(
                f"{sheet.title(others[name])} looks as if the rows should not count alike; name it "
                "in `columns` as `sigma` or `weight`, or list it in `ignore`"
            )
    for place in () if timed else clocks:
        if place in varied or sheet.headings[place].name in ("t", "T") or sheet.options.time:
            raise sheet.header_error(
                f"{sheet.title(place)} is a time, but the config has no `time` section; add one, "
                "or list the column in `ignore` to count all rows at once"
            )
