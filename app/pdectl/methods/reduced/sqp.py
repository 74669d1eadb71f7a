"""Sequential quadratic programming in the space of the controls.

Every iterate solves the state's and the adjoint's equation on the full mesh, in time by sweeps.
So values and gradients are exact, and the optimum is that of the full problem. Only the
step comes from a reduced model, whose error the next step corrects. A trust region and the exact
penalty of the largest violation guard the steps (Fletcher, Practical methods of optimization).
"""

from __future__ import annotations

from collections import deque
from dataclasses import replace

import numpy as np

from pdectl.algebra import per_weight
from pdectl.linear.equation.basis import MOST_FIELDS, Basis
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
from pdectl.methods.forward import Newton, adjoint_solved, swept
from pdectl.methods.hessian import GaussNewton
from pdectl.methods.newton import Watchdog
from pdectl.methods.reduced.galerkin import Galerkin, Positions
from pdectl.methods.reduced.model import QuadraticModel, reduced, responses
from pdectl.methods.reduced.scope import obstacle
from pdectl.methods.reduced.stages import Reduced
from pdectl.methods.reduced.stationary import Condensation
from pdectl.methods.reduced.subproblem import Settings, Step
from pdectl.methods.reduced.working_set import WorkingSet
from pdectl.methods.run import Outcome, Run, Start
from pdectl.methods.scales import height
from pdectl.program import Iterate, Program
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import Array, summed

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
    if program.steps == 1:
        run.states = run.states.for_loads(summed(program.comm, len(program.control.weights)))
    search = _Search(program, run)
    outcome = search.begin(start) or search.run()
    run.plan.decide(
        "linear",
        run.states.name,
        "it solves the equation alone, one time step at a time"
        if program.steps > 1
        else "it solves the equation alone",
    )
    run.plan.parts |= run.states.plan.parts
    run.plan.levels = run.states.plan.levels
    return outcome


def _simulated(near: Point, iterate: Iterate, run: Run, *, cold: bool = False) -> Point | None:
    """The iterate with the state that its control has; None if Newton's method finds none."""
    assert run.states is not None
    if (program := near.program).affine:
        residual = near.linear.A @ (iterate.state - near.iterate.state)
        residual -= near.linear.B @ (iterate.control - near.iterate.control)
        residual += near.linear.residual
        return swept(iterate, residual, near.linear, program, run)
    most = run.max_steps if cold else 2 * RESTORING_STEPS
    newton = Newton(program, run.states, FORCING * run.tolerance, most)
    state = newton.march(iterate.state, iterate.control, cold=cold)
    return Point(program, replace(iterate, state=state)) if newton.solved else None


def _largest(point: Point, values: Array) -> Array:
    """In each field."""
    low, high = point.program.fields.extremes(values)
    return np.asarray(np.maximum(-low, high))


