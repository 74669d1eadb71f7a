"""The default: the reduced-space method, semismooth Newton or the interior-point method."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pdectl.linear.system import Layout
from pdectl.methods.interior.restoration import with_restoration
from pdectl.methods.newton_cg.descent import lays_out, newton_cg
from pdectl.methods.reduced.scope import has_few_controls
from pdectl.methods.reduced.sqp import reduced_space
from pdectl.methods.run import Method, Outcome, Run, Start
from pdectl.methods.semismooth.moreau_yosida import hasty_newton
from pdectl.methods.semismooth.tied import suits, tied_newton
from pdectl.program import Program
from pdectl.runtime.parallel import anywhere
from pdectl.runtime.plan import Plan


def auto(program: Program, start: Start, run: Run) -> Outcome:
    """Choose the method from the problem and its start. Where one stalls, change to the last."""
    layout = run.states.whole if run.states else None
    if (method := choose_method(program, start, run.plan, layout)) is with_restoration:
        return replace(method(program, start, run), interior=start.interior)
    outcome = method(program, start, run)
    if outcome.status != "not-converged" or run.exhausted or program.control.variation:
        return outcome
    cause = "semismooth Newton cycled or stalled"
    if method in (reduced_space, newton_cg):
        cause, run.basis = f"the {run.plan['method']} method stalled", None
        run.plan.parts, run.plan.levels = {}, []
    run.plan.decide("method", "interior-point", cause)
    run.observer.note(f"{cause[0].upper()}{cause[1:]}; going on with the interior-point method.")
    # If Newton fails from a good guess, it will on the finer meshes too.
    return replace(with_restoration(program, start, run), interior=start.warm)


def choose_method(program: Program, start: Start, plan: Plan, layout: Layout | None) -> Method:
    """The method for a program from this start. It is entered in the plan."""
    free = not (start.interior or plan.parts.keys() - {"method"})
    if program.control.variation:
        plan.decide("method", "newton-cg", "a control has a total variation")
        return newton_cg
    if free and lays_out(program):
        plan.decide("method", "newton-cg", "a field of coefficients is laid out between its bounds")
        return newton_cg
    if free and has_few_controls(program, layout):
        plan.decide(
            "method",
            "reduced-space",
            "each time step has few controls" if program.steps > 1 else "the controls are few",
        )
        return reduced_space
    method, reason = _choice(program, start)
    name = "interior-point" if method is with_restoration else "semismooth-newton"
    plan.decide("method", name, reason)
    return method


def _choice(program: Program, start: Start) -> tuple[Method, str]:
    """The method, and the reason for it."""
    control, comm = program.control, program.comm
    if not control.cost:
        return with_restoration, "a control has no cost"
    if start.barrier or start.interior:
        return with_restoration, "the start was found with it"
    if not (any(block.stiffness for block in control.blocks) or len(program.bounds.blocks) > 1):
        if _suits_penalties(program, start):
            return hasty_newton, "each control has a cost, and the bounds act node by node"
        return with_restoration, "exact state bounds and control bounds may act together"
    if not (program.bounded or anywhere(comm, np.isfinite([control.lower, control.upper]))):
        return hasty_newton, "there are no bounds"
    if suits(program, start):
        return tied_newton, "one nodal source has all the limits"
    return with_restoration, "limits or prices tie the unknowns to each other"


def _suits_penalties(program: Program, start: Start) -> bool:
    """Whether semismooth Newton suits the state bounds.

    It creeps from kink to kink where exact ones and control bounds act together, or may from a
    cold start. But bounds far out of reach it proves so in a few steps.
    """
    control, iterate, comm = program.control, start.iterate, program.comm
    if not program.exact or start.suspect:
        return True
    if not start.warm:
        return not anywhere(comm, np.isfinite(control.lower) | np.isfinite(control.upper))
    active = (iterate.control <= control.lower) | (iterate.control >= control.upper)
    return not (anywhere(comm, active) and anywhere(comm, iterate.multiplier != 0))
