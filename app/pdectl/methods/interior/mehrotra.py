"""Mehrotra's primal-dual predictor-corrector method, with  s z = μ m  at each bounded node."""

from __future__ import annotations

from collections import deque

import numpy as np

from pdectl.methods.certificates.optimality import Point, ratio
from pdectl.methods.interior.central_path import CentralPath, Direction
from pdectl.methods.interior.start import first_guess
from pdectl.methods.newton import Watchdog, distrust
from pdectl.methods.run import Outcome, Run, Start
from pdectl.program import Program

NAME = "interior-point"
PREDICTOR, CORRECTOR, ALONE = 0.2, 5e-2, 1e-4
"""The linear solves' tolerances. The corrector starts from the predictor, and a step gains about
one digit. Without bounds there is one solve, and Newton converges fast."""
FORCING, LATE, TIGHTEST = 0.1, 1e-5, 1e-3
"""The equations may keep this share of the residual after a full step. Where they keep more, late
on the path, the bounds' forces have hidden them from the linear solver. The corrector's tolerance
then falls accordingly, by at most the last factor."""
REOPEN = 0.3
"""Of a violation. With a smaller slack, Newton would mend it at any price, and could not move."""
CENTRAL = 0.3
"""The projection leaves no product s z below this share of the mean."""
FASTEST = 0.05
"""The least factor on μ. If μ outran what the projection left undone, short steps would follow."""
CLEAR, FASTEST_IF_CLEAR = 0.5, 0.005
"""Where a quadratic problem's predictor gets so far before its first bound, little is undone."""
IMBALANCE, RISE = 0.1, 3.0
"""A nonlinear problem's μ stays above this share of its residuals' work, and grows at most so."""
PATIENCE = 20
"""Steps in which neither the error nor μ reaches a new low, nor a nonlinear objective falls."""
SHORT = 0.2
"""After a shorter step, a nonlinear problem gets a more convex model and a more central point."""
JAMMED, JAMS = 1e-4, 4
"""So many steps in a row as short as this lead nowhere."""
DIVERGING, FAR = 1e3, 1e-2
"""If μ grows by this while the error has never been below that, the multipliers have no limit."""
NEARLY = 1e3
"""From this multiple of the tolerance on, the iterate is tried on its bounds."""


def mehrotra(program: Program, start: Start, run: Run) -> Outcome:
    point = Point(program, start.iterate)
    if run.accepts(point) or run.exhausted:
        return Outcome(point, "converged" if run.accepts(point) else "not-converged")
    point = point if start.warm else first_guess(point, run)
    path, residual = CentralPath(point, start.barrier, run, warm=start.warm, wide=True), np.inf
    errors, barriers = Watchdog(PATIENCE), Watchdog(PATIENCE)
    jams, objectives, tolerance = 0, deque[float](maxlen=PATIENCE), CORRECTOR
    while not run.exhausted and jams < JAMS and (length := _step(path, run, residual, tolerance)):
        jams = (jams + 1) * (length < JAMMED)
        point, barrier = path.point, path.barrier()
        if length > 0.9 and residual < LATE:
            kept = max(point.state_residual, point.adjoint_residual)
            tolerance *= ratio(FORCING * residual, kept)
            tolerance = float(np.clip(tolerance, TIGHTEST * CORRECTOR, CORRECTOR))
        residual = run.residual(point)
        run.record(NAME, point, residual, barrier=barrier, active=path.active_share())
        # A control that acts on nothing nears its bound slowly, but may be put there at once.
        if residual <= NEARLY * run.tolerance and run.accepts(finished := path.on_bounds()):
            return Outcome(finished, "converged")
        stalled = errors.barks(max(residual, point.relative_violation))
        if not program.model.quadratic:  # down a valley that is not convex, the error may rise
            objectives.append(sum(program.terms(point.iterate).values()))
            stalled &= objectives[-1] >= max(objectives) - run.tolerance * abs(objectives[-1])
        if stalled & (barriers.barks(barrier) or barrier < path.floor):
            break
        far = min(point.relative_violation, errors.best) > FAR
        if far and errors.idle and barrier > DIVERGING * barriers.best:
            break
    return Outcome(path.point, "not-converged")


def _step(path: CentralPath, run: Run, residual: float, tolerance: float) -> float:
    """Returns its length; 0 if there was none."""
    path.reopen(REOPEN)
    direction = path.newton(lambda: _predict_and_correct(path, tolerance), residual)
    if not direction.converged:
        return 0.0
    length, least = path.farthest(direction), CENTRAL
    if length and not path.program.model.quadratic:
        direction = path.hastened(direction, length)
        if length < SHORT:
            distrust(run)
            least = 1.0
    return path.advance(direction, length, least)


def _predict_and_correct(path: CentralPath, tolerance: float) -> Direction:
    barrier = path.barrier()
    direction = path.direction(0.0, None, PREDICTOR if barrier else ALONE)
    if not (barrier and direction.converged):
        return direction
    reach, quadratic = path.farthest(direction), path.program.model.quadratic
    clear = quadratic and reach == 1 and path.longest(direction) > CLEAR
    fastest = FASTEST_IF_CLEAR if clear else FASTEST
    target = barrier * float(np.clip((path.barrier(direction, reach) / barrier) ** 3, fastest, 1))
    if not quadratic:
        target = max(target, min(IMBALANCE * path.imbalance(direction.step), RISE * barrier))
    # The second-order term describes the full step, so a short one gets less of it.
    return path.direction(target, direction, tolerance, min(1, 2 * reach))
