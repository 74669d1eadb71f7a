"""The report's page: the verdict, the pictures and the figures of one result."""

from __future__ import annotations

import base64
from dataclasses import dataclass, field
from pathlib import Path

import jinja2
import numpy as np
from matplotlib.colors import to_hex

from pdectl.errors import InputError
from pdectl.results import contents
from pdectl.results.contents import CONFIG_NAMES, REPORT, Summary, control_curves
from pdectl.results.figures import headline_figures, number
from pdectl.results.files import MARK, require_replaceable, write_atomically
from pdectl.results.lock import locked_here
from pdectl.results.report import charts
from pdectl.results.report.render import render
from pdectl.results.report.scenes import Stage
from pdectl.results.report.solution import TITLES, Field, Scale, Solution, read_solution


@dataclass
class Card:
    """A titled picture. With several frames, the page's slider chooses among them."""

    title: str
    frames: list[bytes] = field(default_factory=list)
    scale: Scale | None = None
    shows_bounds: bool = False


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
    solution = read_solution(directory)
    pictures, renderer = _curves(solution) if solution.dim == 1 else _pictures(solution)
    configs = [name for name in contents.own_files(directory) if name in CONFIG_NAMES]
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters |= {"number": number, "png": _data_url, "gradient": _gradient}
    template = Path(__file__).with_name("page.html").read_text("utf-8")
    return environment.from_string(template).render(
        mark=MARK,
        name=directory.resolve().name.encode(errors="replace").decode(),
        summary=summary,
        verdict=verdict(summary),
        figures=headline_figures(summary),
        times=solution.times,
        pictures=pictures,
        renderer=renderer,
        never_active=[
            found.name.removesuffix("_active")
            for found in solution.fields.values()
            if found.is_active_set and not _worth_showing(found)
        ],
        in_time=_time_cards(summary),
        progress=_progress_cards(summary),
        config=(directory / configs[0]).read_text("utf-8").partition("\n")[2] if configs else None,
    )


def verdict(summary: Summary) -> str:
    objective = number(summary["objective"])
    if summary["status"] == "converged":
        sentences = [f"The objective is {objective}."]
    else:
        sentences = [
            summary.get("message") or "",
            f"This page shows the last iterate, not an optimum; its objective is {objective}.",
        ]
    for name, excess in summary["violation"].items():
        if excess == 0:
            sentences.append(f"The {name} breaks no bound.")
        else:
            sentences.append(f"The {name} exceeds its bounds by at most {number(excess, 2)}.")
    return " ".join(filter(None, sentences))


def _worth_showing(found: Field) -> bool:
    return not found.is_active_set or any(frame.any() for frame in found.frames)


def _title(found: Field, view: str = "") -> str:
    length = "length" if found.is_vector and not found.is_active_set else ""
    return ", ".join(filter(None, (TITLES[found.name], length, view)))


def _curves(solution: Solution) -> tuple[list[Card], str]:
    frames = range(len(solution.times))
    return [
        Card(_title(found), [charts.curve_chart(solution, name, frame) for frame in frames])
        for name, found in solution.fields.items()
        if name in ("state", "control")
    ], "matplotlib"


def _pictures(solution: Solution) -> tuple[list[Card], str]:
    stage, cards, scenes = Stage(solution), [], []
    for found in filter(_worth_showing, solution.fields.values()):
        for view, frames in stage.views(found).items():
            cards.append(Card(_title(found, view), [], frames[0].scale, found.is_active_set))
            scenes += frames
    pictures, renderer = render(scenes)
    count = len(solution.times)
    for index, card in enumerate(cards):
        card.frames = pictures[index * count : (index + 1) * count]
    return cards, renderer


def _time_cards(summary: Summary) -> list[Card]:
    if not summary.get("times"):
        return []
    times, integral = summary["times"], summary.get("control_integral")
    probes = {str(p["point"]): p["state"] for p in summary.get("probes") or []}
    means = {name: region["mean"] for name, region in (summary.get("regions") or {}).items()}
    groups = {
        "Amplitudes": control_curves(summary, summary.get("amplitudes") or {}),
        "Integral of the control": control_curves(
            summary, {"control": integral} if integral else {}
        ),
        "State at the probes": (times, probes),
        "Mean state by region": (times, means),
    }
    return [Card(title, [charts.time_chart(*lines)]) for title, lines in groups.items() if lines[1]]


def _progress_cards(summary: Summary) -> list[Card]:
    kinds = (
        ("Convergence history", charts.history_chart, summary.get("history")),
        ("The γ-path", charts.path_chart, summary.get("path")),
    )
    return [Card(title, [draw(rows)]) for title, draw, rows in kinds if rows]


def _data_url(png: bytes) -> str:
    return f"data:image/png;base64,{base64.b64encode(png).decode()}"


def _gradient(scale: Scale) -> str:
    return ", ".join(to_hex(scale.colours(share)) for share in np.linspace(0, 1, 17))
