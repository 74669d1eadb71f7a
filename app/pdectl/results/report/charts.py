"""Line charts, as PNG files."""

from __future__ import annotations

import io
from collections.abc import Callable, Sequence
from functools import wraps
from itertools import groupby
from typing import TYPE_CHECKING, Any

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from pdectl.results.contents import Summary
from pdectl.results.files import MARK

if TYPE_CHECKING:
    from pdectl.results.report.solution import Solution

BLUE, RED, GREY = "#2166ac", "#d6402b", "#667085"
STYLE: dict[Any, Any] = {
    "axes.edgecolor": "#98a2b3",
    "axes.grid": True,
    "axes.prop_cycle": cycler(color=[BLUE, RED, "#2e8b57", "#e09f00", "#7b52ab", GREY]),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "font.size": 10,
    "grid.color": "#eaecf0",
    "legend.frameon": False,
    "lines.markersize": 4,
    "text.usetex": False,
}


def chart[**P](draw: Callable[P, Figure]) -> Callable[P, bytes]:
    @wraps(draw)
    def as_png(*args: P.args, **kwargs: P.kwargs) -> bytes:
        with mpl.rc_context(STYLE):
            file = io.BytesIO()
            draw(*args, **kwargs).savefig(file, format="png", dpi=160, metadata={"Software": MARK})
        return file.getvalue()

    return as_png


def _panels(count: int = 1) -> tuple[Figure, Any]:
    figure = Figure(figsize=(5.5 * count, 3.6), layout="constrained")
    return figure, figure.subplots(1, count)


def _column(rows: Sequence[dict[str, Any]], name: str) -> Any:
    return np.array([row.get(name) for row in rows], dtype=float)


def _positive(values: Any) -> Any:
    return np.where(values > 0, values, np.nan)


def _literal(text: object) -> str:
    """matplotlib would take what stands between dollar signs for a formula."""
    return str(text).replace("$", r"\$")


def _log_if_wide(axes: Any, x: Any = (), y: Any = ()) -> None:
    for values, set_scale in ((x, axes.set_xscale), (y, axes.set_yscale)):
        finite = np.asarray(values)[np.isfinite(values)]
        if len(finite) and finite.min() > 0 and finite.max() >= 10 * finite.min():
            set_scale("log")
            if set_scale == axes.set_xscale:
                axes.tick_params("x", which="minor", labelbottom=False)  # They would overlap.


@chart
def history_chart(history: list[dict[str, Any]]) -> Figure:
    figure, axes = _panels()
    count = np.arange(1, len(history) + 1)
    shown = []
    for name, label in (("residual", "KKT residual"), ("violation", "state violation")):
        values = _positive(_column(history, name))
        if np.isfinite(values).any():
            axes.plot(count, values, "o-", label=label)
            shown.extend(values)
    first = 0.5
    for index, (nodes, steps) in enumerate(groupby(history, lambda step: step["nodes"])):
        last = first + len(list(steps))
        axes.axvspan(first, last, color="#f2f4f7" if index % 2 else "white", zorder=0, lw=0)
        if last - first > len(history) / 12:
            place = ((first + last) / 2, 1.02, f"{nodes:,}")
            axes.text(*place, ha="center", color=GREY, size=8, transform=axes.get_xaxis_transform())
        first = last
    _log_if_wide(axes, y=shown)
    axes.set(xlabel="outer step (above: the mesh's nodes)", xlim=(0.5, first))
    axes.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    if shown:
        axes.legend()
    return figure


@chart
def path_chart(path: list[dict[str, Any]]) -> Figure:
    figure, axes = _panels()
    gamma, violation = _column(path, "gamma"), _positive(_column(path, "violation"))
    axes.plot(gamma, _column(path, "value"), "o-", color=BLUE)
    axes.set_xlabel("penalty γ")
    axes.set_ylabel("value, with the penalty", color=BLUE)
    other = axes.twinx()
    other.plot(gamma, violation, "s--", color=RED)
    other.set_ylabel("state violation", color=RED)
    other.grid(False)
    _log_if_wide(other, gamma, violation)
    return figure


