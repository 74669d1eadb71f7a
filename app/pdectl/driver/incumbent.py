"""The best feasible point that is known, which no answer may fall behind.

A nonlinear problem has local optima and local minima of the violation, and a barrier may carry the
method to either. So a run from a feasible start ends feasible and no worse, and a problem is not
called infeasible while some control that has been seen keeps the bounds.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace

from pdectl.discrete.ensemble import Ensemble
from pdectl.methods.certificates.optimality import Point
from pdectl.methods.constants import FORCING, SHALLOW
from pdectl.methods.forward import restored, with_adjoint
from pdectl.methods.run import Method, Outcome, Run, Start
from pdectl.program import Iterate, Program


def no_worse(method: Method, ensemble: Ensemble, given: Callable[[], Iterate | None]) -> Method:
    """``given`` has the user's start on this mesh, if there is one."""

    def guarded(program: Program, start: Start, run: Run) -> Outcome:
        outcome = method(program, start, run)
        if outcome.status == "converged" and program.model.quadratic:
            return outcome
        known = [own] if (own := given()) else []
        if outcome.status == "infeasible":
            known += [program.guess, *(x[1] for x in [run.nearest] if x)]
        if (incumbent := _best_feasible(ensemble, known, run)) is None:
            return _least_error(outcome, run)
        if not _reaches(outcome, incumbent, run) and not run.exhausted:
            run.observer.note("A better feasible point is known; going on from there.")
            behind = abs(_value(outcome.point) - _value(incumbent))
            barrier = SHALLOW**3 * min(behind or incumbent.work, incumbent.work)
            near = Start(with_adjoint(incumbent, run).iterate, True, barrier=barrier)
            outcome = method(program, near, run)
        if _reaches(outcome, incumbent, run):
            return outcome
        last = [outcome.point.iterate, *(x[1] for x in [run.best] if x)]
        found = _best_feasible(ensemble, last, run) or incumbent
        return Outcome(with_adjoint(min(found, incumbent, key=_value), run), "not-converged")

    return guarded


def _value(point: Point) -> float:
    return sum(point.terms.values())


def _reaches(outcome: Outcome, incumbent: Point, run: Run) -> bool:
    """Whether it is stationary, and as low as the incumbent within what the tolerances allow."""
    point = outcome.point
    allowed = (run.tolerance + run.feasibility) * (point.work + abs(_value(point)))
    stationary = outcome.status in ("converged", "saddle")
    return stationary and _value(point) <= _value(incumbent) + allowed


def _best_feasible(ensemble: Ensemble, iterates: Iterable[Iterate], run: Run) -> Point | None:
    """Of the iterates' controls, each simulated."""
    program, points = ensemble.program, []
    for iterate in iterates:
        point = Point(program, replace(iterate, control=program.control.clip(iterate.control)))
        if point.state_residual > run.tolerance:
            solved = restored(point, run, FORCING * run.tolerance, cold=True).iterate
            control = ensemble.tight(solved.state, solved.control)
            point = Point(program, replace(solved, control=control))
        if point.state_residual <= run.tolerance and run.feasible(point):
            points.append(point)
    return min(points, key=_value, default=None)


def _least_error(outcome: Outcome, run: Run) -> Outcome:
    """After a failure: with the best iterate, if that is not the last."""
    if outcome.status != "not-converged" or run.best is None:
        return outcome
    points = outcome.point, Point(outcome.point.program, run.best[1])
    best = min(points, key=lambda point: max(run.residual(point), point.relative_violation))
    return replace(outcome, point=best)
