"""Line charts of a result. Each draws on the axes that it is given."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any

import numpy as np

from pdectl.results.answers.named import numbers
from pdectl.results.contents import Summary
from pdectl.results.figures import counted_misfits, known, number, with_sigma
from pdectl.results.report.solution import Array, Field, Solution
from pdectl.results.report.style import BLUE, GREEN, GREY, INK, RED, literal
from pdectl.results.units import Units

SIDES = (("lower", -1, BLUE), ("upper", 1, RED))
MOST_LABELS = 12


def column(rows: Sequence[Mapping[str, Any]], name: str) -> Array:
    return np.array([row.get(name) for row in rows], dtype=float)


def positive(values: Array) -> Array:
    return np.where(values > 0, values, np.nan)


def log_if_wide(axes: Any, x: Any = (), y: Any = ()) -> None:
    for values, name in ((x, "x"), (y, "y")):
        finite = np.asarray(values)[np.isfinite(values)]
        if len(finite) and finite.min() > 0 and finite.max() >= 10 * finite.min():
            axes.set(**{f"{name}scale": "log"})
            axes.tick_params(name, which="minor", labelbottom=False, labelleft=False)


def history(axes: Any, steps: list[dict[str, Any]]) -> None:
    shown: list[float] = []
    for name, label in (("residual", "KKT residual"), ("violation", "state violation")):
        values = positive(column(steps, name))
        if np.isfinite(values).any():
            axes.plot(np.arange(1, len(steps) + 1), values, "o-", label=label)
            shown.extend(values)
    first = 0.5
    for index, (nodes, level) in enumerate(groupby(steps, lambda step: step["nodes"])):
        last = first + len(list(level))
        axes.axvspan(first, last, color="#f2f4f7" if index % 2 else "white", zorder=0, lw=0)
        if last - first > len(steps) / 12:
            place = ((first + last) / 2, 1.02, f"{nodes:,}")
            axes.text(*place, ha="center", color=GREY, size=8, transform=axes.get_xaxis_transform())
        first = last
    log_if_wide(axes, y=shown)
    axes.set(xlabel="outer step (above: the mesh's nodes)", xlim=(0.5, first))
    axes.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    legend(axes)


def path(axes: Any, points: list[dict[str, Any]]) -> None:
    gamma, violation = column(points, "gamma"), positive(column(points, "violation"))
    axes.plot(gamma, column(points, "value"), "o-", color=BLUE)
    axes.set_xlabel("penalty γ")
    axes.set_ylabel("value, with the penalty", color=BLUE)
    other = axes.twinx()
    other.plot(gamma, violation, "s--", color=RED)
    other.set_ylabel("state violation", color=RED)
    other.grid(False)
    log_if_wide(other, gamma, violation)


def curves(
    axes: Any,
    summary: Summary,
    label: str,
    lines: Mapping[str, Any],
    *,
    held: bool = False,
    bounded: str = "",
    shaded: bool = False,
) -> None:
    """Lists along `times`. A control is ``held`` through the step that ends at its time.

    ``bounded`` names what they belong to, so that the constant bounds that they reach show.
    So is a curve whose integral counts, and the area under it is ``shaded``.
    """
    for side, _, colour in SIDES:
        limit = (summary.get("limits") or {}).get(f"{bounded}.{side}")
        if limit and limit["share"] and len(set(limit["values"])) == 1:
            axes.axhline(limit["values"][0], color=colour, ls=":", label=f"{side} bound")
    steps = "steps-pre" if held or shaded else "default"
    for index, (name, values) in enumerate(lines.items()):
        style = {"drawstyle": steps, "ls": ("-", "--")[index // 6 % 2]}
        axes.plot(summary["times"], np.array(values, float), label=f" {literal(name)}", **style)
        if shaded:
            axes.fill_between(summary["times"], np.array(values, float), step="pre", alpha=0.15)
    along_time(axes, summary, label)


def gauges(axes: Any, summary: Summary, names: Sequence[str]) -> None:
    """Controls that are one number: each in figures, and as a dot between its two bounds."""
    units, limits = Units(summary), summary.get("limits") or {}
    for row, name in enumerate(names):
        value = numbers(summary)[name]
        figure = with_sigma(value, summary["controls"][name].get("sigma", 0))
        figure = literal(units.after(figure, "control"), 32)
        axes.text(0.5, row - 0.1, f"{literal(name, 20)} = {figure}", ha="center", size=13)
        ends = {
            side: (max if sign < 0 else min)(limit["values"])
            for side, sign, _ in SIDES
            if (limit := limits.get(f"{name}.{side}"))
        }
        for side, sign, colour in (each for each in SIDES if each[0] in ends):
            x, align = ((0, "left"), (1, "right"))[sign > 0] if len(ends) > 1 else (0.5, "center")
            text = f"{side} bound {number(ends[side], 4)}"
            axes.text(x, row + 0.2, text, size=9, ha=align, va="top", color=colour)
        if len(set(ends.values())) == 2 and known(value):
            share = (value - ends["lower"]) / (ends["upper"] - ends["lower"])
            axes.plot([0, 1], [row + 0.08] * 2, "|-", color=GREY, lw=1, ms=8)
            axes.plot(np.clip(share, -0.04, 1.04), row + 0.08, "o", color=INK, ms=8)
    middle, half = (len(names) - 1) / 2, max(len(names), 3) / 2
    axes.set(xlim=(-0.07, 1.07), ylim=(middle + half, middle - half))
    axes.set_axis_off()


def trials(axes: Any, summary: Summary) -> None:
    """Of `tune`: the miss against the factor, or the objective against the key."""
    found = summary["trials"]
    shown, rows = "objective" if found["wanted"] is None else "miss", found["rows"]
    for status, marker in (("converged", "o"), ("infeasible", "x"), ("not-converged", "+")):
        if points := [(row["value"], row[shown]) for row in rows if row["status"] == status]:
            axes.plot(*np.array(points, float).T, marker, label=status)
    if found["wanted"] is not None:
        axes.axhline(found["wanted"], color=GREY, ls="--", label="wanted")
    if min(row["value"] for row in rows) > 0:
        axes.set_xscale("log")
    axes.set(xlabel=literal(found["key"]), ylabel="RMS miss" if shown == "miss" else shown)
    axes.legend()


def targets_on(summary: Summary, name: str) -> list[dict[str, Any]]:
    return [t for t in counted_misfits(summary) if f", {name}, " in f", {t.get('where', '')}, "]


def region(axes: Any, summary: Summary, name: str) -> None:
    """Its least, mean and greatest state, against its tightest bounds and its target."""
    times, state = summary["times"], summary["regions"][name]
    low, mean, high = (np.array(state[key], float) for key in ("min", "mean", "max"))
    axes.fill_between(times, low, high, color=GREY, alpha=0.25, lw=0, label="min to max")
    axes.plot(times, mean, color=INK, label="mean")
    bounds = (summary.get("region_bounds") or {}).get(name, {})
    for side, _, colour in (side for side in SIDES if side[0] in bounds):
        curve = np.array(bounds[side], float)
        axes.plot(times[1:], curve, "--", color=colour, label=f"{side} bound")
    for term in targets_on(summary, name):
        low, mean, high = (np.array(term["target"][k], float) for k in ("min", "mean", "max"))
        at, style = (times[-1:], "D") if "at" in term else (summary["control_times"], "-.")
        axes.plot(at, mean, style, color=GREEN, label="target", clip_on=False)
        axes.fill_between(at, low, high, color=GREEN, alpha=0.12, lw=0)
    along_time(axes, summary, Units(summary).title("state", "state"))


def readings(axes: Any, summary: Summary, sensors: Sequence[dict[str, Any]]) -> None:
    """Dots for the readings, and the fit through them with any band of 2σ."""
    label = Units(summary).title("state", "state")
    if not summary.get("times"):
        rows = [(k, *pair) for k, s in enumerate(sensors, 1) for pair in _pairs(s)]
        index, read, fit = np.array(rows, float).T
        axes.plot(index, read, "o", color=RED, label="reading")
        axes.plot(index, fit, "_", color=INK, ms=12, label="fit")
        if all(np.ndim(sensor.get("sigma", 0)) == 1 for sensor in sensors):
            band = 2 * np.concatenate([sensor["sigma"] for sensor in sensors], dtype=float)
            axes.vlines(index, fit - band, fit + band, GREY, lw=7, alpha=0.35, label="its 2σ")
        axes.set(xlabel="sensor, in the order of x", ylabel=literal(label))
        axes.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
        return legend(axes)
    for index, sensor in enumerate(sensors):
        name = sensor["name"] or f"({', '.join(number(x, 4) for x in sensor['point'])})"
        read, fit = np.array(_pairs(sensor), float).T
        axes.plot(sensor["times"], read, "o", color=f"C{index}", ms=3, alpha=0.5, mew=0)
        style = "-" if len(fit) > 1 else "_"
        axes.plot(sensor["times"], fit, style, color=f"C{index}", label=f" {literal(name)}")
        if np.ndim(sensor.get("sigma", 0)) == 1:
            band, look = 2 * np.array(sensor["sigma"], float), {"color": f"C{index}", "alpha": 0.2}
            axes.fill_between(sensor["times"], fit - band, fit + band, lw=0, **look)
    return along_time(axes, summary, label)


def profile(
    axes: Any, solution: Solution, field: Field, labels: tuple[str, str], frames: Sequence[int]
) -> None:
    """A field on an interval, with its active set; beside the state, the targets."""
    x = (solution.mesh.cell_centers() if field.on_cells else solution.mesh).points[:, 0]
    order, active = np.argsort(x), solution.fields.get(f"{field.name}_active")
    wanted = [f for name, f in solution.fields.items() if name.startswith("target")]
    lines = [
        (
            field.name.rpartition(".")[2].partition("_")[0],
            field.frames,
            {"color": INK} | _ends(field),
        )
    ]
    if field.name == "state":
        lines += [("target", f.frames, {"color": GREEN, "ls": "-."} | _ends(f)) for f in wanted]
    for side, sign, colour in SIDES:
        if active is not None and (active.frames == sign).any():
            marked = np.where(active.frames == sign, field.frames, np.nan)
            lines.append(
                (f"at the {side} bound", marked, {"color": colour, "ls": "", "marker": "o"})
            )
    steps = "steps-mid" if field.on_cells else "default"
    frames = frames if len(field.frames) > 1 else [0]
    for frame in frames:
        for k, (label, values, style) in enumerate(lines):
            gid = f"frame_{frame}_{k}" if len(frames) > 1 else None
            name = f" {literal(label)}"
            axes.plot(x[order], values[frame, order], label=name, drawstyle=steps, gid=gid, **style)
    axes.set(xlabel=literal(labels[0]), ylabel=literal(labels[1]))
    axes.update_datalim([(end, 0) for end in solution.mesh.bounds[:2]], updatey=False)
    axes.autoscale_view()
    axes.locator_params("x", nbins=5)
    legend(axes)


def _ends(field: Field) -> dict[str, str]:
    """An interval's facets are points."""
    on_facets = field.region is not None and field.region.ndim == 2
    return {"ls": "", "marker": "s"} if on_facets else {}


def _pairs(sensor: dict[str, Any]) -> list[tuple[float, float]]:
    """Readings and their fits; of vectors, the lengths."""
    both = np.array([sensor["readings"], sensor["fit"]], float)
    return list(zip(*(both if both.ndim == 2 else np.linalg.norm(both, axis=2)), strict=True))


def along_time(axes: Any, summary: Summary, label: str) -> None:
    time = literal(Units(summary).title("t", "time"))
    axes.set(xlabel=time, ylabel=literal(label), xlim=(0, summary["times"][-1]))
    legend(axes)


def legend(axes: Any) -> None:
    """Above the axes, with each label once."""
    handles, labels = axes.get_legend_handles_labels()
    entries = dict(zip(labels, handles, strict=True))
    if 0 < len(entries) <= MOST_LABELS:
        across = max(1, 56 // (max(map(len, entries)) + 7))
        place = {
            "loc": "lower left",
            "bbox_to_anchor": (0, 1.05),
            "borderaxespad": 0,
            "borderpad": 0,
        }
        drawn = axes.legend(entries.values(), entries, ncols=across, columnspacing=1, **place)
        for handle in drawn.legend_handles:
            handle.set_gid(None)
