"""The interior-point method's second phase, for exact state bounds that stay out of reach.

Penalty problems always have a solution. As γ grows they either meet the bounds, or settle on the
least violation that is possible.
"""

from __future__ import annotations

from pdectl.methods.certificates.infeasibility import certifies_infeasibility
from pdectl.methods.certificates.optimality import Point
from pdectl.methods.interior.mehrotra import mehrotra
from pdectl.methods.run import Outcome, Run, Start
from pdectl.methods.scales import first_gamma
from pdectl.program import Program

GROWTH, STAGES = 1e4, 5
"""Of γ. After as many stages, the objective is lost in the penalty's rounding."""


def with_restoration(program: Program, start: Start, run: Run) -> Outcome:
    outcome = mehrotra(program, start, run)
    if outcome.status == "converged" or not program.exact or run.exhausted:
        return outcome
    run.observer.note("The interior-point method stalled; going on with growing penalties.")
    return restoration(program, run)


def restoration(program: Program, run: Run) -> Outcome:
    start, earlier = Start(program.cold), None
    gamma = first_gamma(point := Point(program, start.iterate))
    for _ in range(STAGES):
        gamma *= GROWTH
        outcome = mehrotra(program.penalized(gamma), start, run)
        if outcome.status != "converged":
            break
        point = Point(program, outcome.point.iterate)
        run.record_path(point, gamma)
        if run.feasible(point):
            return Outcome(point, "converged" if run.accepts(point) else "not-converged", gamma)
        if earlier is not None and certifies_infeasibility(point, earlier):
            return Outcome(point, "infeasible", gamma)
        earlier = point
    return Outcome(point, "not-converged", gamma)
