"""The default: semismooth Newton where it is the faster, or else the interior-point method."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pdectl.methods.interior.restoration import with_restoration
from pdectl.methods.run import Outcome, Run, Start
from pdectl.methods.semismooth.moreau_yosida import hasty_newton
from pdectl.parallel import anywhere
from pdectl.program import Program


def auto(program: Program, start: Start, run: Run) -> Outcome:
    if not _suits_newton(program, start):
        return replace(with_restoration(program, start, run), interior=start.interior)
    outcome = hasty_newton(program, start, run)
    if outcome.status != "not-converged" or run.exhausted:
        return outcome
    run.observer.note(
        "Semismooth Newton cycled or stalled; going on with the interior-point method."
    )
    # If Newton fails from a good guess, it will on the finer meshes too.
    return replace(with_restoration(program, start, run), interior=start.warm)


def _suits_newton(program: Program, start: Start) -> bool:
    """Not where exact state bounds and control bounds act together, or may from a cold start.

    Newton then creeps from kink to kink. But bounds far out of reach it proves so in a few steps.
    """
    control, iterate, comm = program.control, start.iterate, program.comm
    if not control.cost or start.barrier or start.interior:
        return False
    if any(block.stiffness for block in control.blocks) or len(program.bounds.blocks) > 1:
        # Under a price on a derivative, or rows that tie controls, active sets move a node a step.
        return not (
            program.bounded
            or anywhere(comm, np.isfinite(control.lower) | np.isfinite(control.upper))
        )
    if not program.exact or start.suspect:
        return True
    if not start.warm:
        return not anywhere(comm, np.isfinite(control.lower) | np.isfinite(control.upper))
    active = (iterate.control <= control.lower) | (iterate.control >= control.upper)
    return not (anywhere(comm, active) and anywhere(comm, iterate.multiplier != 0))
