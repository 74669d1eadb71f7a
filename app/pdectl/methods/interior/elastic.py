"""The last resort for exact state bounds: penalty problems, which always have a solution.

As γ grows they either meet the bounds, or settle on the least violation that is possible.
"""

from __future__ import annotations

from pdectl.methods.certificates.infeasibility import certifies_infeasibility
from pdectl.methods.certificates.optimality import Point
from pdectl.methods.interior.mehrotra import mehrotra
from pdectl.methods.run import Outcome, Run, Start
from pdectl.methods.scales import first_gamma
from pdectl.program import Program


def elastic(program: Program, start: Start, run: Run) -> Outcome:
    earlier, point = None, Point(program, start.iterate)
    gamma = first_gamma(point)
    for _ in range(5):
        if run.exhausted:
            break
        gamma *= 1e4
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
