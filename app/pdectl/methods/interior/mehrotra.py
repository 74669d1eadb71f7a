"""Mehrotra's primal-dual predictor-corrector method, with  s z = μ m  at each bounded node."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pdectl.methods.certificates.optimality import Point
from pdectl.methods.interior.central_path import CentralPath, Direction
from pdectl.methods.newton import Watchdog
from pdectl.methods.run import Outcome, Run, Start
from pdectl.methods.scales import largest_curvature
from pdectl.methods.semismooth.step import newton_step
from pdectl.program import Program

NAME = "interior-point"
PREDICTOR, CORRECTOR = 3e-2, 1e-2
"""The linear solves' tolerances. The corrector starts from the predictor."""
JAMMED = 1e-2
"""Several steps in a row as short as this mean that there is no feasible point near."""


def mehrotra(program: Program, start: Start, run: Run) -> Outcome:
    point = Point(program, start.iterate)
    if run.accepts(point) or run.exhausted:
        return Outcome(point, "converged" if run.accepts(point) else "not-converged")
    path = CentralPath(
        point if start.warm else first_guess(point, run), start.barrier, run, warm=start.warm
    )
    best, residual, short = (np.inf, path.point), np.inf, 0
    errors, barriers = Watchdog(10), Watchdog(10)
    while not run.exhausted and short < 6 and (length := _step(path, run, residual)):
        point, barrier = path.point, path.barrier()
        residual, short = run.residual(point), (short + 1) * (length < JAMMED)
        run.record(NAME, point, residual, barrier=barrier, active=path.active_share())
        # A control that acts on nothing nears its bound slowly, but may be put there at once.
        if residual <= 1e3 * run.tolerance and run.accepts(finished := path.on_bounds()):
            return Outcome(finished, "converged")
        error = max(residual, point.relative_violation)
        best = min((error, point), best, key=lambda entry: entry[0])
        # μ may fall for a while before the residual follows, but not for ever.
        if errors.barks(error) & (barriers.barks(barrier) or barrier < path.floor):
            break
    return Outcome(best[1], "not-converged")


def _step(path: CentralPath, run: Run, residual: float) -> float:
    """Returns the length of the step; 0 if there was none."""
    direction = path.newton(lambda: _predict_and_correct(path, run, residual), residual)
    length = path.longest(direction, 0.995)
    return length if direction.converged and path.advance(direction, length) else 0.0


def _predict_and_correct(path: CentralPath, run: Run, residual: float) -> Direction:
    barrier = path.barrier()
    direction = path.direction(0.0, None, PREDICTOR if barrier else CORRECTOR**2)
    if not (barrier and direction.converged):
        return direction
    reach = path.longest(direction)
    # A μ far below what the tolerance needs would only make the systems harder.
    least = float(np.clip(0.2 * run.tolerance / (residual or 1.0), 5e-3, 0.1))
    centring = float(np.clip((path.barrier(direction, reach) / barrier) ** 3, least, 1))
    # The second-order term describes the full step, so a short one gets less of it.
    return path.direction(centring * barrier, direction, CORRECTOR, min(1, 2 * reach))


def first_guess(point: Point, run: Run) -> Point:
    """One step without bounds and with a high cost gives every unknown a sensible size."""
    program = point.program
    control = program.control.anchored(point.iterate.control, 1e-3 * largest_curvature(point))
    wide = np.where(control.lower < control.upper, np.inf, 0.0)
    control = control.within(control.lower - wide, control.upper + wide, sparsity=0.0)
    stepped = newton_step(replace(program, control=control).penalized(None), point, run, 1e-3)
    return stepped[0] if stepped else point