class _Search:
    """The iteration, with what it carries from step to step."""

    def __init__(self, program: Program, run: Run) -> None:
        self._program, self._run, self._error = program, run, 1.0
        self._quadratic = program.model.quadratic
        self._positions, self._rows = Positions(program), WorkingSet(program)
        self._accuracy = BASIS if program.invariant else ROUGH_BASIS
        self._radius, self._price = AMPLE if self._quadratic else 1.0, PRICE
        self._fit, self._merits = GaussNewton(), deque[tuple[float, float]](maxlen=MEMORY)
        self._reduced: Reduced | None = None
        self._broken, self._inside = False, True
        """Whether the last step has left a limit broken, and ended within the trust region."""
        self._earlier: Point | None = None
        """The optimum at the last price, if that broke the limits."""

    def begin(self, start: Start) -> Outcome | None:
        """Find the first point, and a basis there. Returns an outcome if that is the end."""
        program, run = self._program, self._run
        iterate = replace(start.iterate, control=program.control.clip(start.iterate.control))
        # The residual of a state from elsewhere has too many patterns for a basis.
        plain = replace(program.guess, control=iterate.control)
        anywhere = self._quadratic and program.steps > 1
        point = Point(program, plain if anywhere and start.lifted else iterate)
        solved = start.warm and not start.lifted and point.state_residual <= run.tolerance
        if solved and run.accepts(point):
            return Outcome(point, "converged")
        if run.exhausted:
            return Outcome(point, "not-converged")
        if not anywhere:  # Only an exact model with the loads in its basis may be made anywhere.
            if (found := _simulated(point, iterate, run, cold=not start.warm)) is None:
                return Outcome(point, "not-converged")
            if run.accepts(point := adjoint_solved(found, run)):
                return Outcome(point, "converged")
        elif start.warm and not (solved or start.lifted):
            point = Point(program, plain)
        self._point = point
        drives = program.nodes.totals(point.linear.residual) / program.nodes.operators
        drives = np.max([drives, point.spreads, point.misfits], axis=0)
        drive = max(point.of_bounded(drives), point.violation, height(point))
        least = drive if len(drives) == 1 else drives
        self._least = least, per_weight(np.full(len(point.gains), drive), point.gains)
        self._use(start.basis if solved and start.basis else self._responses(loads=not solved))
        return None

    def run(self) -> Outcome:
        """Take steps until the optimum, a proof that there is none, or a stall."""
        run, watchdog, before = self._run, self._watchdog(), np.inf
        while (found := self._step()) is not None:
            point, (step, convex) = self._point, found
            run.record(NAME, point, residual := run.residual(point))
            self._error = max(residual, point.relative_violation)
            if run.accepts(point):
                seen = self._quadratic or not convex or run.steps > 1
                return Outcome(point, "converged", minimum=seen and step.shift < CLEAR)
            priced = self._broken and not self._quadratic
            self._broken = step.violation > LEEWAY * run.feasibility and not run.feasible(point)
            if priced and not self._broken:
                self._forget_multipliers()
            if self._broken and residual <= ROUGH and self._inside:
                if self._earlier and certifies_infeasibility(point, self._earlier):
                    return Outcome(point, "infeasible")
                # The proof compares two prices, and may need all digits of the second.
                if not self._earlier or residual >= POOR_GAIN * before:
                    if self._price >= PRICE * DEARER**PRICES:
                        break
                    self._earlier, self._price = point, DEARER * self._price
                    self._error, residual, watchdog = 1.0, np.inf, self._watchdog()
            # A step to the trust region's edge is still on its way.
            if (self._inside or self._radius < SHORTEST) and watchdog.stalls(self._error):
                break
            before = residual
            del point  # The next step frees its memory.
        return Outcome(self._point, "not-converged")

    def _forget_multipliers(self) -> None:
        """They were the price of broken limits, and the Hessian would keep them that large."""
        iterate = self._point.iterate
        blank = replace(iterate, adjoint=0 * iterate.adjoint, multiplier=0 * iterate.multiplier)
        self._point = adjoint_solved(Point(self._program, blank, self._point.linear), self._run)
        self._merits.clear()

    def _watchdog(self) -> Watchdog:
        return Watchdog(HASTY if self._quadratic else PATIENCE)

    def _step(self) -> tuple[Step, bool] | None:
        """Move to the next iterate. Returns the step, and whether its Hessian was convex."""
        point, run, convex = self._point, self._run, self._fit.pays(self._point)
        # While the limits cannot be met, their multipliers are a price. The concave terms that it
        # makes would promise more than any step can keep.
        convex |= self._broken
        if self._reduced is None or not self._quadratic:
            self._reduced = reduced(point, self._galerkin, convex=convex)
        model = QuadraticModel(point, self._galerkin, self._reduced, self._rows, self._least)
        self._least = 0.0, model.sizes
        while not run.exhausted and self._radius > SHORTEST**2:
            run.steps += 1
            accuracy = FINER * min(run.tolerance, run.feasibility)
            accuracy = max(accuracy, FAINT * min(self._error, ROUGH) * (not self._quadratic))
            settings = Settings(self._radius, self._price, accuracy, self._error)
            step = model.step(settings, FAINT * run.feasibility)
            run.linear_iterations += step.iterations
            trial = _simulated(point, self._guess(step), run)
            gain, lasting = self._gains(model, step, trial) if trial else (-np.inf, -np.inf)
            if (
                trial
                and gain < 1 - POOR_GAIN
                and model.violation(trial) > step.missed + run.feasibility
            ):
                mended = model.step(settings, FAINT * run.feasibility, (step, trial))
                run.linear_iterations += mended.iterations
                second = _simulated(point, self._guess(mended), run)
                if second and (gains := self._gains(model, step, second))[0] > gain:
                    step, trial, (gain, lasting) = mended, second, gains
                del second
            self._inside = step.length < WHOLE * self._radius
            if lasting < POOR_GAIN:
                self._radius = min(self._radius, step.length) / BLOCKED
            elif gain > 1 - POOR_GAIN:
                self._radius = max(self._radius, (AMPLE if self._quadratic else 2) * step.length)
            if trial and lasting > ARMIJO:
                before, self._point = point.iterate, trial
                del point, model, trial  # Their memory is needed for the adjoint.
                self._point = adjoint_solved(self._point, run)
                self._adapt_basis(before, step)
                return step, convex
        return None

    def _guess(self, step: Step) -> Iterate:
        """The iterate that the model predicts."""
        iterate, control, mine = self._point.iterate, self._program.control, self._positions.mine
        moved, sides = control.clip(iterate.control + step.control[mine]), step.sides[mine]
        return Iterate(
            iterate.state + self._galerkin.lines(step.state),
            np.select([sides > 0, sides < 0], [control.upper, control.lower], moved),
            iterate.adjoint + self._galerkin.lines(step.adjoint),
            self._rows.multiplier(step.multiplier, len(iterate.multiplier)),
        )

    def _gains(self, model: QuadraticModel, step: Step, trial: Point) -> Array:
        """The merit's fall from the last iterate and from the recent worst, over the promise."""
        if self._quadratic:
            return np.ones(2)
        point, price = model.point, min(2 * step.price, self._price * model.work)
        before, after = ((sum(x.terms.values()), model.violation(x)) for x in (point, trial))
        if not self._merits or self._merits[-1] != before:
            self._merits.append(before)
        promised = point.terms["penalty"] - step.penalties - step.change
        promised += price * (before[1] - step.missed)
        noise = self._run.tolerance * (model.work + abs(before[0]) + price)
        merits = [value + price * violation for value, violation in self._merits]
        falls = np.array([merits[-1], max(merits)]) - after[0] - price * after[1]
        return np.asarray(np.nan_to_num((falls + noise) / (abs(promised) + noise), nan=-np.inf))

    def _responses(self, *, loads: bool) -> Basis:
        assert self._run.states is not None
        if self._program.steps == 1:
            linear = self._point.linear
            return self._run.states.responses(linear.A, linear.B)
        inverse, loads = self._run.states.inverse, loads and self._quadratic
        return responses(self._point, self._positions, inverse, self._accuracy, loads=loads)

    def _use(self, basis: Basis) -> None:
        kind = Galerkin if self._program.steps > 1 else Condensation
        self._run.basis, self._galerkin = basis, kind(basis, self._positions)
        self._reduced = None
        why = f"they hold each response to {self._accuracy:g}"
        self._run.plan.decide("basis", f"{len(basis)} fields", why)

    def _adapt_basis(self, old: Iterate, step: Step) -> None:
        """Let it hold the last step, where the model has missed that."""
        point, basis, steps = self._point, self._galerkin.basis, self._program.steps
        if steps == 1:
            return None if self._program.affine else self._use(self._responses(loads=False))
        moved = point.iterate.state - old.state
        size, miss = _largest(point, moved), self._galerkin.lines(step.state)
        missed = _largest(point, np.subtract(miss, moved, out=miss))
        del miss
        if np.all(missed <= np.maximum(ROUGH_BASIS * size, self._run.tolerance * point.spreads)):
            return None
        if len(basis) > MOST_FIELDS or (step.length > MOVED and not self._program.affine):
            basis = self._responses(loads=False)
        for lines in (moved, point.iterate.adjoint - old.adjoint):
            basis.enrich(lines.reshape(-1, steps), self._accuracy, ENRICHED // len(size))
        return self._use(basis)
