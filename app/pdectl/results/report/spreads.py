"""A chart of one quantity over the cases, or over the samples."""

from __future__ import annotations

from typing import Any

import numpy as np

from pdectl.results.contents import Summary
from pdectl.results.figures import is_sampled
from pdectl.results.report.charts import SIDES, along_time, legend
from pdectl.results.report.style import GREY, INK, literal


def quantity(axes: Any, summary: Summary, name: str) -> None:
    """A curve or a dot for each case; of samples, a band or a histogram. With its bounds."""
    own = {n: x["quantities"][name] for n, x in summary["cases"].items() if name in x["quantities"]}
    values, sampled = np.array(list(own.values()), float), is_sampled(summary)
    for side, _, colour in SIDES:
        if (limit := summary["limits"].get(f"{name}.{side}")) and limit["bound"] is not None:
            line = axes.axhline if values.ndim == 2 else axes.axvline
            line(limit["bound"], color=colour, ls=":", label=f"{side} bound")
    if values.ndim == 2 and sampled:
        low, high = np.quantile(values, [0.05, 0.95], axis=0)
        axes.fill_between(summary["times"], low, high, color=GREY, alpha=0.3, label="5% to 95%")
        axes.plot(summary["times"], values.mean(axis=0), color=INK, label="mean")
    elif values.ndim == 2:
        for case, curve in zip(own, values, strict=True):
            axes.plot(summary["times"], curve, label=f" {literal(case)}")
    elif sampled:
        axes.hist(values[np.isfinite(values)], "auto", color=GREY, rwidth=0.92)
        axes.set(xlabel=literal(name), ylabel="samples")
    else:
        axes.plot(values, range(len(own)), "o", color=INK, ms=8)
        axes.set_yticks(range(len(own)), [literal(case, 20) for case in own])
        axes.set(xlabel=literal(name), ylim=(len(own) - 0.5, -0.5))
    if values.ndim == 2:
        along_time(axes, summary, name)
    else:
        legend(axes)
