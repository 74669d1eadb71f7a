"""Inexact path-following for the Moreau–Yosida problems (Hintermüller and Kunisch, section 5.2.1).

Active-set steps for one γ go on until the iterate is within τ / γʳ of the path. Then γ grows by
(5.16), but no further than a model of the value function deserves trust (5.17).

The paper's formulas assume data of size one. Here γ, the state and the residuals are measured in
the problem's own units, so the same constants serve any problem.
"""

from __future__ import annotations

from typing import Annotated

import numpy as np
from pydantic import Field

from pdectl.methods.certificates.equations import ratio
from pdectl.methods.certificates.optimality import Point
from pdectl.methods.run import Outcome, Run, Start
from pdectl.methods.scales import first_gamma
from pdectl.papers.hintermueller_kunisch.giving_up import give_up
from pdectl.papers.hintermueller_kunisch.set_iteration import SetIteration
from pdectl.papers.hintermueller_kunisch.set_step import admissible, predicted_set, require_cost
from pdectl.papers.hintermueller_kunisch.value_model import Sample, ValueModel
from pdectl.program import Program
from pdectl.runtime.parallel import Array, largest, norm1, total

NAME = "path-following"
TAU_1, TAU_3, Q = 10.0, 0.99, 1.25
"""The paper's constants in (5.16) and (5.17)."""
STEEPEST = 1e20
"""Bounds that γ does not enforce at this multiple of its first scale cannot be met."""
NARROWER = 1e-3
"""Of the neighbourhood, once the safeguard is on."""

type Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]


def path_following(
    program: Program,
    start: Start,
    run: Run,
    *,
    gamma: Positive | None = None,
    shift: Annotated[float, Field(ge=0, allow_inf_nan=False)] = 0.0,
    radius: Positive = 1.0,
    exponent: Annotated[float, Field(gt=0, le=1)] = 0.2,
    growth: Annotated[float, Field(gt=1, le=TAU_1)] = TAU_1,
    linear_tolerance: Annotated[float, Field(gt=0, lt=1)] = 1e-8,
    safeguard: bool = True,
) -> Outcome:
    """The options are the paper's γ₀, λ̄, τ, r and τ₂.

    Its τ = 100 is for absolute residuals. It lists τ₂ = 1.01, but argues that γ grows by τ₁ at
    least, and only then is the number of values of γ as small as it prints.
    """
    require_cost(program, NAME)
    point, bounds = Point(program, start.iterate), program.bounds
    unit = first_gamma(point) if program.bounded else 1.0
    limit = bounds.penalty or np.inf
    gamma = min(start.gamma or gamma or unit, limit)
    # A stated penalty has no shift, and between two bounds a shift would have no side.
    side = np.isfinite(bounds.upper).astype(float) - np.isfinite(bounds.lower)
    forces = shift * side * bounds.weights if shift and program.exact else None
    samples: list[Sample] = []
    proof: Outcome | None = None  # of infeasibility; it counts once the path has broken off
    steps, earlier = SetIteration(NAME, point, run, linear_tolerance, safeguard=safeguard), None
    relaxed = program.penalized(gamma, forces) if program.bounded else program
    while not run.accepts(result := admissible(steps.point)):
        if run.exhausted or gamma > STEEPEST * unit:
            return proof or give_up(result, run, "The path could not be followed further.", gamma)
        # By the γ that the iterate belongs to: with a shift, a larger one would empty the set.
        sides = predicted_set(relaxed, steps.point)
        relaxed = program.penalized(gamma, forces) if program.bounded else program
        if not steps.step(relaxed, sides):
            if proof or not steps.retreat():
                return proof or give_up(result, run, steps.trouble, gamma)
            continue
        if steps.proximal or steps.on_model:
            if steps.solved:
                steps.settle()
            continue

        point, reach = steps.point, radius * NARROWER if steps.guarded else radius
        missed = _missed(point, sides, run) if program.exact else program.bounded * limit / gamma
        if missed > 1 and distance(relaxed, point) <= reach / (gamma / unit) ** exponent:
            samples.append(_visit(relaxed, point, run))
            if steps.infeasible_since(earlier):
                proof = Outcome(point, "infeasible", gamma)
            elif proof and point.violation < 0.9 * proof.point.violation:
                proof = None
            # A γ far above what the bounds need would only make the systems harder.
            wanted = min(_candidate(point, sides, gamma, unit), TAU_1 * missed * gamma)
            wanted = safeguarded(wanted, samples, exponent, growth, shifted=forces is not None)
            gamma, earlier = min(TAU_1 * gamma if steps.guarded else wanted, limit), point
            steps.settle()
    if not program.bounded:
        return Outcome(result, "converged")
    gamma = relaxed.bounds.penalty or gamma  # it may have grown since the last step
    if not samples or samples[-1].gamma != gamma:
        _visit(relaxed, result, run)
    return Outcome(result, "converged", gamma)


def distance(program: Program, point: Point) -> float:
    """From the path: the largest of the residuals of the penalised problem.

    The multiplier's is taken in the norm of measures, which bounds the paper's dual norm.
    """
    miss = norm1(point.comm, point.iterate.multiplier - program.bounds.force(point.values))
    return max(point.residual(program, 0.0), ratio(miss, point.adjoint_size))


def safeguarded(
    wanted: float, samples: list[Sample], exponent: float, growth: float, *, shifted: bool
) -> float:
    """Lower γ until the model's bend is less than the last change of the value (5.17)."""
    last = samples[-1]
    if len(samples) == 1:
        return wanted
    model = ValueModel.fit(last, samples[0], exponent, shifted=shifted)
    allowed = TAU_3 * abs(last.value - samples[-2].value)
    # Where rounding hides the change of the value, it says nothing against any γ.
    allowed = max(allowed, 1e-12 * abs(last.value))
    least = growth * last.gamma
    while wanted > least and model.bend(wanted) > allowed:
        wanted = last.gamma * (wanted / last.gamma) ** 0.9
    return max(wanted, least)


def _candidate(point: Point, sides: Array, gamma: float, unit: float) -> float:
    """(5.16). ``sides`` is the active set that the iterate was computed on."""
    bounds, comm = point.program.bounds, point.comm
    outside = np.abs(bounds.excess(point.values))
    inside = np.maximum(-sides * _overshoot(point, sides), 0)
    size = total(comm, bounds.weights) * max(point.misfit, point.spread) or 1.0
    feasibility = total(comm, bounds.weights * outside) / size
    complementarity = total(comm, bounds.weights * np.where(sides == 0, outside, inside)) / size
    if min(feasibility, complementarity) == 0:
        return TAU_1 * gamma
    floor = unit / max(feasibility, complementarity) ** Q
    return float(max(gamma * max(TAU_1, feasibility / complementarity), floor))


def _missed(point: Point, sides: Array, run: Run) -> float:
    """How far the active states are from their bounds, in units of what is allowed."""
    gap = max(largest(point.comm, np.abs(_overshoot(point, sides)), 0.0), point.violation)
    return ratio(gap, run.feasibility * point.spread)


def _overshoot(point: Point, sides: Array) -> Array:
    bounds = point.program.bounds
    return np.where(sides == 0, 0.0, point.values - np.where(sides > 0, bounds.upper, bounds.lower))


def _visit(program: Program, point: Point, run: Run) -> Sample:
    sample = Sample.at(program, point)
    run.path.append({"gamma": sample.gamma, "value": sample.value, "violation": point.violation})
    return sample
