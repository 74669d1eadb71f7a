"""Mizuno, Todd and Ye's predictor-corrector method (Hintermüller and Kunisch, section 5.1.2).

All iterates stay in the large neighbourhood  ν μ m ≤ s z ≤ μ m / ν  of the central path. The
corrector centres at a fixed μ; the predictor lowers μ and the residuals by the same factor, as far
as the neighbourhood allows. Each has its own Newton system, so an iteration is two steps.
"""

from __future__ import annotations

import numpy as np

from pdectl.linear.system import Triple
from pdectl.methods.certificates.optimality import Point
from pdectl.methods.interior.central_path import CentralPath, Direction
from pdectl.methods.interior.start import first_guess
from pdectl.methods.newton import Watchdog
from pdectl.methods.run import Outcome, Run, Start
from pdectl.papers.hintermueller_kunisch.barrier_steps import advance, newton
from pdectl.papers.hintermueller_kunisch.giving_up import give_up
from pdectl.program import Program
from pdectl.runtime.parallel import largest

NAME = "interior-point"
NU = 1e-2
LINEAR_TOLERANCE = 1e-6
LONGEST = 1 - 1e-4
"""Of a predictor: μ must not outrun what the linear solves leave of the residuals."""


def mizuno_todd_ye(program: Program, start: Start, run: Run) -> Outcome:
    point = Point(program, start.iterate)
    if run.accepts(point) or run.exhausted:
        return Outcome(point, "converged" if run.accepts(point) else "not-converged")
    point = point if start.warm else first_guess(point, run)
    path = CentralPath(point, start.barrier, run, warm=start.warm)
    barrier, residual, stall = path.barrier(), np.inf, Watchdog(8)
    while not run.exhausted:
        if width(path, barrier) > 1.01:
            _correct(path, barrier, run, residual)
        length = 0.0 if run.exhausted else _predict(path, barrier, run, residual)
        barrier, residual = (1 - length) * barrier, run.residual(path.point)
        run.record(NAME, path.point, residual, barrier=barrier, active=path.active_share())
        if run.accepts(path.point) and run.accepts(finished := path.on_bounds()):
            return Outcome(finished, "converged")
        if not length or 0 < barrier < path.floor or stall.stalls(barrier or residual):
            break
    return give_up(path.point, run, "The predictor steps have stalled.")


def width(
    path: CentralPath, barrier: float, direction: Direction | None = None, length: float = 0.0
) -> float:
    """1/ν of the smallest neighbourhood that holds the iterate, now or after a step."""
    widest = 1.0
    for index, each in enumerate((*path.on_state, *path.on_control)):
        moves = direction.moves[index] if direction else (0.0, 0.0)
        slack, dual = each.slack + length * moves[0], each.dual + length * moves[1]
        if np.any(slack <= 0) or np.any(dual <= 0):
            widest = np.inf
        elif slack.size:
            share = slack * dual / (barrier * each.weights)
            widest = max(widest, float(share.max()), 1 / float(share.min()))
    return largest(path.program.comm, np.array([widest]))


def _correct(path: CentralPath, barrier: float, run: Run, residual: float) -> None:
    direction = newton(path, lambda: _centring(path, barrier, run), residual)
    if direction.converged:
        lengths = [0.0, *(path.longest(direction, 0.99) * 0.8 ** np.arange(12))]
        advance(path, direction, min(lengths, key=lambda t: width(path, barrier, direction, t)))


def _centring(path: CentralPath, barrier: float, run: Run) -> Direction:
    """Newton's step for the right side (0, 0, 0, μm − sz): it leaves the residuals as they are."""
    bounds = path.program.bounds
    barriers = (*path.on_state, *path.on_control)
    changes = [barrier * each.weights - each.slack * each.dual for each in barriers]
    # The barriers' formulas are affine, and their constant parts hold the residuals.
    forces = [
        each.force(change) - each.force(0 * change)
        for each, change in zip(barriers, changes, strict=True)
    ]
    multiplier, moving = forces[0] + forces[1], ~path.program.fixed
    on_control = forces[2] + sum(forces[3:]) + bounds.on_control(multiplier)
    right = Triple(-bounds.on_state(multiplier) * moving, -on_control, np.zeros(len(moving)))
    step, _, converged = run.solve(right, LINEAR_TOLERANCE)
    steps = [bounds.values(step.state, step.control)] * 2 + [step.control] * len(path.on_control)
    moves = []
    for each, rise, change in zip(barriers, steps, changes, strict=True):
        whole, constant = each.direction(rise, change), each.direction(0 * rise, 0 * change)
        moves.append((whole[0] - constant[0], whole[1] - constant[1]))
    return Direction(step, moves, converged)


def _predict(path: CentralPath, barrier: float, run: Run, residual: float) -> float:
    """Returns the length of the step that it took."""
    direction = newton(
        path, lambda: path.direction(0.0, path.changes(0.0), None, LINEAR_TOLERANCE), residual
    )
    if not direction.converged:
        return 0.0
    inside, outside = (0.0, LONGEST) if barrier else (1.0, 1.0)  # no bounds: Newton's step
    for _ in range(20):
        length = (inside + outside) / 2
        if width(path, (1 - length) * barrier, direction, length) <= 1 / NU:
            inside = length
        else:
            outside = length
    before = path.point.iterate.adjoint
    if not advance(path, direction, inside):
        return 0.0
    if path.program.model.quadratic:
        return inside
    # A nonlinear PDE may have damped the step.
    comm, moved = path.program.comm, path.point.iterate.adjoint - before
    whole = largest(comm, np.abs(direction.step.adjoint), 0.0)
    return min(inside, largest(comm, np.abs(moved), 0.0) / whole) if whole else inside