@chart
def time_chart(times: list[float], curves: dict[str, list[float]]) -> Figure:
    figure, axes = _panels()
    lines = [axes.plot(times, np.array(values, dtype=float))[0] for values in curves.values()]
    axes.set_xlabel("t")
    axes.legend(lines, [f" {_literal(name)}" for name in curves], fontsize=8)
    return figure


@chart
def curve_chart(solution: Solution, name: str, frame: int) -> Figure:
    """A field on an interval, with its active set; beside the state, the target."""
    figure, axes = _panels()

    def along_x(name: str) -> tuple[Any, Any]:
        field = solution.fields[name]
        x = (solution.mesh.cell_centers() if field.on_cells else solution.mesh).points[:, 0]
        order = np.argsort(x)
        return x[order], field.frames[frame][order]

    names = [name, "target"] if name == "state" and "target" in solution.fields else [name]
    for shown, style in zip(
        names, ({"color": "#101828"}, {"color": GREY, "ls": "--"}), strict=False
    ):
        steps = "steps-mid" if solution.fields[shown].on_cells else "default"
        axes.plot(*along_x(shown), label=shown, drawstyle=steps, **style)
        # The same limits at all times.
        every = np.concatenate(solution.fields[shown].frames)
        axes.update_datalim(np.column_stack([0 * every + axes.dataLim.x0, every]))
    if f"{name}_active" in solution.fields:
        x, active = along_x(f"{name}_active")
        for side, label, colour in ((-1, "at lower bound", BLUE), (1, "at upper bound", RED)):
            if (where := active == side).any():
                height = np.interp(x[where], *along_x(name))
                axes.plot(x[where], height, "o", color=colour, label=label)
    axes.autoscale_view()
    axes.set_xlabel("x")
    axes.legend()
    return figure


@chart
def sweep_chart(key: str, rows: list[Summary]) -> Figure:
    """The objective along the key, and beside it the errors or else the trade-off."""
    figure, (left, right) = _panels(2)
    numeric = not any(isinstance(row["value"], str) for row in rows)
    x = _column(rows, "value") if numeric else [_literal(row["value"]) for row in rows]
    for name in ("objective", "tracking", "control"):
        left.plot(x, _column(rows, name), "o-", label=name)
    left.set(xlabel=_literal(key), title="" if rows else "No point converged")
    _log_if_wide(left, x if numeric else (), _column(rows, "tracking"))
    left.legend()

    if any(row.get(f"{name}_order") is not None for row in rows for name in ("state", "control")):
        _draw_errors(right, rows, x)
        right.set_xlabel(_literal(key))
    else:
        _draw_trade_off(right, rows, per_cost=key == "control.cost" and numeric)
    return figure


def _draw_errors(axes: Any, rows: list[Summary], x: Any) -> None:
    for name in ("state", "control"):
        errors, orders = _positive(_column(rows, f"{name}_error")), _column(rows, f"{name}_order")
        if np.isfinite(errors).any():
            axes.semilogy(x, errors, "o-", label=name)
        for *point, order in zip(x, errors, orders, strict=True):
            if np.isfinite(order):
                axes.annotate(f"{order:.2f}", point, (4, 5), textcoords="offset points", size=8)
    if np.asarray(x).dtype.kind == "f" and len(np.unique(np.diff(x))) > 1 and min(x) > 0:
        axes.set_xscale("log")
    axes.set(ylabel="L² error", title="Observed orders")
    axes.legend()


def _draw_trade_off(axes: Any, rows: list[Summary], per_cost: bool) -> None:
    effort, tracking = _column(rows, "control"), _column(rows, "tracking")
    if per_cost:
        # The term itself shrinks with the cost; without that factor it measures the control.
        effort = effort / _positive(_column(rows, "value"))
    axes.plot(effort, tracking, "o-")
    for row, *point in zip(rows, effort, tracking, strict=True):
        axes.annotate(_literal(row["value"]), point, (4, 5), textcoords="offset points", size=8)
    _log_if_wide(axes, effort, tracking)
    xlabel = "½ ∫ (control − reference)²" if per_cost else "control term"
    axes.set(xlabel=xlabel, ylabel="tracking term", title="Trade-off")
