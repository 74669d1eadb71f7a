"""The plot of a series of solves."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from pdectl.results.corner import Corner
from pdectl.results.report.charts import column, log_if_wide, positive
from pdectl.results.report.style import RED, chart, literal
from pdectl.results.units import Units

type Rows = list[dict[str, Any]]


@chart
def sweep_chart(key: str, rows: Rows, units: Units, corner: Corner | None) -> Figure:
    """The objective along the key, and beside it the errors or else the trade-off."""
    figure = Figure(figsize=(11, 3.9), layout="constrained")
    left, right = figure.subplots(1, 2)
    numeric = not any(isinstance(row["value"], str) for row in rows)
    x = column(rows, "value") if numeric else [literal(row["value"]) for row in rows]
    for name in ("objective", "tracking", "control"):
        left.plot(x, column(rows, name), "o-", label=name)
    left.set(xlabel=literal(key), title="" if rows else "No point converged")
    log_if_wide(left, x if numeric else (), column(rows, "tracking"))
    left.legend()

    if any(row.get(f"{name}_order") is not None for row in rows for name in ("state", "control")):
        _draw_errors(right, rows, x)
        right.set_xlabel(literal(key))
    else:
        _draw_trade_off(right, rows, units, corner)
    return figure


def _draw_errors(axes: Any, rows: Rows, x: Any) -> None:
    for name in ("state", "control"):
        errors, orders = positive(column(rows, f"{name}_error")), column(rows, f"{name}_order")
        if np.isfinite(errors).any():
            axes.semilogy(x, errors, "o-", label=name)
        for *point, order in zip(x, errors, orders, strict=True):
            if np.isfinite(order):
                axes.annotate(f"{order:.2f}", point, (4, 5), textcoords="offset points", size=8)
    if np.asarray(x).dtype.kind == "f" and len(np.unique(np.diff(x))) > 1 and min(x) > 0:
        axes.set_xscale("log")
    axes.set(ylabel="L² error", title="Observed orders")
    axes.legend()


def _draw_trade_off(axes: Any, rows: Rows, units: Units, corner: Corner | None) -> None:
    effort, miss = column(rows, "effort"), column(rows, "miss")
    label = units.title("RMS miss", "state")
    if np.isnan(miss).any():
        miss, label = column(rows, "tracking"), "tracking term"
    order = np.argsort(effort)
    axes.plot(effort[order], miss[order], "o-")
    if corner is None:
        log_if_wide(axes, effort, miss)
    else:
        at, name = corner.point, f"corner, at {literal(rows[corner.point]['value'])}"
        name += "" if corner.passed else " or below"
        axes.plot(effort[at], miss[at], "o", ms=13, mfc="none", mew=2, color=RED, label=name)
        axes.legend()
        if corner.logarithmic:
            axes.set(xscale="log", yscale="log")
    axes.autoscale_view()
    taken: list[Any] = []
    for row, *point in zip(rows, effort, miss, strict=True):
        place = axes.transData.transform(point)
        if not any(np.all(np.abs(place - other) < (40, 12)) for other in taken):
            axes.annotate(literal(row["value"]), point, (7, 7), textcoords="offset points", size=8)
            taken.append(place)
    effort_label = units.title("effort: RMS of control − reference", "control")
    axes.set(xlabel=literal(effort_label, 60), ylabel=literal(label), title="Trade-off")
