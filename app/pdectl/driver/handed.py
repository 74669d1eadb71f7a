"""A control from a CSV file, such as a result's control.csv."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from pdectl.config.clock import Span
from pdectl.config.readings.outliers import OVERFLOW, codes, outliers
from pdectl.config.readings.times import TimeAxis, candidates, is_time
from pdectl.config.sheets.sheet import Sheet
from pdectl.discrete.controls.field import ControlField
from pdectl.discrete.discretize import Discretization
from pdectl.discrete.trajectory import resampled
from pdectl.driver.held import held, step_ends
from pdectl.geometry.matching import nearest
from pdectl.geometry.points import spelled
from pdectl.problem import Time
from pdectl.results.answers.subjects import Control
from pdectl.results.contents import Summary, control_curves, read_summary
from pdectl.results.files import inert
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import Array, together

ROUNDED = 0.1
"""A row belongs to a place within this share of the distance to the next: files lose digits."""
LATE = 1e-3
"""Likewise its times may fall short of the run's, by this share of a step."""


def handed_control(
    discretization: Discretization,
    field: ControlField,
    control: Control,
    path: Path,
    span: Span | None,
) -> Array:
    """Its lines. Without times in the file they are steady. Collective."""
    comm, steps = discretization.domain.comm, discretization.steps
    asked, shares = comm.gather(field.places), None

    def read(places: Array) -> Array:
        names = list(control.zones)
        if not control.amplitudes:
            names = [*"xyz"[: places.shape[1]], control.name]
        sheet, times, columns = _columns(path, names, span)
        known, moment = np.unique(times, return_inverse=True)
        if control.amplitudes:
            sheet.refuse(_repeats(moment), "an earlier row has the same time, or neither has one")
            lines = columns[:, np.argsort(moment)]
        else:
            lines = _by_place(sheet, places, columns, known, moment)
        if path.name not in (read_summary(path.parent) or {}).get("files", ()):
            for column in columns if control.amplitudes else columns[-1:]:
                _mind_outliers(sheet, column, moment if control.amplitudes else None)
        return _at_steps(path, lines, known, discretization.problem.time)

    with together(comm):
        if asked is not None:
            ends = steps * np.cumsum([len(places) for places in asked])
            shares = np.split(read(np.concatenate(asked)), ends[:-1])
    return field.space.from_values(np.array(comm.scatter(shares)))


def _columns(path: Path, names: Sequence[str], span: Span | None) -> tuple[Sheet, Array, Array]:
    headings = [str(inert(name)) for name in names]
    sheet = Sheet(path, headings, is_time)
    texts = [heading.text for heading in sheet.headings]
    # An actuator may be called `t`. The time then stands before it.
    wanted = [
        len(texts) - 1 - texts[::-1].index(h) if h == "t" and h in texts else sheet.place(h)
        for h in headings
    ]
    clocks = candidates(sheet, wanted)
    if clocks and span is None:
        raise sheet.header_error(f"{sheet.title(clocks[0])} is a time, but the config has none")
    axis = TimeAxis(sheet, clocks, wanted)
    times = axis.times(span, covering=True) if clocks and span else np.zeros(len(sheet.lines))
    for place in wanted:
        sheet.require(place, np.isfinite(axis.numbers[place]))
    return sheet, times, np.array([axis.numbers[place] for place in wanted])


def _mind_outliers(sheet: Sheet, values: Array, moment: Array | None) -> None:
    """Refuse an instrument's code. Only warn of a schedule's spike: optimal controls have them."""
    far = codes(values)
    advice = "is an instrument's code for no reading; delete the row, or fill in the control"
    sheet.refuse(far & ((values < 0) | (values >= OVERFLOW)), f"the value {advice}")
    if moment is not None:
        far |= outliers(values[np.argsort(moment)], "table")[0][moment]
    sheet.warn(far, "the value is far outside the others, and is used. Check that it is meant.")


def _by_place(sheet: Sheet, places: Array, columns: Array, times: Array, moment: Array) -> Array:
    """(unknowns, times). Where unknowns share a place, as across a crack, they share a value."""
    from scipy.spatial import cKDTree

    distinct, unknown = np.unique(places, axis=0, return_inverse=True)
    spacing = cKDTree(distinct).query(distinct, k=[2])[0][:, 0]
    index, distance = nearest(columns[:-1].T, distinct)
    sheet.refuse(
        distance > ROUNDED * spacing[index],
        "the control has no value at this point; the file is for another mesh, region or unit."
        " A result's folder goes onto any mesh",
    )
    lines = np.full((len(distinct), len(times)), np.nan)
    lines[index[::-1], moment[::-1]] = columns[-1][::-1]
    sheet.refuse(
        lines[index, moment] != columns[-1],
        "another row gives this point another value. For a control that jumps at a contact,"
        " give the result's folder",
    )
    if len(gaps := np.argwhere(np.isnan(lines))):
        when = f" and t = {times[gaps[0, 1]]:g}" * (len(times) > 1)
        raise InputError(
            f"{sheet.path} has no row for {spelled(distinct[gaps[0, 0]])}{when}."
            " It is cut short, or for another mesh or region."
        )
    return lines[unknown]


def _repeats(keys: Array) -> Array:
    repeated = np.ones(len(keys), bool)
    repeated[np.unique(keys, return_index=True)[1]] = False
    return repeated


def _at_steps(path: Path, lines: Array, times: Array, time: Time | None) -> Array:
    """A curve from t = 0 is linear between its rows. A row for each step holds through it."""
    if time is None:
        return lines.ravel()
    if not times.any():
        return resampled(lines, times, time.running_times)
    needed, slack = time.running_times, LATE * time.lengths.min()
    # A first step that is longer than all others may as well be rows that are missing.
    ends, begins = None, times[0] - np.diff(times).max(initial=0)
    if (summary := read_summary(path.parent)) and (rows := _rows_of(summary, times)):
        lines, ends, begins = lines[:, rows], step_ends(summary), 0.0
    elif times[0] > slack:
        ends = _step_ends(times, time)
    last, wanted = (times[-1], needed[-1]) if ends is None else (ends[-1], time.end)
    if begins > needed[0] + slack or last < wanted - slack:
        raise InputError(
            f"{path} covers t = {times[0]:g} to {last:g},"
            f" but {needed[0]:g} to {wanted:g} is needed."
        )
    return resampled(lines, times, needed) if ends is None else held(lines, ends, time)


def _rows_of(summary: Summary, times: Array) -> slice | None:
    """Those with a result's steps, if the file is its control.csv or amplitudes.csv."""
    if not (own := summary.get("control_times")):
        return None
    if _same(times, np.array(own)):
        return slice(None)
    padded = np.array(control_curves(summary, {})[0])
    return slice(1, len(own) + 1) if _same(times, padded) else None


def _step_ends(times: Array, time: Time) -> Array:
    """Of rows that stand at the ends of their steps; or in the middles, as Crank–Nicolson's do."""
    if _same(times, time.running_times):
        return np.cumsum(time.durations)
    signs = (-1.0) ** np.arange(len(times))
    ends = 2 * signs * np.cumsum(signs * times)
    lengths = np.diff(ends, prepend=0)
    even = len(times) > 1 and np.ptp(lengths) < LATE * lengths[0]
    complete = lengths.min() > LATE * np.diff(times, prepend=0).min()
    complete &= abs(ends[-1] - time.end) < LATE * lengths[-1]
    return ends if even or complete else times


def _same(times: Array, others: Array) -> bool:
    slack = LATE * np.diff(np.union1d(0.0, others)).min()
    return len(times) == len(others) and bool(np.all(np.abs(times - others) <= slack))
