"""The kinds of CSV file: a curve, sensors with a row each, and a log with a column each."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pdectl.config.clock import Span
from pdectl.config.expression import COORDINATES
from pdectl.config.faults import closest, shown
from pdectl.config.readings.column import starts_again, steps_back
from pdectl.config.readings.files import Files
from pdectl.config.readings.gaps import readings
from pdectl.config.readings.source import Opened
from pdectl.config.sheets.cells import Column, Rows
from pdectl.config.sheets.sheet import Sheet
from pdectl.config.units import METRE, unit_of

_QUALIFIER = re.compile(
    r"(?:σ|sigma|sd|std|stdev|stddev|variance|err|error|uncertainty|noise|tolerance|accuracy"
    r"|valid|active|enabled|use|exclude|flag|quality)(?:[ _].*)?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Sensors:
    """Readings at points, with one entry for each reading. ``points`` is (n, dim)."""

    points: Column
    values: Column
    weights: Column | None
    times: Column | None
    unconverted: Column | None = None
    """The points as written, if they were taken to metres for want of `units.length`."""
    noisy: bool = False
    """Whether the weights hold each reading's standard deviation."""


JUMP = 1e-11
"""The share of the run that a jump takes."""


def read_curve(
    file: Opened, files: Files, run: Span | None, *, held: bool = False
) -> tuple[Column, Column]:
    """A table's times in the ``run``, or else a material's states, rising; and its values there.

    A jump becomes a very steep ramp just after its time, so the step that ends there has the value
    before it. ``held`` makes each row a jump, and the last one last.
    """
    sheet, what, advice = (
        file.sheet,
        "time",
        "a jump is two rows in a row; or choose `lines`",
    )
    if run:
        axis, series = _timed(file, files.span(run))
        present = readings(file, "value", "table", series)
        advice += "; if summer time ends here, give `zone`"
    else:
        axis, what = files.values(file, "state"), sheet.title(file.places["state"])
        present = readings(file, "value", "material", [np.argsort(axis)])
        sheet.require(file.places["state"], np.isfinite(axis) | ~present)
    values, again = files.values(file, "value")[present], np.zeros_like(present)
    times = axis[present]
    if run and not held:
        jumps = (np.diff(times) == 0) & (np.diff(values) != 0)
        jumps[1:] &= ~jumps[:-1].copy()  # A third value is one too many.
        if (stamps := file.axis.stamps()) is not None:  # Summer time ends with one of these hours.
            jumps &= ~np.isin(stamps.walls()[present][1:] // 3600 % 24, (1, 2))
        later = np.flatnonzero(jumps) + 1
        rising = 1 if times[0] <= times[-1] else -1
        later = later[np.append(times, np.nan)[later + 1] != times[later]]
        times[later - (rising > 0)] += JUMP * run.end
        times[later - (rising < 0)] += 2 * JUMP * run.end
    unique, first, group = np.unique(times, return_index=True, return_inverse=True)
    again[present] = values != values[first][group]
    sheet.refuse(again, f"this {what} came earlier with another value; {advice}")
    if not (run and held):
        return unique, values[first]
    ramps = unique[1:, None] + JUMP * run.end * np.array([1, 2])
    last = max(run.end, unique[-1]) + 3 * JUMP * run.end
    return np.concatenate([unique[:1], ramps.ravel(), [last]]), values[first].repeat(2)


def read_log(
    file: Opened, files: Files, run: Span, channels: Mapping[str, Sequence[float]]
) -> Sensors:
    """A log's readings within the ``run``, at the point of each of the ``channels``."""
    sheet, (times, series) = file.sheet, _timed(file, files.span(run))
    inside = np.abs(times / run.end - 0.5) <= 0.5 + 1e-9
    extent = f"the run from 0 to {run.end:g}"
    if not inside.any():
        raise sheet.header_error(
            f"the times from {times.min():g} to {times.max():g} miss {extent}; check `time.start`, "
            "`time.unit` and the file's `unit` or `format`"
        )
    stray = ~inside & ((times > 0) | (files.start is None))
    sheet.warn(stray, f"the row is left out, as it lies outside {extent}. Check `time.end`.")
    present = [readings(file, name, "log", series) & inside for name in channels]
    table = np.array([files.values(file, name) for name in channels])
    for name, found in zip(channels, present, strict=True):
        if not found.any():
            raise sheet.header_error(f"{sheet.title(file.places[name])} has no reading in {extent}")
    channel, row = np.argwhere(present).T
    points = np.array(list(channels.values()), float)
    return Sensors(points[channel], table[channel, row], None, times[row])


def read_sensors(file: Opened, files: Files, run: Span | None, dim: int) -> Sensors:
    """A sensor file's readings, for a mesh with ``dim`` axes. A steady problem has no ``run``."""
    sheet, places, axes = file.sheet, file.places, COORDINATES[:dim]
    if not sheet.headed and sheet.find("value") is not None and len(places) != dim + 1:
        raise sheet.header_error(
            "there is no header; give the positions in `columns`, as in {x: 1, value: 2}"
        )
    for axis in (axis for axis in axes if axis not in places):
        title = sheet.title(sheet.place(axis))
        raise sheet.header_error(
            f"{title} has another role; name the one for `{axis}` in `columns`"
        )
    _check_unused_columns(file, run is not None)
    times, series = None, file.series
    if file.axis.columns and run:
        times, series = _timed(file, files.span(run))
    # With few readings from each sensor, it takes the others to tell an outlier.
    if times is not None and min(map(len, series)) > 3:
        present = readings(file, "value", "log", series)
    else:
        present = readings(file, "value", "sensors", [np.concatenate(series)])
    found = {role: files.values(file, role) for role in places}
    for role, place in places.items():
        sheet.require(place, np.isfinite(found[role]) | ~present)
    for axis in found.keys() & COORDINATES[dim:]:
        sheet.refuse(present & (found[axis] != 0), f"`{axis}` must be 0, as the mesh is {dim}D")
    weights = None
    if "weight" in found:
        sheet.refuse(present & (found["weight"] < 0), "`weight` must not be negative")
        weights = found["weight"][present]
    if "sigma" in found:
        sheet.refuse(present & (found["sigma"] <= 0), "`sigma` must be positive")
        role = "sigma" if unit_of(sheet.headings[places["sigma"]].unit) else "value"
        # A difference has no offset.
        high, low = (files.as_states(file, role, found["sigma"][present] * x) for x in (1, 0))
        weights = (1 if weights is None else weights) / (high - low) ** 2
    written = np.column_stack([found[axis][present] for axis in axes])
    points = written * [_length(sheet, places[axis], files.length) for axis in axes]
    assumed = files.length is None and not np.array_equal(points, written)
    times = None if times is None else times[present]
    values, unconverted = found["value"][present], written if assumed else None
    return Sensors(points, values, weights, times, unconverted, "sigma" in found)


def _timed(file: Opened, span: Span) -> tuple[Column, list[Rows]]:
    """Each row's time; and the rows that count in each series, in the order of time."""
    if not file.axis.columns:
        advice = "call it `t`, or name it in `time`"
        raise file.sheet.header_error(f"no column is clearly the time; {advice}")
    is_table = file.source.kind == "table"
    times = file.axis.times(span, covering=is_table)
    table = np.nan_to_num(np.column_stack([times, *map(file.numbers, file.places)]))
    return times, [_one_run(file.sheet, rows, table[rows], is_table) for rows in file.series]


def _one_run(sheet: Sheet, rows: Rows, table: Column, is_table: bool) -> Rows:
    """Sort ``rows`` by time, and refuse a time that starts again. ``table`` has the times first."""
    times = table[:, 0]
    back = steps_back(times)
    if back.any() and sheet.keys.restart != "merge":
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
            raise starts_again(sheet, rows, back)
        rows, times = rows[new], times[new]
    return rows[np.argsort(times, kind="stable")]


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


def _check_unused_columns(file: Opened, timed: bool) -> None:
    """Refuse a sensor file's further columns if they look as if they should count."""
    sheet, clocks = file.sheet, [column.place for column in file.axis.columns]
    used, weighted = [*file.places.values(), *clocks], file.places.keys() & {"weight", "sigma"}
    others = {each.name: n for n, each in enumerate(sheet.headings) if n not in used}
    varied = {n for n in (*others.values(), *clocks) if len(set(sheet.columns[n])) > 1}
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
        if place in varied or sheet.headings[place].name in ("t", "T") or file.source.time:
            raise sheet.header_error(
                f"{sheet.title(place)} is a time, but the config has no `time` section; add one, "
                "or list the column in `ignore` to count all rows at once"
            )
