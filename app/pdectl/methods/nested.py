"""Nested-grid continuation: each mesh starts from the optimum on the one before."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

from pdectl.methods.constants import COARSE_STEPS, COARSE_TOLERANCE
from pdectl.methods.run import Method, Outcome, Run, Start
from pdectl.program import Iterate, Program


@dataclass(frozen=True, eq=False)
class NestedGrid:
    program: Program
    method: Method
    run: Run
    lift: Callable[[Iterate], Iterate] | None
    """From the grid before. None on the first, and after a mesh that was left out."""
    finest: bool
    start: Start | None = None
    """Where to begin if there is nothing to lift."""


def nested_iteration(
    grids: Iterable[NestedGrid], done: Callable[[Run, float], None]
) -> tuple[Outcome, Run]:
    """``done`` hears of each mesh's run and the seconds that it took."""
    outcome = None
    for grid in grids:
        began, run = time.perf_counter(), grid.run
        start = grid.start or Start(grid.program.cold)
        if outcome and (outcome.status == "converged" or outcome.descended) and grid.lift:
            start = Start(grid.lift(outcome.point.iterate), True, outcome.gamma)
            start = replace(start, interior=outcome.interior, lifted=True)
        elif outcome is not None and outcome.status == "infeasible":
            start = replace(start, suspect=True)
        if not grid.finest:
            run.tolerance = max(run.tolerance, COARSE_TOLERANCE)
            run.feasibility = max(run.feasibility, min(COARSE_TOLERANCE, 1 / run.nodes))
            run.max_steps = min(run.max_steps, COARSE_STEPS)
        outcome = None  # the coarser mesh's memory is free from here on
        outcome = grid.method(grid.program, start, run)
        done(run, time.perf_counter() - began)
    assert outcome is not None
    return outcome, run
