"""Go on from a saddle point, along a direction in which the objective curves down."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pdectl.linear.system import Triple
from pdectl.methods.certificates.curvature import downward_direction
from pdectl.methods.certificates.optimality import Point
from pdectl.methods.constants import CLEAR, SHALLOW, STRIDE
from pdectl.methods.run import Method, Outcome, Run, Start
from pdectl.program import Program
from pdectl.runtime.parallel import smallest


def past_saddles(method: Method, searcher: Callable[[], Run]) -> Method:
    """``searcher`` makes the runs for the search, whose solves are no steps."""

    def minimum(program: Program, start: Start, run: Run) -> Outcome:
        outcome = method(program, start, run)
        while outcome.status == "converged" and not outcome.minimum:
            if (found := downward_direction(outcome.point, searcher)) is None:
                break
            (down, curvature), at = found, outcome.point.iterate
            t = max(_room(outcome.point, down, 1.0), _room(outcome.point, down, -1.0), key=abs)
            if (gain := t**2 * -curvature) <= run.feasibility * outcome.point.work * program.exact:
                break  # Bounds that all but hold leave less to gain than their tolerance does.
            run.observer.note("The method has reached a saddle point; going on downhill.")
            control = program.control.clip(at.control + t * down.control)
            beside = replace(at, state=at.state + t * down.state, control=control)
            barrier = SHALLOW * gain
            after = method(program, Start(beside, True, outcome.gamma, barrier), run)
            old, new = (sum(program.terms(x).values()) for x in (at, after.point.iterate))
            if after.status != "converged" or not new < old - CLEAR * barrier:
                return replace(outcome, status="saddle")
            outcome = after
        return outcome

    return minimum


def _room(point: Point, down: Triple, sign: float) -> float:
    """The signed length at which the direction meets a bound that is not active yet."""
    program, iterate, most = point.program, point.iterate, STRIDE
    rise = program.bounds.values(down.state, down.control) * (iterate.multiplier == 0)
    for limits, values, move in (
        (program.bounds, point.values, sign * rise * program.bounds.exact),
        (program.control, iterate.control, sign * down.control),
    ):
        gap = np.where(move > 0, limits.upper, limits.lower) - values
        most = min(most, smallest(point.comm, np.abs(gap[move != 0] / move[move != 0])))
    return sign * most
