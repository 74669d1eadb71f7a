"""The iteration: each iterate solves its equation, and a trust region guards each step.

Laying out material is not convex, and its contrasts change with every step. Multigrid for the whole
Newton system then stalls. This method needs solves with the equation alone.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from pdectl.algebra import per_weight
from pdectl.methods.certificates.optimality import Point
from pdectl.methods.constants import ARMIJO, FORCING, NOISE, POOR_GAIN, RESTORING_STEPS
from pdectl.methods.forward import Newton, adjoint_solved
from pdectl.methods.newton_cg.lagrangian import Limits, Tension
from pdectl.methods.newton_cg.model import Change, Model
from pdectl.methods.newton_cg.projected_cg import projected_cg
from pdectl.methods.newton_cg.trust_region import TrustRegion
from pdectl.methods.run import Outcome, Run, Start
from pdectl.methods.scales import reach_of
from pdectl.program import Iterate, Program
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import Array, dot, largest, total

NAME = "newton-cg"
FIELD = 200
"""From so many unknowns on, a control is a field to be laid out."""
PRODUCT, EXACTLY = 1e-4, 1e-8
"""The residual that the model's solves leave; and the loosest tolerance for the equation."""
CORRECTION = 0.2
"""The reduction of a second-order correction."""


def obstacle(program: Program) -> str:
    """Why the method cannot take a program; empty if it can."""
    if program.gauge or program.constrained:
        return "does not take a state with a multiplier, such as a pressure"
    return "does not take `sparsity`" if program.control.sparsity else ""


def lays_out(program: Program) -> bool:
    """Whether a bounded field of coefficients is designed, and not fitted."""
    if program.affine or obstacle(program) or total(program.comm, program.observation):
        return False
    blocks, control = program.controls, program.control
    counts = blocks.sums(np.ones(len(control.weights)))[0] / [x.steps for x in control.blocks]
    fields = counts >= FIELD
    return bool(
        fields.any() and np.isfinite(blocks.maxima(control.upper - control.lower)[fields]).all()
    )


def newton_cg(program: Program, start: Start, run: Run) -> Outcome:
    """Optimise the controls alone, with the states as their function."""
    if reason := obstacle(program):
        raise InputError(f"`{NAME}` {reason}", ("solver", "method"))
    assert run.states is not None
    run.states = run.states.for_many()
    outcome = _descend(program, start, run)
    run.plan.decide("linear", run.states.name, "it solves the equation alone")
    run.plan.parts |= run.states.plan.parts
    run.plan.levels = run.states.plan.levels
    return outcome


def _descend(program: Program, start: Start, run: Run) -> Outcome:
    iterate = replace(start.iterate, control=program.control.clip(start.iterate.control))
    if (first := _simulated(program, iterate, run, cold=True)) is None:
        return Outcome(Point(program, iterate), "not-converged")
    descent = _Descent(adjoint_solved(first, run), run, warm=start.warm)
    while not run.accepts(descent.point):
        if not descent.step():
            return Outcome(descent.point, "not-converged", descended=run.exhausted)
        run.record(NAME, descent.point, run.residual(descent.point))
    return Outcome(descent.point, "converged", minimum=run.steps > 0)


