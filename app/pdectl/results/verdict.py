"""The last word on a solve, from the fields that will be written."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pdectl.algebra import per_weight
from pdectl.assess.real_part.cases import responses
from pdectl.assess.real_part.response import Response
from pdectl.discrete.discretize import Discretization
from pdectl.discrete.ensemble import Ensemble
from pdectl.methods.certificates.optimality import Point
from pdectl.methods.run import Outcome, Run, Status
from pdectl.program import Iterate, Program
from pdectl.results.answers.conflicts import conflicting, missed_by
from pdectl.runtime.parallel import Array, anywhere, count, largest, total

DATA_ROUNDING = 1e-10
"""Dirichlet data may miss a bound by this share of the problem's size, as sin(pi*x) misses 0."""
SADDLE = (
    "This is a saddle point or a maximum, not a minimum."
    " Check that the objective is bounded below, or give another `solver.start`."
)
LOCAL = (
    " The problem is nonlinear, so this is a local finding: another first guess in `solver.start`"
    " may lead to a state that keeps them."
)


@dataclass(frozen=True, eq=False)
class Verdict:
    iterate: Iterate
    status: Status
    residual: float
    message: str


def judge(ensemble: Ensemble, found: Iterate, claim: str, run: Run) -> Verdict:
    """Trusts nothing that the method has computed but the fields; ``claim`` is its status."""
    program, held = ensemble.program, np.flatnonzero(found.multiplier)
    multiplier, weights = np.zeros(len(found.multiplier)), program.bounds.weights[held]
    multiplier[held] = per_weight(found.multiplier[held], weights) * weights  # as it is stored
    iterate = replace(found, control=program.control.clip(found.control), multiplier=multiplier)
    point = Point(program, iterate)
    residual, feasible = run.residual(point), run.feasible(point)
    if claim == "saddle":
        return Verdict(iterate, "not-converged", residual, SADDLE)
    if residual <= run.tolerance and feasible:
        return Verdict(iterate, "converged", residual, f"The KKT residual is {residual:.2g}.")
    worst = max(responses(ensemble, iterate), key=lambda case: case.point.relative_violation)
    missed = "" if feasible else _missed(worst)
    if claim == "infeasible" and not feasible:
        near = "" if program.model.quadratic else " near this one"
        message = (
            f"No control{near} within its bounds keeps the state within its own. At best, {missed}"
        )
        if names := conflicting(responses(ensemble, iterate)):
            message = (
                f"No control{near} keeps these together: {', '.join(names)}. At best, {missed}"
            )
        blocks = ensemble.first.composition.blocks
        if not names and anywhere(
            program.comm, any(np.any(np.isinf(b.lower) & np.isinf(b.upper)) for b in blocks)
        ):
            message += " The control has no bounds, so this holds for any of a reasonable size."
        return Verdict(iterate, "infeasible", residual, message + (near and LOCAL))
    cause, remedy = _why(program, run)
    bounds = f"In it, {missed}" if missed else "It keeps the bounds."
    message = (
        f"The solve failed: {cause}. The best iterate has the KKT residual {residual:.2g}, where"
        f" the tolerance is {run.tolerance:g}. {bounds} Try {remedy}."
    )
    return Verdict(iterate, "not-converged", residual, message)


def _why(program: Program, run: Run) -> tuple[str, str]:
    """What ended a run, and what may help."""
    milder = "a larger `control.cost`" + ", or a `state.penalty`" * program.exact
    if not program.model.quadratic:
        milder = f"a first guess in `solver.start`, or {milder}"
    if run.failed_solves:
        cause = f"the linear solver `{run.solver.name}` did not solve a Newton system"
        return cause, "`solver.linear: direct`, or " * (run.solver.name != "direct") + milder
    if run.exhausted:
        cause = f"it used all {run.max_steps} steps that `solver.max_steps` allows"
        return cause, "more steps, with this result as `solver.start`"
    return (
        f"it made no more progress after {run.steps} steps",
        f"a larger `solver.tolerance`, {milder}",
    )


