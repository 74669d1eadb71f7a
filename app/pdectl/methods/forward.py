"""The state for a given control: step by step in time, by a safeguarded Newton method in each.

A Newton step is halved until the residual falls. Where that does not help, as when a reaction
ignites, pseudo-transient continuation leads on (Kelley and Keyes, Convergence analysis of
pseudo-transient continuation).
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from pdectl.linear.equation.state_solver import StateSolver
from pdectl.linear.system import Triple
from pdectl.methods.certificates.equations import Terms, terms_of
from pdectl.methods.certificates.optimality import Point
from pdectl.methods.constants import (
    ARMIJO,
    FORCING,
    MENDED,
    MISSED,
    MISSED_AT_LEAST,
    PSEUDO_TIME,
    RESTORED,
    RESTORING_STEPS,
    SHORTEST_NEWTON,
    SWEEPS,
)
from pdectl.methods.run import Outcome, Run
from pdectl.program import Equations, Iterate, Linearization, Program, Stage
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import Array, anywhere, dot


def forward(program: Program, control: Array, run: Run) -> Outcome:
    """Simulate from the program's first guess. Each Newton step counts as a step of the ``run``."""
    guess = replace(program.guess, control=control)
    point = Point(program, guess) if program.affine else None
    if point and program.model.quadratic and point.linear.A.ignores_constants():
        raise InputError(
            "The PDE alone leaves the state's level open, so there is nothing to simulate."
            " Add a Dirichlet or Robin condition, or a reaction.",
            ("boundary_conditions",),
        )
    assert run.states is not None
    if point and program.steps > 1 and run.states.stepwise:
        while run.steps < SWEEPS and not (run.steps and point.state_residual <= run.tolerance):
            point = swept(point.iterate, point.linear.residual, point.linear, program, run)
            run.steps += 1
    else:
        newton = Newton(program, run.states, FORCING * run.tolerance, run.max_steps)
        point = Point(program, replace(guess, state=newton.march(guess.state, control, cold=True)))
        run.steps += newton.steps
    run.record("newton", point, point.state_residual)
    return Outcome(point, "converged" if point.state_residual <= run.tolerance else "not-converged")


def swept(
    iterate: Iterate, residual: Array, linear: Linearization, program: Program, run: Run
) -> Point:
    """The iterate with the state of an affine equation solved for, by one sweep over the steps.

    Args:
        residual: The equation's, at the iterate. Its memory is reused.
        linear: At any point nearby.
    """
    assert run.states is not None
    terms = program.nodes.norms(linear.load) + program.nodes.norms(residual)
    step = run.states.sweep(linear.A, residual, terms, FORCING * run.tolerance)
    return Point(program, replace(iterate, state=np.subtract(iterate.state, step, out=step)))


def mended(trial: Point, start: Point, step: Triple, length: float, run: Run) -> Point:
    """A trial point along a step, restored if the linearised equation has missed it by much.

    The next Hessian would otherwise belong to no state that the control can have.
    """
    before, terms = start.linear, trial.state_terms
    by_state, by_control = length * (before.A @ step.state), length * (before.B @ step.control)
    missed = terms.relative(trial.linear.residual - before.residual - by_state + by_control)
    change = terms.relative(abs(by_state) + abs(by_control))
    if not max(MISSED * change, MISSED_AT_LEAST) < missed < np.inf:
        return trial
    return restored(trial, run, MENDED * min(missed, 2 * MISSED))


def restored(point: Point, run: Run, tolerance: float = RESTORED, *, cold: bool = False) -> Point:
    """The point with its state solved for, and its control held; or itself, if that fails.

    Unless it is ``cold``, its state is a good guess, and Newton's method gets few steps.
    """
    if run.states is None or not (cold or run.states.stepwise):
        return point
    program, iterate = point.program, point.iterate
    newton = Newton(program, run.states, tolerance, run.max_steps if cold else RESTORING_STEPS)
    state = newton.march(iterate.state, iterate.control, cold=cold)
    return Point(program, replace(iterate, state=state)) if newton.solved else point


def with_adjoint(point: Point, run: Run) -> Point:
    """The point with its adjoint solved for, where the equation has a solver of its own."""
    if not (run.states and run.states.stepwise):
        return point
    solved = adjoint_solved(point, run)
    return solved if solved.adjoint_residual < point.adjoint_residual else point


