"""The limits as the real part would meet them, and the warning `limit-broken`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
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
    changes: Sequence[tuple[float, Pair]]
    """Times its factor, each pair's change is a part of that to the real part."""
    in_space: bool
    in_time: bool
    """What it has looked at."""
    run: dict[str, int] | None = None
    """The finer run, unless the excesses are extrapolated."""

    @property
    def objective(self) -> float:
        """The size of its change. The parts may cancel, but only by chance."""
        return sum(abs(factor * pair.objective) for factor, pair in self.changes)

    @property
    def quantities(self) -> dict[str, float]:
        """Likewise; of a curve, at its worst."""
        names = self.changes[0][1].quantities if self.changes else ()
        sizes = (
            reduce(
                np.add, (np.abs(factor * pair.quantities[name]) for factor, pair in self.changes)
            )
            for name in names
        )
        return {name: float(size.max()) for name, size in zip(names, sizes, strict=True)}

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
