"""An experiment's plot as a PNG file."""

from __future__ import annotations

from matplotlib import rcParams
from matplotlib.figure import Figure

from pdectl.papers.reproduce.experiment import Plot
from pdectl.results.report.style import chart


@chart
def png(plot: Plot) -> Figure:
    figure = Figure(figsize=(7.5, 4.4), layout="constrained")
    axes = figure.subplots()
    for index, label in enumerate({**plot.ours, **plot.printed}):
        marker = "os^"[index // len(rcParams["axes.prop_cycle"]) % 3]  # the colours repeat
        if label in plot.ours:
            axes.plot(*plot.ours[label], f"{marker}-", color=f"C{index}", label=label)
        if label in plot.printed:
            axes.plot(*plot.printed[label], "x--", color=f"C{index}", label=f"{label}, paper")
    axes.set(title=plot.title, xlabel=plot.x_label, ylabel=plot.y_label)
    axes.set_xscale("log" if plot.log_x else "linear")
    axes.set_yscale("log" if plot.log_y else "linear")
    figure.legend(loc="outside right center")
    return figure
