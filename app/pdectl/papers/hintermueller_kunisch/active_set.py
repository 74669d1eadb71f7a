"""The primal-dual active-set strategy (Hintermüller and Kunisch, sections 5.1.1 and 5.2.2).

Its steps hold the active bounds exactly. Sets of states and controls that cannot be held together
make it cycle, whatever the cost. The safeguard then holds the states by a penalty, which it raises
until the sets stay, and tries the exact bounds again from there.
"""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import Field

from pdectl.methods.certificates.optimality import Point
from pdectl.methods.run import Outcome, Run, Start
from pdectl.methods.scales import first_gamma
from pdectl.papers.hintermueller_kunisch.giving_up import give_up
from pdectl.papers.hintermueller_kunisch.set_iteration import RETURNS, Cycles, SetIteration
from pdectl.papers.hintermueller_kunisch.set_step import (
    MIXED_PIN,
    PIN,
    admissible,
    fingerprint,
    full_set,
    own_stiffness,
    predicted_set,
    require_cost,
    step_on_sets,
)
from pdectl.program import Program

# Programs import the parts of a step from here too.
__all__ = [
    "MIXED_PIN", "NAME", "PIN", "RETURNS", "Cycles", "active_set", "admissible", "fingerprint",
    "own_stiffness", "predicted_set", "require_cost", "step_on_sets",
]  # fmt: skip

NAME = "active-set"
TRIES = 3
"""After so many failed steps, the safeguard keeps its penalty to the end."""


def active_set(
    program: Program,
    start: Start,
    run: Run,
    *,
    first_set: Literal["full", "empty"] = "full",
    linear_tolerance: Annotated[float, Field(gt=0, lt=1)] = 1e-8,
    safeguard: bool = True,
) -> Outcome:
    """``first_set`` is that of a pure state bound on a cold start."""
    require_cost(program, NAME)
    first = Point(program, start.iterate)
    steps = SetIteration(NAME, first, run, linear_tolerance, safeguard=safeguard)
    full = (
        first_set == "full" and program.exact and not start.warm and not program.bounds.by_control
    )
    gamma, soft = first_gamma(first) if program.exact else 0.0, False
    earlier, earlier_sets = None, None
    while not run.accepts(result := admissible(steps.point)):
        if run.exhausted:
            return Outcome(result, "not-converged")
        present = program.penalized(gamma) if soft else program
        sides, full = full_set(first) if full else predicted_set(present, steps.point), False
        if not steps.step(present, sides):
            if not steps.retreat(raise_cost=soft or not program.exact):
                return give_up(result, run, steps.trouble)
            soft = program.exact
        elif (soft or steps.proximal) and steps.solved:
            if not steps.proximal:
                if steps.infeasible_since(earlier):
                    return Outcome(steps.point, "infeasible")
                gamma, soft = 10 * gamma, steps.sets != earlier_sets or steps.failures >= TRIES
                earlier, earlier_sets = steps.point, steps.sets
            steps.settle()
    return Outcome(result, "converged")
