"""Mehrotra's primal-dual predictor-corrector method, with  s z = μ m  at each bounded node."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pdectl.methods.central_path import CentralPath
from pdectl.methods.newton import NEAR, Watchdog, curves_upward
from pdectl.methods.optimality import Point
from pdectl.methods.run import Outcome, Run, Start
from pdectl.methods.scales import largest_curvature
from pdectl.methods.semismooth_newton import newton_step
from pdectl.program import Program

NAME = "interior-point"
PREDICTOR, CORRECTOR = 1e-3, 1e-4
"""The linear solves' tolerances."""


def interior_point(program: Program, start: Start, run: Run) -> Outcome:
    point = Point(program, start.iterate)
    if run.accepts(point) or run.exhausted:
        return Outcome(point, "converged" if run.accepts(point) else "not-converged")
    path = CentralPath(point if start.warm else first_guess(point, run), start.barrier, run)
    best, residual = (np.inf, path.point), np.inf
    residuals, barriers = Watchdog(12), Watchdog(12)
    while not run.exhausted and _mehrotra_step(path, run, convex=residual > NEAR):
        point = path.point
        residual = run.residual(point)
        run.record(NAME, point, residual, barrier=path.barrier(), active=path.active_share())
        if residual <= run.tolerance and run.accepts(finished := path.on_bounds()):
            return Outcome(finished, "converged")
        error = max(residual, point.violation / (point.spread or 1.0) if program.exact else 0)
        best = min(best, (error, point), key=lambda entry: entry[0])
        # μ may fall for a while before the residual follows, but not for ever.
        if residuals.barks(error) & (barriers.barks(path.barrier()) or path.barrier() < path.floor):
            break
    return Outcome(best[1], "not-converged")


def _mehrotra_step(path: CentralPath, run: Run, *, convex: bool) -> bool:
    convex = convex or path.program.model.quadratic
    system = path.form(convex=convex)
    barrier = path.barrier()
    direction = path.direction(0.0, None, PREDICTOR if barrier else 1e-2 * CORRECTOR)
    if barrier and direction.converged:
        reach = path.longest(direction)
        centring = float(np.clip((path.barrier(direction, reach) / barrier) ** 3, 1e-3, 1))
        # The second-order term describes the full step, so a short one gets less of it.
        direction = path.direction(centring * barrier, direction, CORRECTOR, min(1, 2 * reach))
    if not convex and not (direction.converged and curves_upward(system, direction.step)):
        return not run.exhausted and _mehrotra_step(path, run, convex=True)
    return direction.converged and path.advance(direction, path.longest(direction, 0.995))


def first_guess(point: Point, run: Run) -> Point:
    """One step without bounds and with a high cost gives every unknown a sensible size."""
    program = point.program
    control = program.control.anchored(point.iterate.control, 1e-3 * largest_curvature(point))
    wide = np.where(control.lower < control.upper, np.inf, 0.0)
    control = replace(control, lower=control.lower - wide, upper=control.upper + wide, sparsity=0.0)
    free = replace(program, control=control).penalized(None)
    return newton_step(free, point, run, 1e-3) or point
