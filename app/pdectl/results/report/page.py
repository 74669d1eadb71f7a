"""The report's page: the answer, the warnings, the pictures and the figures of one result."""

from __future__ import annotations

import base64
from dataclasses import dataclass
from pathlib import Path

import jinja2
from matplotlib.figure import Figure

from pdectl.results import contents
from pdectl.results.contents import CONFIG_NAMES, REPORT, Summary
from pdectl.results.figures import number, solver_figures
from pdectl.results.files import MARK, require_replaceable, write_atomically
from pdectl.results.lock import locked_here
from pdectl.results.report import panels
from pdectl.results.report.pictures import Picture
from pdectl.results.report.sentences import answer, verdict
from pdectl.results.report.solution import read_solution
from pdectl.results.report.style import styled, svg
from pdectl.results.report.tables import tables
from pdectl.results.units import Units
from pdectl.runtime.errors import InputError

WIDTH = 5.2
"""Of a figure, in inches. Its text then stays legible on a phone."""


@dataclass(frozen=True)
class Card:
    """A drawing. Beneath its axes lie the frames, among which the page's slider chooses."""

    title: str
    drawing: str
    axes: str
    """Their place in the drawing, as CSS."""
    frames: list[bytes]
    follows_time: bool


def write_report(directory: Path) -> Path:
    if not directory.is_dir():
        raise InputError(f"{directory} is not a folder. Name the one that pdectl solve wrote.")
    with locked_here(directory):
        summary = contents.read_summary(directory)
        if summary is None:
            raise InputError(f"{directory} has no summary.json of a finished run. Solve first.")
        if summary["format"] != 1 or not {"objective", "terms", "levels"} <= summary.keys():
            raise InputError(f"{directory} holds a result that this version of pdectl cannot read.")
        require_replaceable(directory / REPORT)
        write_atomically(directory / REPORT, _page(directory, summary))
    return directory / REPORT


def _page(directory: Path, summary: Summary) -> str:
    solution, units = read_solution(directory), Units(summary)
    configs = [name for name in contents.own_files(directory) if name in CONFIG_NAMES]
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters |= {"number": number, "png": _data_url, "card": _card}
    template = Path(__file__).with_name("page.html").read_text("utf-8")
    return environment.from_string(template).render(
        mark=MARK,
        name=directory.resolve().name.encode(errors="replace").decode(),
        summary=summary,
        answer=answer(summary),
        verdict=verdict(summary),
        times=solution.times,
        clock=[f"t = {units.after(number(time), 'time')}" for time in solution.times],
        pictures=panels.of_fields(solution, summary, range(len(solution.times))),
        curves=[
            *panels.of_sensors(summary),
            *panels.of_cases(summary),
            *panels.along_time(summary),
        ],
        regions=panels.of_regions(summary, observed=False),
        tables=tables(summary),
        solver=solver_figures(summary),
        progress=panels.of_progress(summary),
        config=(directory / configs[0]).read_text("utf-8").partition("\n")[2] if configs else None,
    )


def _card(panel: panels.Panel) -> Card:
    with styled():
        frames = []
        if isinstance(picture := panel.draw, Picture):
            figure = Figure((WIDTH, min(0.7 + 3.6 * picture.aspect, 4)), layout="compressed")
            picture.draw(axes := figure.subplots())
            frames = [picture.png(frame) for frame in range(picture.frames)]
        else:
            figure = Figure((WIDTH, 3.4), layout="constrained")
            picture(axes := figure.subplots())
        drawing = svg(figure)
    box = axes.get_position()
    sides = {"left": box.x0, "bottom": box.y0, "width": box.width, "height": box.height}
    place = "; ".join(f"{side}: {share:.3%}" for side, share in sides.items())
    return Card(panel.title, drawing, place, frames, panel.follows_time)


def _data_url(png: bytes) -> str:
    return f"data:image/png;base64,{base64.b64encode(png).decode()}"
