"""Sequential quadratic programming in the space of the controls, for problems in time.

Every iterate solves the state's and the adjoint's equation on the full mesh, by a sweep forward and
one back. So values and gradients are exact, and the optimum is that of the full problem. Only the
step comes from a reduced model, whose error the next step corrects. A trust region and the exact
penalty of the largest violation guard the steps (Fletcher, Practical methods of optimization).
"""

from __future__ import annotations

from collections import deque
from dataclasses import replace

import numpy as np

from pdectl.algebra import per_weight
from pdectl.linear.equation.basis import MOST_FIELDS
from pdectl.methods.certificates.infeasibility import certifies_infeasibility
from pdectl.methods.certificates.optimality import Point
from pdectl.methods.constants import (
    AMPLE,
    ARMIJO,
    BASIS,
    BLOCKED,
    CLEAR,
    DEARER,
    FAINT,
    FINER,
    FORCING,
    HASTY,
    LEEWAY,
    MEMORY,
    PATIENCE,
    POOR_GAIN,
    PRICE,
    PRICES,
    RESTORING_STEPS,
    ROUGH,
    ROUGH_BASIS,
    SHORTEST,
    WHOLE,
)
from pdectl.methods.forward import Newton, adjoint_of, swept
from pdectl.methods.hessian import GaussNewton
from pdectl.methods.newton import Watchdog
from pdectl.methods.reduced.galerkin import Galerkin, Positions
from pdectl.methods.reduced.model import QuadraticModel, reduced, responses
from pdectl.methods.reduced.scope import obstacle
from pdectl.methods.reduced.subproblem import Settings, Step
from pdectl.methods.reduced.working_set import WorkingSet
from pdectl.methods.run import Outcome, Run, Start
from pdectl.methods.scales import height
from pdectl.program import Iterate, Program
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import Array, dot, largest, norm1

NAME = "reduced-space"
ENRICHED = 16
"""The most fields that one step adds to the basis, for the state and for the adjoint."""
MOVED = 0.1
"""After a longer step, in reaches, a nonlinear equation gets a new basis."""


def reduced_space(program: Program, start: Start, run: Run) -> Outcome:
    """Optimise the controls alone, with the states as their function."""
    if reason := obstacle(program):
        raise InputError(f"`{NAME}` {reason}", ("solver", "method"))
    assert run.states is not None
    point = Point(
        program, replace(start.iterate, control=program.control.clip(start.iterate.control))
    )
    if start.warm and point.state_residual <= run.tolerance and run.accepts(point):
        return Outcome(point, "converged")
    if run.exhausted or (first := _first(point, run, warm=start.warm)) is None:
        return Outcome(point, "not-converged")
    del point
    outcome = _Search(first, run).run()
    run.plan.decide("linear", run.states.name, "it solves one time step's equation at a time")
    run.plan.parts |= run.states.plan.parts
    run.plan.levels = run.states.plan.levels
    return outcome


def _first(point: Point, run: Run, *, warm: bool) -> Point | None:
    """The point that the first model is made at. Only a convex quadratic one may be anywhere."""
    program, iterate = point.program, point.iterate
    if program.model.quadratic:
        if warm and point.state_residual > run.tolerance:  # Its residual has too many patterns.
            return Point(program, replace(program.guess, control=iterate.control))
        return point
    solved = _simulated(program, iterate, run, cold=not warm)
    return solved and _with_adjoint(solved, run)


def _simulated(program: Program, iterate: Iterate, run: Run, *, cold: bool) -> Point | None:
    """With the state that the control has; None if Newton's method finds none."""
    assert run.states is not None
    if program.affine:
        return swept(Point(program, iterate), run)
    most = run.max_steps if cold else 2 * RESTORING_STEPS
    newton = Newton(program, run.states, FORCING * run.tolerance, most)
    state = newton.march(iterate.state, iterate.control, cold=cold)
    return Point(program, replace(iterate, state=state)) if newton.solved else None


def _with_adjoint(point: Point, run: Run) -> Point:
    adjoint = adjoint_of(point.linear, point.slopes, point.iterate, point.program, run)
    return Point(point.program, replace(point.iterate, adjoint=adjoint), point.linear)


