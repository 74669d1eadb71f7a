"""Which pictures and charts a result gets. The page and a notebook draw the same ones."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import batched
from typing import Any

import numpy as np

from pdectl.results.answers.named import integrals, numbers, settled, single_amplitudes
from pdectl.results.contents import Summary
from pdectl.results.figures import counted_misfits, is_sampled, probed, rounded
from pdectl.results.report import charts, spreads
from pdectl.results.report.pictures import Picture
from pdectl.results.report.solution import Field, Solution
from pdectl.results.report.views import Stage
from pdectl.results.units import Units, kind_of

SENSORS_A_CHART, NUMBERS_A_CHART = 3, 4


@dataclass(frozen=True)
class Panel:
    title: str
    draw: Callable[[Any], None] | Picture
    follows_time: bool = False
    """Whether its horizontal axis is the run's time."""


def of_fields(solution: Solution, summary: Summary, frames: Sequence[int]) -> list[Panel]:
    """Curves are drawn for the given ``frames``; a picture can show any."""
    units = Units(summary)
    stage = Stage(solution, units, axisymmetric=bool(summary.get("axisymmetric")))
    panels = [
        Panel(
            f"Control{'s' * (len(names) > 1)}", partial(charts.gauges, summary=summary, names=names)
        )
        for names in batched(numbers(summary), NUMBERS_A_CHART)
    ]
    for title, field, kind in _subjects(solution, summary):
        name = (
            field.name
            if kind == "control" or field.name in summary.get("fields", ())
            else field.name.partition("_")[0]
        )
        name = name.rpartition(".")[2]
        name = "stress" if kind == "stress" else name
        name = "part of the error" if name == "objective" else name
        label = units.title(f"|{name}|" if field.is_vector else name, kind)
        if solution.dim > 1:
            control = (summary.get("controls") or {}).get(field.name.removesuffix("_active"), {})
            shown = [(title, field, view) for view in stage.views(field)]
            if len(frames) > 1 and len(field.frames) > 1 and name in ("state", "miss") and kind:
                # On the scale of the whole run, what is left at the end would not show.
                last = replace(field, frames=field.frames[-1:])
                shown.append((f"{title} at the end", last, stage.views(last)[0]))
            for heading, values, view in shown:
                names = {} if view.is_section else control.get("points", {})
                picture = Picture(view, partial(solution.scale, values), label, units, names)
                panels.append(Panel(", ".join(filter(None, (heading, picture.caption))), picture))
        elif not field.is_active_set and not field.name.startswith("target"):
            labels = units.title("x", "length"), label
            draw = partial(
                charts.profile, solution=solution, field=field, labels=labels, frames=frames
            )
            panels.append(Panel(title, draw))
    return panels


def _subjects(solution: Solution, summary: Summary) -> Iterator[tuple[str, Field, str]]:
    """Each field that is worth a picture, with its title and the kind of its unit."""
    fields, controls = solution.fields, summary.get("controls") or {"control": {}}
    titles = {name: _title(name) for name in controls if name not in single_amplitudes(summary)}
    cases = [] if is_sampled(summary) else list(summary.get("cases") or ())

    def by_case(title: str, name: str, kind: str) -> Iterator[tuple[str, Field, str]]:
        own = [(f"{title}, case {x}", fields.get(f"{x}.{name}")) for x in cases]
        own = [x for x in own if x[1]] or [(title, fields.get(name))]
        yield from ((heading, field, kind) for heading, field in own if field)

    for name, title in titles.items():
        yield from by_case(f"{title}, as the equation sees it", f"{name}_physical", "control")
        yield from by_case(title, name, "control")
        yield from by_case(f"{title}, one σ: where it is well known", f"{name}_sigma", "control")
    misfits = (summary["cases"][cases[0]] if cases else summary).get("misfit") or []
    terms = [term for term in misfits if "where" in term]
    suffixes = [f"_{k}" for k in range(1, len(terms) + 1)] if len(terms) > 1 else [""]
    targets = []
    for suffix, term in zip(suffixes, terms or [{"weight": 1}], strict=True):
        if term["weight"] and f"miss{suffix}" in fields:
            where = f" on {term['where']}" if "where" in term else ""
            where += f", case {cases[0]}" if cases else ""
            miss, target = fields[f"miss{suffix}"], fields[f"target{suffix}"]
            if "at" in term:
                where += " at the end"
                miss, target = (replace(f, frames=f.frames[-1:]) for f in (miss, target))
            yield f"Miss{where}", miss, "state"
            if np.nan_to_num(
                np.fmax.reduce(target.frames, 1) - np.fmin.reduce(target.frames, 1)
            ).any():
                targets.append((f"Target{where}", target, "state"))
    states = {
        name: name[:1].upper() + name[1:] if name[1:] else name
        for name in summary.get("fields") or ["state"]
    }
    for name in (x for x in states if x in fields):
        mean = ", the mean of the samples" * is_sampled(summary)
        yield from by_case(states[name] + mean, name, kind_of(name))
        yield from by_case(f"{states[name]}, their σ", f"{name}_sigma", kind_of(name))
        yield from by_case(f"Von Mises stress of {name}", f"{name}_mises", "stress")
    yield from targets
    for name, title in (states | titles).items():
        pictures = by_case(f"{title} at a bound", f"{name}_active", "")
        yield from (each for each in pictures if np.nan_to_num(each[1].frames).any())
    if (error := fields.get("objective_error")) is not None:
        yield "Where the mesh's error comes from", replace(error, frames=error.frames[-1:]), ""


