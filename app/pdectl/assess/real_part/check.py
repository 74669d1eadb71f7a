"""The limits as the real part would meet them, and the warning `limit-broken`."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pdectl.assess.real_part.pair import Pair
from pdectl.assess.real_part.response import Response
from pdectl.runtime.doubts import doubt
from pdectl.runtime.parallel import Array

BROKEN = 0.01
"""The share of its range from which a limit's excess on the real part is warned of."""


@dataclass(frozen=True, eq=False)
class Check:
    excesses: dict[str, Array]
    """By the bound's name: a row for each step, with a column for each part of it."""
    objective: float = 0.0
    quantities: dict[str, Array] = field(default_factory=dict)
    """The sizes of their errors; of a curve, at each step."""
    in_space: bool = False
    in_time: bool = False
    """What it has looked at."""
    run: dict[str, float] | None = None
    """The finer run, unless the excesses are extrapolated."""
    of_steps: float | None = None
    """The steps' part of the objective's error, with its sign, where that is measured apart."""
    moved: frozenset[str] = frozenset()
    """The limits and extremes that another mesh changes by much."""

    def plus(self, factor: float, pair: Pair) -> Check:
        """With so many times the pair's changes as errors. Parts may cancel, but only by chance."""
        quantities = {
            name: self.quantities.get(name, 0.0) + factor * np.abs(change)
            for name, change in pair.quantities.items()
        }
        change = pair.optimal if pair.fine.discretization.basic else pair.objective
        objective = self.objective + factor * abs(change)
        return replace(self, objective=objective, quantities=quantities)

    def figures(self) -> dict[str, Any]:
        return {"mesh": self.in_space, "steps": self.in_time, "run": self.run}


def warn_of_broken(response: Response, check: Check) -> None:
    """What a penalty lets pass on this mesh is the user's choice."""
    finer = " and ".join(["a finer mesh"] * check.in_space + ["finer steps"] * check.in_time)
    for name, parts in check.excesses.items():
        excess, size = float(parts.max()), response.ranges[name]
        if excess - max(response.excesses[name].max(), 0) > BROKEN * size:
            doubt(
                "limit-broken",
                f"On {finer}, this control passes `{name}` by {excess:.3g}{_share(excess, size)}."
                f" Solve on {finer}, or set `verify.tighten: true`.",
            )


def warn_of_passed(name: str, excess: float, size: float, feasibility: float) -> None:
    """After a simulation, of a limit whose value has a range of that ``size``."""
    if excess > feasibility * size:
        doubt(
            "limit-broken", f"This control passes `{name}` by {excess:.4g}{_share(excess, size)}."
        )


def _share(excess: float, size: float) -> str:
    return f", or {100 * excess / size:.2g}% of its range" if excess < size else ""