def adjoint_solved(point: Point, run: Run) -> Point:
    """The point with the adjoint that its multipliers have. Its own is the first guess."""
    assert run.states is not None
    program, linear, iterate = point.program, point.linear, point.iterate
    residual, norms = point.state_gradient(iterate.multiplier), program.nodes.norms
    del point.reaction
    terms = norms(linear.gradient) + norms(np.asarray(point.slopes.on_state(iterate.multiplier)))
    terms = terms if anywhere(program.comm, terms) else norms(residual)
    step = run.states.sweep(linear.A, residual, terms, FORCING * run.tolerance, transposed=True)
    adjoint = np.subtract(iterate.adjoint, step, out=step)
    return Point(program, replace(iterate, adjoint=adjoint), linear)


class Newton:
    """Solves each time step's equation to the ``tolerance``, in ``most`` steps or not at all."""

    def __init__(self, program: Program, solver: StateSolver, tolerance: float, most: int) -> None:
        self._program, self._solver = program, solver
        self._step = program.last_step if solver.stepwise else program
        self._tolerance, self._most = tolerance, most
        self.steps, self.solved = 0, True

    def march(self, guess: Array, control: Array, *, cold: bool) -> Array:
        """The states, up to the first that fails. A ``cold`` one starts from the one before."""
        program = self._program
        if not self._solver.stepwise:
            return self._solve(partial(_all_steps, program, control), guess)
        if not program.periodic:
            return self._stepwise(guess, control, cold=cold)
        guess = self._stepwise(guess, control, cold=True) if cold else guess
        self._step = program
        state = self._solve(partial(_all_steps, program, control), guess) if self.solved else guess
        self._step = program.last_step
        return state

    def _stepwise(self, guess: Array, control: Array, *, cold: bool) -> Array:
        program, fixed, state = self._program, self._step.fixed, guess.copy()
        lines, guesses = (x.reshape(-1, program.steps) for x in (state, guess))
        for n, stage in enumerate(program.stages(state, control)):
            start = guesses[:, n].copy()
            if n:
                carried = lines[:, n - 1] + (0 if cold else start - guesses[:, n - 1])
                start = np.where(fixed, start, carried)
            lines[:, n] = self._solve(stage, start)
            if not self.solved:
                break
        return state

    def _solve(self, stage: Stage, y: Array) -> Array:
        now, inertia, (slower, faster) = stage(y), 0.0, PSEUDO_TIME
        for left in range(self._most, -1, -1):
            self.solved = self._terms(now, y).relative(now.residual) <= self._tolerance
            if self.solved or not left or anywhere(self._step.comm, ~np.isfinite(now.residual)):
                break
            self.steps += 1
            nodes = self._step.nodes
            masses = (
                inertia
                * nodes.rate.repeat(len(nodes.durations))
                * self._step.weights
                * ~self._step.fixed
            )
            if self._step.periodic and self._solver.stepwise:
                terms = self._step.nodes.norms(now.residual)
                step = self._solver.sweep(now.A.shifted(masses), -now.residual, terms, 1e-4)
            else:
                step = self._solver.solve(now.A.shifted(masses), -now.residual)
            if found := self._search(stage, y, now, step, masses):
                y, now, length = found
                inertia *= faster if length == 1 else 1
            else:
                inertia = max(slower * inertia, 1.0)
        return y

    def _search(
        self, stage: Stage, y: Array, now: Equations, step: Array, masses: Array
    ) -> tuple[Array, Equations, float] | None:
        """Halve the step until the residual falls, with that of the pseudo-time's step."""
        terms = self._terms(now, np.abs(y) + np.abs(step))
        error, length = terms.relative(now.residual, forgiving=False), 1.0
        comm = self._step.comm
        if anywhere(comm, masses) and dot(comm, now.residual, step) > 0:
            return None  # It runs back in pseudo-time, towards an unstable state.
        while length > SHORTEST_NEWTON:
            trial = stage(state := y + length * step)
            left = trial.residual + length * masses * step
            if terms.relative(left) <= (1 - ARMIJO * length) * error:
                return state, trial, length
            length /= 2
        return None

    def _terms(self, now: Equations, state: Array) -> Terms:
        nothing, load = np.zeros(len(self._step.fields.groups)), self._step.nodes.norms(now.load)
        return terms_of(self._step, now.A, state, load, nothing, transposed=False)


def _all_steps(program: Program, control: Array, state: Array) -> Equations:
    linear = program.model.linearize(state, control)
    return Equations(linear.residual, linear.load, linear.A)