def judge_dirichlet_data(discretization: Discretization) -> Verdict | None:
    """A verdict if they break the exact state bounds, which no control can mend."""
    program, stated = discretization.program, discretization.stated_bounds
    state, comm = program.guess.state, program.comm
    if not anywhere(comm, program.fixed):
        return None
    excess = (state - np.clip(state, stated.lower, stated.upper)) * (
        program.bounds.on_nodes(program.bounds.weights) == 0
    )
    worst = largest(comm, np.abs(excess), 0.0)
    if worst == 0:
        return None
    point = Point(program, program.guess)
    if worst <= DATA_ROUNDING * max(largest(comm, np.abs(state)), point.misfit):
        return None
    message = f"The Dirichlet data break the state bounds: {_worst(discretization, excess, state)}"
    return Verdict(program.guess, "infeasible", point.residual(program, 0.0), message)


def judge_balance(program: Program) -> Verdict | None:
    """A verdict if an insulated body has no steady state, since its sources cannot cancel."""
    comm, control = program.comm, program.control
    if program.steps > 1 or not program.model.quadratic or anywhere(comm, program.fixed):
        return None
    point, ones = Point(program, program.guess), np.ones(len(program.fixed))
    A, lever = point.linear.A, point.linear.B.transposed_times(ones)
    size = np.abs(A.matrix.diagonal) if A.matrix else 0.0
    if anywhere(comm, np.abs(A.transposed_times(ones)) > 1e-14 * size):
        return None
    surplus = -total(comm, point.linear.residual)
    if not surplus:
        return None
    limit = np.where(lever * surplus > 0, control.lower, control.upper)
    best = np.where(lever != 0, limit, program.guess.control)
    left = surplus + total(comm, lever * (best - program.guess.control))
    if not left * np.sign(surplus) > DATA_ROUNDING * total(comm, point.linear.load):
        return None
    message = (
        "There is no steady state: the body is insulated, and no control within its bounds cancels"
        f" its sources. At best, a net source of {left:.6g} remains."
    )
    return Verdict(program.guess, "infeasible", point.residual(program, 0.0), message)


def judge_simulation(outcome: Outcome) -> Verdict:
    residual = outcome.point.state_residual
    status: Status = "converged" if outcome.status == "converged" else "not-converged"
    message = f"The state equation's residual is {residual:.2g}."
    return Verdict(outcome.point.iterate, status, residual, message)


def _missed(response: Response) -> str:
    """The exact bound that is missed most."""
    discretization, point = response.discretization, response.point
    comm, bounds, case = point.comm, point.program.bounds, discretization.problem.case
    excesses = bounds.split(bounds.excess(point.values) * bounds.exact)
    worst = int(np.argmax([largest(comm, np.nan_to_num(np.abs(x)), 0.0) for x in excesses]))
    limit, excess = discretization.composition.limits[worst], excesses[worst]
    where = f"in the case `{case}`, " * (case is not None and not limit.averaged)
    if limit.of == "state":
        return where + _worst(discretization, excess, bounds.split(point.values)[worst])
    return where + missed_by(comm, limit, excess)


def _worst(discretization: Discretization, excess: Array, values: Array) -> str:
    comm, size = discretization.domain.comm, np.nan_to_num(np.abs(excess))
    discretization.state_places  # noqa: B018  # collective
    found = (0.0, "")
    if len(size):
        at = int(np.argmax(size))
        side = "upper" if excess[at] > 0 else "lower"
        bound, place = values[at] - excess[at], discretization.spell(at)
        text = f"the state misses its {side} bound {bound:.6g} by {size[at]:.6g} at {place}"
        found = (size[at], text)
    worst, text = max(comm.allgather(found))
    return f"{text}; it is outside its bounds at {count(comm, size > 1e-6 * worst)} nodes."
