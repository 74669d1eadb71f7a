"""Semismooth Newton for a control whose values are tied: by smoothness, a rate or a few quantities.

No state is held at a node, so no multiplier is a measure, and γ needs no path. Each step predicts
the active sets, and keeps their rows by one stiff penalty about the predicted multipliers.
"""

from __future__ import annotations

import numpy as np

from pdectl.algebra import per_weight
from pdectl.linear.system import KKT, Triple
from pdectl.methods.certificates.optimality import Point
from pdectl.methods.constants import HASTY, SETTLING, STIFF
from pdectl.methods.newton import Watchdog
from pdectl.methods.run import Outcome, Run, Start
from pdectl.methods.scales import first_gamma
from pdectl.methods.semismooth.line_search import exact_length
from pdectl.methods.semismooth.moreau_yosida import NAME, final_forcing
from pdectl.methods.semismooth.ramps import Projection, Unreachable, project
from pdectl.methods.semismooth.step import Prediction, newton_step
from pdectl.program import Changes, Program
from pdectl.runtime.parallel import Array, anywhere, dot


def suits(program: Program, start: Start) -> bool:
    """One nodal source. Under a price on a derivative its sets move slowly: they must be near."""
    control = program.control
    plain = len(control.blocks) == 1 and not control.sparsity and program.model.quadratic
    exact = all(block.penalty is None for block in program.bounds.blocks)
    near = start.warm or control.curvature.matrix is None
    if not (plain and exact and near) or program.holds_states:
        return False
    return program.model.linearize(start.iterate.state, start.iterate.control).B.pointwise


def tied_newton(program: Program, start: Start, run: Run) -> Outcome:
    """Gives up at the first stall."""
    point = Point(program, start.iterate)
    stiff = program.penalized(STIFF * first_gamma(point)) if program.bounded else program
    sets, watchdog, residual, active = ActiveSets(stiff), Watchdog(HASTY), np.inf, None
    search = sets.search if program.control.curvature.matrix is None else None
    while not run.accepts(point):
        try:
            prediction = sets.predict(point)
        except Unreachable:
            break
        earlier, active = active, prediction.active_sets
        settled = earlier is not None and not anywhere(program.comm, active != earlier)
        tolerance = final_forcing(program, residual, run) if settled else SETTLING
        if run.exhausted or watchdog.idle >= HASTY:
            break
        if not (stepped := newton_step(stiff, point, run, tolerance, prediction, search=search)):
            break
        point = stepped[0]
        run.record(NAME, point, residual := run.residual(point))
        watchdog.stalls(max(residual, point.relative_violation))
    return Outcome(point, "converged" if run.accepts(point) else "not-converged")


class ActiveSets:
    """The control's by a projected Jacobi step. A quantity's by its multiplier and its excess."""

    def __init__(self, stiff: Program) -> None:
        self._control, self._bounds = stiff.control, stiff.bounds
        self._diagonal = stiff.control.curvature.size()
        self._changes = next((b for b in stiff.bounds.blocks if isinstance(b, Changes)), None)
        self._rates = np.concatenate(
            [np.full(len(b.weights), b is self._changes) for b in stiff.bounds.blocks]
        )

    def predict(self, point: Point) -> Prediction:
        bounds, known = self._bounds, point.iterate.multiplier * ~self._rates
        sides = bounds.excess(point.values + STIFF * per_weight(known, bounds.stiffness))
        gradient = point.control_gradient(point.program, known)
        trial = point.iterate.control - gradient / self._diagonal
        target, free, forces = self._projected(trial)
        known[self._rates] = sides[self._rates] = forces
        at, multiplier = np.flatnonzero(sides), np.zeros(len(known))
        gaps = point.values[at] - np.where(sides[at] > 0, bounds.upper[at], bounds.lower[at])
        multiplier[at] = known[at] + bounds.stiffness[at] * gaps
        return Prediction(multiplier, bounds.stiffness * (multiplier != 0), trial, target, free)

    def search(
        self,
        program: Program,
        point: Point,
        prediction: Prediction,
        system: KKT,
        step: Triple,
        multiplier: Array,
    ) -> float:
        """It maximises the dual function: see ``line_search.py``."""
        force = system.B.transposed_times(step.adjoint)
        force -= point.slopes.on_control((multiplier - point.iterate.multiplier) * ~self._rates)
        slope = point.iterate.control + step.control - prediction.control

        def kinks(length: float) -> float:
            reached = self._projected(prediction.trial + length * force / self._diagonal).control
            return float(force @ (reached - prediction.control - length * slope))

        curvature = dot(system.comm, step.state, system.H @ step.state)
        return exact_length(
            system.comm, max(curvature + dot(system.comm, force, slope), 0), [kinks]
        )

    def _projected(self, trial: Array) -> Projection:
        control = self._control
        if self._changes is None:
            return Projection(*control.prox(trial, control.costs), np.zeros(0))
        return project(trial, self._diagonal, control.lower, control.upper, self._changes)
