"""Prüfert, Tröltzsch and Weiser's primal short-step method (Hintermüller and Kunisch, 5.2.2).

One Newton step for the barrier problem, whose multiplier is μ m / slack, and then μ ← σ μ.
It is meant for Lavrentiev bounds, which are bounds on the new control  v = state + ε control.
"""

from __future__ import annotations

from functools import partial
from typing import Annotated

import numpy as np
from pydantic import Field

from pdectl.methods.certificates.optimality import Point
from pdectl.methods.interior.central_path import CentralPath
from pdectl.methods.interior.start import first_guess
from pdectl.methods.newton import Watchdog
from pdectl.methods.run import Outcome, Run, Start
from pdectl.papers.hintermueller_kunisch.barrier_steps import advance, newton
from pdectl.papers.hintermueller_kunisch.giving_up import give_up
from pdectl.program import Program
from pdectl.runtime.errors import InputError

NAME = "short-step"
LINEAR_TOLERANCE = 1e-4
FRACTION = 0.9
"""Of the way to the boundary, at most. After a step that this cuts short, μ stays."""


def short_step(
    program: Program,
    start: Start,
    run: Run,
    *,
    reduction: Annotated[float, Field(gt=0, lt=1)] = 0.7,
) -> Outcome:
    """``reduction`` is σ. Below 2/3, the slacks of active bounds swing about the path."""
    _check(program)
    point = Point(program, start.iterate)
    if run.accepts(point) or run.exhausted:
        return Outcome(point, "converged" if run.accepts(point) else "not-converged")
    point = point if start.warm else first_guess(point, run)
    path = CentralPath(point, start.barrier, run, warm=start.warm)
    barrier, residual, stall = path.barrier(), np.inf, Watchdog(max(30, int(1 / (1 - reduction))))
    while not run.exhausted:
        for each in (*path.on_state, *path.on_control):
            each.dual = barrier * each.weights / each.slack
        solve = partial(path.direction, barrier, path.changes(barrier), None, LINEAR_TOLERANCE)
        direction = newton(path, solve, residual)
        slacks_only = [(slack, np.zeros_like(dual)) for slack, dual in direction.moves]
        length = path.longest(direction._replace(moves=slacks_only), FRACTION)
        moved = direction.converged and advance(path, direction, length)
        residual = run.residual(path.point)
        run.record(NAME, path.point, residual, barrier=barrier, active=path.active_share())
        if run.accepts(path.point) and run.accepts(finished := path.on_bounds()):
            return Outcome(finished, "converged")
        if not moved or 0 < barrier < path.floor or stall.stalls(barrier or residual):
            break
        if length == 1:
            barrier *= reduction
    return give_up(path.point, run, "The barrier problem's Newton steps have stalled.")


def _check(program: Program) -> None:
    if program.control.sparsity:
        fault = "has no barrier for `control.sparsity`"
    elif program.bounded and not (program.exact and program.bounds.by_control):
        fault = "takes state bounds only with `state.lavrentiev`, and without `state.penalty`"
    else:
        return
    raise InputError(
        f"`{NAME}` {fault}; for this problem use `auto`, `semismooth-newton` or `interior-point`",
        ("solver", "method"),
    )