class _Search:
    """The iteration, with what it carries from step to step."""

    def __init__(self, point: Point, run: Run) -> None:
        self._point, self._run = point, run
        program = point.program
        drive = norm1(point.comm, point.linear.residual) / dot(
            point.comm, program.rate, program.weights
        )
        drive = max(drive, point.spread, point.misfit, point.violation, height(point))
        self._least = drive, per_weight(np.full(len(point.gains), drive), point.gains)
        self._error = 1.0
        self._program = program
        self._quadratic = program.model.quadratic
        self._positions, self._rows = Positions(program), WorkingSet(program)
        self._accuracy = BASIS if program.affine else ROUGH_BASIS
        self._radius, self._price = AMPLE if self._quadratic else 1.0, PRICE
        self._fit, self._merits = GaussNewton(), deque[tuple[float, float]](maxlen=MEMORY)
        self._earlier: Point | None = None
        """The optimum at the last price, if that broke the limits."""
        self._new_basis()

    def run(self) -> Outcome:
        run, watchdog = self._run, self._watchdog()
        while (found := self._step()) is not None:
            point, (step, convex) = self._point, found
            run.record(NAME, point, residual := run.residual(point))
            self._error = max(residual, point.relative_violation)
            if run.accepts(point):
                seen = self._quadratic or not convex or run.steps > 1
                return Outcome(point, "converged", minimum=seen and step.shift < CLEAR)
            broken = step.violation > LEEWAY * run.feasibility and not run.feasible(point)
            if broken and residual <= ROUGH and step.length < WHOLE * self._radius:
                if self._earlier and certifies_infeasibility(point, self._earlier):
                    return Outcome(point, "infeasible")
                if self._price >= PRICE * DEARER**PRICES:
                    break
                self._earlier, self._price, watchdog = point, DEARER * self._price, self._watchdog()
            if watchdog.stalls(self._error):
                break
        return Outcome(self._point, "not-converged")

    def _watchdog(self) -> Watchdog:
        return Watchdog(HASTY if self._quadratic else PATIENCE)

    def _step(self) -> tuple[Step, bool] | None:
        """Move to the next iterate. Returns the step, and whether its Hessian was the convex one."""
        point, run, convex = self._point, self._run, self._fit.pays(self._point)
        if self._reduced is None or not self._quadratic:
            self._reduced = reduced(point, self._galerkin, convex=convex)
        model = QuadraticModel(point, self._galerkin, self._reduced, self._rows, self._least)
        self._least = 0.0, model.sizes
        while not run.exhausted and self._radius > SHORTEST**2:
            run.steps += 1
            accuracy = FINER * min(run.tolerance, run.feasibility)
            settings = Settings(self._radius, self._price, accuracy, self._error)
            step, change = model.step(settings, FAINT * run.feasibility)
            run.linear_iterations += step.iterations
            trial = _simulated(self._program, self._guess(step, change), run, cold=False)
            gain = self._gain(model, step, trial) if trial else -np.inf
            if gain < POOR_GAIN:
                self._radius = min(self._radius, step.length) / BLOCKED
            elif gain > 1 - POOR_GAIN:
                self._radius = max(self._radius, (AMPLE if self._quadratic else 2) * step.length)
            if trial and gain > ARMIJO:
                self._point = _with_adjoint(trial, run)
                self._adapt_basis(point, step, change)
                return step, convex
        return None

    def _guess(self, step: Step, change: Array) -> Iterate:
        """The iterate that the model predicts."""
        iterate, control, mine = self._point.iterate, self._program.control, self._positions.mine
        moved, sides = control.clip(iterate.control + step.control[mine]), step.sides[mine]
        return Iterate(
            iterate.state + change,
            np.select([sides > 0, sides < 0], [control.upper, control.lower], moved),
            iterate.adjoint + self._galerkin.lines(step.adjoint),
            self._rows.multiplier(step.multiplier, len(iterate.multiplier)),
        )

    def _gain(self, model: QuadraticModel, step: Step, trial: Point) -> float:
        """The fall of the merit function from its recent largest, over what the model promised."""
        if self._quadratic:
            return 1.0
        point, price = model.point, min(2 * step.price, self._price * model.work)
        before, after = ((sum(x.terms.values()), model.violation(x)) for x in (point, trial))
        if before not in self._merits:
            self._merits.append(before)
        promised = point.terms["penalty"] - step.penalties - step.change
        promised += price * (before[1] - step.violation)
        noise = self._run.tolerance * (model.work + abs(before[0]) + price)
        worst = max(value + price * violation for value, violation in self._merits)
        fall = worst - after[0] - price * after[1]
        return float(np.nan_to_num((fall + noise) / (abs(promised) + noise), nan=-np.inf))

    def _new_basis(self) -> None:
        assert self._run.states is not None
        inverse, loads = self._run.states.inverse, self._quadratic
        basis = responses(self._point, self._positions, inverse, self._accuracy, loads=loads)
        self._galerkin, self._reduced = Galerkin(basis, self._positions), None
        self._run.plan.decide(
            "basis", f"{len(basis)} fields", f"they hold each response to {self._accuracy:g}"
        )

    def _adapt_basis(self, before: Point, step: Step, change: Array) -> None:
        """Let it hold the last step, where the model has missed that."""
        old, new, comm = before.iterate, self._point.iterate, before.comm
        moved = new.state - old.state
        missed, size = (largest(comm, np.abs(x), 0.0) for x in (moved - change, moved))
        if missed <= max(ROUGH_BASIS * size, self._run.tolerance * before.spread):
            return
        if len(self._galerkin.basis) > MOST_FIELDS or (
            step.length > MOVED and not self._program.affine
        ):
            self._new_basis()
        for lines in (moved, new.adjoint - old.adjoint):
            self._galerkin.basis.enrich(
                lines.reshape(-1, self._program.steps), self._accuracy, ENRICHED
            )
        self._galerkin, self._reduced = Galerkin(self._galerkin.basis, self._positions), None