class _Descent:
    def __init__(self, point: Point, run: Run, *, warm: bool) -> None:
        program, multiplier = point.program, point.iterate.multiplier
        gradient = point.control_gradient(program, 0 * multiplier)
        reach, ranges = reach_of(point, multiplier, gradient, warm=warm), point.control_ranges
        self._bounded = (ranges > 0) & (ranges < np.inf)
        self._run, self._region = run, TrustRegion.first(affine=program.affine, warm=warm)
        self._reach = np.where(self._bounded, ranges, reach.controls)
        for block, mask in enumerate(program.controls.masks()):
            if program.affine and not self._bounded[block]:
                response = self._solve(point, point.linear.B @ (1.0 * mask), False)
                needed = per_weight(point.misfits, program.fields.maxima(np.abs(response)))
                self._reach[block] = max(self._reach[block], needed.max())
        sizes = self._sizes(point)
        # A field that is level at the start says nothing of how far a limit on it may move.
        moved = point.slopes.values(self._solve(point, point.linear.B @ sizes, False), sizes)
        self._limits = Limits(point, reach._replace(rows=np.maximum(reach.rows, np.abs(moved))))
        variation = program.control.variation
        self._tension = Tension(variation, point, sizes) if variation else None
        self.point = self._balanced(point)

    def step(self) -> bool:
        """Move the point on, unless no step is found or the limits seem out of reach."""
        point, run, region = self.point, self._run, self._region
        program, iterate, solve = point.program, point.iterate, partial(self._solve, point)
        error = point.control_error(iterate.control - point.projection(program)[0])
        model = Model(point, self._limits, self._tension, solve, sizes := self._sizes(point))
        before = self._merit(point)
        noise = NOISE * (abs(before) + point.work)
        while not (run.exhausted or region.collapsed):
            model.guard(region.radius, region.damping)
            step = projected_cg(model, model.nothing, region.reduction(error))
            damped = region.damping * dot(point.comm, model.metric, step.control**2) / 2
            promised = damped - model.value(step)
            trial, fall = self._tried(step, before)
            if trial and fall < (1 - POOR_GAIN) * promised - noise:
                # A second-order correction, where the limits' curvature has spoilt the step.
                missed = trial.values - point.values - step.rows
                if self._limits.remainder(point.values + step.rows, missed) > (promised - fall) / 2:
                    step = projected_cg(model, step._replace(rows=step.rows + missed), CORRECTION)
                    trial, fall = self._tried(step, before)
            run.steps, run.linear_iterations = run.steps + 1, run.linear_iterations + model.solves
            model.solves = 0
            gain = (fall + noise) / (promised + noise)
            longest = largest(point.comm, np.abs(step.control) / sizes, 0.0)
            region.judge(gain, longest, damped=damped > promised / 100)
            if trial and gain > ARMIJO:
                # A step that the damping has cut short does not tell how stiff a limit should be.
                return self._accept(trial, step, promised if damped <= promised / 4 else np.inf)
        return False

    def _accept(self, trial: Point, step: Change, gain: float) -> bool:
        point, run = self.point, self._run
        if tension := self._tension:
            differences = tension.variation.D @ trial.iterate.control
            tension.update(differences, gain, point.variation_gap, run.tolerance)
        allowed = min(run.tolerance, run.feasibility) / 2
        reachable = self._limits.update(point.values + step.rows, point.ranges, gain, allowed)
        self.point = self._balanced(trial)
        return reachable

    def _tried(self, step: Change, before: float) -> tuple[Point | None, float]:
        """The point at a step's end, if it has a state; and by how much the merit falls."""
        program, iterate = self.point.program, self.point.iterate
        control = program.control.clip(iterate.control + step.control)
        guess = replace(iterate, state=iterate.state + step.state, control=control)
        trial = _simulated(program, guess, self._run)
        return trial, np.nan_to_num(before - self._merit(trial), nan=-np.inf) if trial else -np.inf

    def _solve(self, point: Point, load: Array, transposed: bool) -> Array:
        assert self._run.states is not None
        return self._run.states.roughly(point.linear.A, load, PRODUCT, transposed=transposed)

    def _sizes(self, point: Point) -> Array:
        blocks = point.program.controls
        grown = blocks.maxima(np.abs(point.iterate.control)) * ~self._bounded
        return np.asarray(blocks.each(np.maximum(self._reach, grown)) + 0 * point.iterate.control)

    def _merit(self, point: Point) -> float:
        """The adjoint makes up for what is left of the equation's residual."""
        own = point.terms["tracking"] + point.terms["control"] + self._limits.value(point.values)
        if tension := self._tension:
            variation, control = tension.variation, point.iterate.control
            own += tension.value(variation.D @ control) - variation.value(control)
        return own + dot(point.comm, point.iterate.adjoint, point.linear.residual)

    def _balanced(self, point: Point) -> Point:
        """With the Lagrangian's multipliers, and the adjoint that they have."""
        limits, exact = self._limits, point.program.bounds.exact
        multiplier = np.where(exact, limits.multiplier, limits.force(point.values))
        forced = replace(point.iterate, multiplier=multiplier)
        if tension := self._tension:
            forced = replace(forced, tension=tension.force(tension.variation.D @ forced.control))
        found = adjoint_solved(Point(point.program, forced, point.linear), self._run)
        found.terms = point.terms
        return found


def _simulated(program: Program, iterate: Iterate, run: Run, *, cold: bool = False) -> Point | None:
    """The iterate with the state that its control has; None if Newton's method finds none."""
    assert run.states is not None
    tolerance = FORCING * min(run.tolerance, EXACTLY)
    newton = Newton(program, run.states, tolerance, run.max_steps if cold else 2 * RESTORING_STEPS)
    state = newton.march(iterate.state, iterate.control, cold=cold)
    return Point(program, replace(iterate, state=state)) if newton.solved else None
