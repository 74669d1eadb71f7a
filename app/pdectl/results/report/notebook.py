"""A result's pictures as one matplotlib figure, without any file."""

from __future__ import annotations

import io
from collections.abc import Iterable
from textwrap import fill

import numpy as np
from matplotlib.figure import Figure

from pdectl.geometry.grid import Grid
from pdectl.results.contents import Summary
from pdectl.results.report import panels
from pdectl.results.report.pictures import Picture
from pdectl.results.report.solution import Array, gathered
from pdectl.results.report.style import literal, styled
from pdectl.results.units import Units
from pdectl.results.xdmf import Snapshot
from pdectl.runtime.errors import InputError


class Overview(Figure):
    """A notebook shows it whether or not pyplot is in use."""

    def _repr_png_(self) -> bytes:
        with styled():
            self.savefig(file := io.BytesIO(), format="png")
        return file.getvalue()


def overview(
    grid: Grid,
    series: Iterable[Snapshot],
    regions: dict[str, Array],
    summary: Summary,
    time: float | None,
) -> Figure | None:
    """On rank 0. Collective."""
    times = np.array(summary.get("times") or [0.0])
    if time is not None and not (len(times) > 1 and times[0] <= time <= times[-1]):
        span = f"runs from 0 to {times[-1]:g}" if len(times) > 1 else "is stationary"
        raise InputError(f"There is no time {time!r}: the result {span}.")
    last = len(times) - 1
    nearest = last if time is None else int(np.abs(times - time).argmin())
    kept = [frame for step, frame in enumerate(series) if step in (nearest, last)]
    shown = kept[0]
    solution = gathered(grid, [shown, kept[-1]], regions, list(summary["controls"]))
    if solution is None:
        return None
    chosen = panels.of_fields(solution, summary, [0])
    chosen += [*panels.of_sensors(summary), *panels.along_time(summary)]
    with styled():
        rows = (len(chosen) + 1) // 2
        figure = Overview(figsize=(11, 3.6 * rows), layout="constrained")
        for index, panel in enumerate(chosen, 1):
            axes = figure.add_subplot(rows, 2, index)
            if isinstance(panel.draw, Picture):
                panel.draw.draw(axes, 0)
            else:
                panel.draw(axes)
            above = 34 if axes.get_legend() else 6
            axes.set_title(fill(literal(panel.title, 100), 50), size=10, weight="bold", pad=above)
        if len(times) > 1:
            figure.suptitle(literal(f"t = {Units(summary).after(f'{shown.time:g}', 'time')}"))
    return figure
