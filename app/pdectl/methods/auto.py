"""The default: semismooth Newton where it is the faster, or else the interior-point method."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pdectl.methods.interior.restoration import with_restoration
from pdectl.methods.run import Method, Outcome, Run, Start
from pdectl.methods.semismooth.moreau_yosida import hasty_newton
from pdectl.methods.semismooth.tied import suits, tied_newton
from pdectl.program import Program
from pdectl.runtime.parallel import anywhere


def auto(program: Program, start: Start, run: Run) -> Outcome:
    if (newton := _newton(program, start)) is None:
        return replace(with_restoration(program, start, run), interior=start.interior)
    outcome = newton(program, start, run)
    if outcome.status != "not-converged" or run.exhausted:
        return outcome
    run.observer.note(
        "Semismooth Newton cycled or stalled; going on with the interior-point method."
    )
    # If Newton fails from a good guess, it will on the finer meshes too.
    return replace(with_restoration(program, start, run), interior=start.warm)


def _newton(program: Program, start: Start) -> Method | None:
    control, comm = program.control, program.comm
    if not control.cost or start.barrier or start.interior:
        return None
    if not (any(block.stiffness for block in control.blocks) or len(program.bounds.blocks) > 1):
        return hasty_newton if _suits_penalties(program, start) else None
    if not (program.bounded or anywhere(comm, np.isfinite([control.lower, control.upper]))):
        return hasty_newton
    return tied_newton if suits(program, start) else None


def _suits_penalties(program: Program, start: Start) -> bool:
    """Not where exact state bounds and control bounds act together, or may from a cold start.

    Newton then creeps from kink to kink. But bounds far out of reach it proves so in a few steps.
    """
    control, iterate, comm = program.control, start.iterate, program.comm
    if not program.exact or start.suspect:
        return True
    if not start.warm:
        return not anywhere(comm, np.isfinite(control.lower) | np.isfinite(control.upper))
    active = (iterate.control <= control.lower) | (iterate.control >= control.upper)
    return not (anywhere(comm, active) and anywhere(comm, iterate.multiplier != 0))