def _title(control: str) -> str:
    return "Control" if control == "control" else f"Control {control}"


def of_sensors(summary: Summary) -> list[Panel]:
    panels, timed = [], bool(summary.get("times"))
    for term in counted_misfits(summary):
        sensors = term.get("sensors", [])
        title = "Readings and fit" + (f", case {term['case']}" if "case" in term else "")
        if len(sensors) < term.get("count", 0):
            title += f", the worst {len(sensors)} of {term['count']} sensors"
        for group in batched(sensors, SENSORS_A_CHART if timed else len(sensors) or 1):
            draw = partial(charts.readings, summary=summary, sensors=group)
            panels.append(Panel(title, draw, timed))
    return panels


def of_cases(summary: Summary) -> list[Panel]:
    """Each quantity that differs between them."""
    cases = summary.get("cases") or {}
    names = {name: 0 for case in cases.values() for name in case["quantities"]}
    return [
        Panel(
            f"Quantity {name} in the {'samples' if is_sampled(summary) else 'cases'}",
            partial(spreads.quantity, summary=summary, name=name),
            isinstance(next(iter(cases.values()))["quantities"].get(name), list),
        )
        for name in names
        if name not in summary["quantities"]
    ]


def of_regions(summary: Summary, *, observed: bool) -> list[Panel]:
    """In time: those that have a target, or else the others with the bounded ones first."""
    bounded = summary.get("region_bounds") or {}
    names = sorted(summary.get("regions") or {}, key=lambda name: name not in bounded)
    return [
        Panel(f"State in {name}", partial(charts.region, summary=summary, name=name), True)
        for name in names
        if summary.get("times") and observed == bool(charts.targets_on(summary, name))
    ]


def along_time(summary: Summary) -> list[Panel]:
    if not summary.get("times"):
        return []
    units = Units(summary)

    def curves(title: str, label: str, lines: dict[str, Any], **how: Any) -> Panel:
        draw = partial(charts.curves, summary=summary, label=label, lines=lines, **how)
        return Panel(title, draw, True)

    panels, singles = of_regions(summary, observed=True), single_amplitudes(summary)
    released = {"amplitudes": summary.get("amplitudes"), "total": summary.get("control_integral")}
    for name, control in (summary.get("controls") or {"control": released}).items():
        ranges = {"greatest": control.get("max"), "least": control.get("min")}
        lines = control["amplitudes"] or ("max" in control and ranges)
        title = f"{'Amplitudes' if control['amplitudes'] else 'Range'} of {name}"
        if name in singles:
            title, lines = _title(name), isinstance(singles[name], list) and {name: singles[name]}
        if lines:
            panels.append(
                curves(title, units.title(name, "control"), lines, held=True, bounded=name)
            )
        supplied = control["total"] if name not in singles else settled(control["total"])
        if isinstance(supplied, list) and control.get("type", "source") == "source":
            zones = control["zones"] if len(control.get("zones", ())) > 1 else {}
            lines = {"total": control["total"]} | zones
            panels.append(
                curves(f"Total of {name}", units.title("total", "flow"), lines, held=True)
            )
    for name, values in (summary.get("quantities") or {}).items():
        if isinstance(values, list):
            title, shaded = f"Quantity {name}", name in (sums := integrals(summary))
            title += f", with the integral {rounded(sums[name], 4)}" if shaded else ""
            panels.append(curves(title, name, {name: values}, bounded=name, shaded=shaded))
    probes = summary.get("probes") or []
    for name in probed(probes[0]) if probes else ():
        lines, label = (
            {str(tuple(p["point"])): p[name] for p in probes},
            units.title(name, kind_of(name.partition("[")[0])),
        )
        panels.append(curves(f"{'State' if name == 'state' else name} at the probes", label, lines))
    return panels


def of_progress(summary: Summary) -> list[Panel]:
    panels = []
    if summary.get("trials"):
        panels.append(Panel("Trials of the tuning", partial(charts.trials, summary=summary)))
    if summary.get("history"):
        panels.append(
            Panel("Convergence history", partial(charts.history, steps=summary["history"]))
        )
    if summary.get("path"):
        panels.append(Panel("The γ-path", partial(charts.path, points=summary["path"])))
    return panels
