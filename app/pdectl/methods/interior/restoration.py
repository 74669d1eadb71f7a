"""The interior-point method's restoration phase, for exact bounds that its steps do not reach.

From the current point, the bounds become penalties that outweigh the objective. Those problems
always have a solution. As γ grows they either meet the bounds, or settle on the least violation.
A nonlinear problem returns to the first phase once its violation has fallen enough.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pdectl.methods.certificates.infeasibility import certifies_infeasibility, reachable_share
from pdectl.methods.certificates.optimality import Point
from pdectl.methods.constants import COMPATIBLE, ENOUGH, GROWTH, STAGES
from pdectl.methods.forward import restored, with_adjoint
from pdectl.methods.interior.interior_point import follow_path
from pdectl.methods.interior.start import first_guess, shares_of
from pdectl.methods.run import Outcome, Run, Start
from pdectl.methods.scales import first_gamma, reach_of
from pdectl.program import Program
from pdectl.runtime.parallel import Array, dot, largest, total


def with_restoration(program: Program, start: Start, run: Run) -> Outcome:
    """The interior-point method with both its phases."""
    point = Point(program, start.iterate)
    if run.accepts(point) or run.exhausted:
        return Outcome(point, "converged" if run.accepts(point) else "not-converged")
    point = point if start.warm else first_guess(point, run)
    nonlinear, enough = not program.model.quadratic, 1.0
    if nonlinear and not start.warm and _incompatible(point, run):
        run.observer.note("The first guess is far from keeping the bounds; they are sought first.")
    else:
        outcome = follow_path(point, run, warm=start.warm, barrier=start.barrier)
        if outcome.status == "converged" or not program.exact or run.exhausted:
            return outcome
        run.observer.note("The interior-point method stalled; going on with growing penalties.")
        point = outcome.point
    while True:
        enough *= ENOUGH * nonlinear
        if isinstance(found := restoration(point, run, enough), Outcome):
            return found
        outcome = follow_path(found, run, warm=True)
        if outcome.status == "converged" or run.exhausted:
            return outcome
        point = outcome.point


def restoration(point: Point, run: Run, enough: float = 0.0) -> Outcome | Point:
    """An optimum, a certificate of infeasibility, or a failure.

    Or else the first point that misses no bound by more than ``enough`` times its row's reach.
    """
    program, earlier, nonlinear = point.program, None, not point.program.model.quadratic
    point = _without_forces(restored(point, run) if nonlinear else point)
    rows, unit = _unit_penalty(point)
    gamma = _first_penalty(point, unit, run)

    def near(point: Point) -> bool:
        return within(point) and within(restored(point, run))

    def within(point: Point) -> bool:
        excess = np.abs(program.bounds.excess(point.values)) * program.bounds.exact
        return largest(point.comm, excess / rows) < enough

    if near(point):
        return with_adjoint(point, run)
    for _ in range(STAGES):
        gamma *= GROWTH
        start = _penalized(_without_forces(point), gamma * unit)
        if nonlinear:
            start = with_adjoint(start, run)
        else:
            start = first_guess(Point(start.program, _without_forces(point).iterate), run)
        outcome = follow_path(start, run, warm=nonlinear, until=near)
        point = Point(program, outcome.point.iterate, outcome.point.linear)
        if outcome.status != "converged" and near(point) and not run.exhausted:
            return with_adjoint(_without_forces(restored(point, run)), run)
        if outcome.status != "converged":
            break
        run.record_path(point, gamma)
        if run.feasible(point):
            return Outcome(point, "converged" if run.accepts(point) else "not-converged", gamma)
        if earlier is not None and certifies_infeasibility(point, earlier):
            return Outcome(point, "infeasible", gamma)
        earlier = point
    return Outcome(point, "not-converged", gamma)


def _incompatible(point: Point, run: Run) -> bool:
    """Whether no control within its bounds could keep the linearised ones."""
    if run.feasible(point):
        return False
    return reachable_share(*_pulled(point, _unit_penalty(point)[1], run)) < COMPATIBLE


def _unit_penalty(point: Point) -> tuple[Array, Array]:
    """Each row's reach, and the stiffness at γ = 1 that makes all rows count alike by it."""
    program = point.program
    rows = reach_of(point, program.guess.multiplier, 0 * point.iterate.control, warm=False).rows
    if not program.model.quadratic:
        alone = point.slopes.changes(np.ones(len(program.fixed)), 0 * point.iterate.control) == 0
        rows = np.where(alone & (point.ranges > 0), point.ranges, rows)
    typical = largest(point.comm, program.bounds.on_nodes(rows))
    weights = shares_of(program) * total(point.comm, program.bounds.weights)
    return rows, weights * (typical / rows) ** 2


def _first_penalty(point: Point, unit: Array, run: Run) -> float:
    """The γ at which the penalty pulls the control as much as the objective does."""
    program, nothing = point.program, point.program.guess.multiplier
    if program.model.quadratic or run.feasible(point):
        return first_gamma(Point(program, program.cold))
    reach = reach_of(point, nothing, point.control_gradient(program, nothing), warm=False)
    pull = np.abs(_pulled(point, unit, run)[1])
    return reach.work / (dot(point.comm, pull, program.controls.each(reach.controls)) or 1.0)


def _pulled(point: Point, stiffness: Array, run: Run) -> tuple[Point, Array]:
    """The point with the penalty's forces, and their pull on the control by way of the equation."""
    forced = _penalized(point, stiffness)
    forces = forced.iterate.multiplier * point.program.bounds.exact
    alone = replace(point.linear, gradient=0 * point.linear.gradient)
    iterate = replace(point.iterate, adjoint=point.program.guess.adjoint, multiplier=forces)
    pulled = with_adjoint(Point(point.program, iterate, alone), run)
    return pulled, pulled.pull - pulled.slopes.on_control(forces)


def _penalized(point: Point, stiffness: Array) -> Point:
    relaxed = replace(point.program, bounds=point.program.bounds.relaxed(stiffness))
    forces = relaxed.bounds.force(point.values)
    return Point(relaxed, replace(point.iterate, multiplier=forces), point.linear)


def _without_forces(point: Point) -> Point:
    guess = point.program.guess
    iterate = replace(point.iterate, adjoint=guess.adjoint, multiplier=guess.multiplier)
    return Point(point.program, iterate, point.linear)
