"""The default: the fastest method first, and a more robust one wherever that fails."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pdectl.methods.interior.elastic import elastic
from pdectl.methods.interior.mehrotra import mehrotra
from pdectl.methods.run import Outcome, Run, Start
from pdectl.methods.semismooth.moreau_yosida import hasty_newton, semismooth_newton
from pdectl.parallel import anywhere
from pdectl.program import Program

NEARLY = 1e-4
"""An iterate with this residual is worth finishing."""


def auto(program: Program, start: Start, run: Run) -> Outcome:
    failures: list[Outcome] = []
    for outcome in _attempts(program, start, run):
        if outcome.status != "not-converged":
            # If Newton fails from a good guess, it will on the finer meshes too.
            return replace(outcome, interior=start.interior or (start.warm and bool(failures)))
        failures.append(outcome)
        if run.exhausted:
            break
    return min(failures, key=lambda outcome: run.residual(outcome.point))


def _attempts(program: Program, start: Start, run: Run) -> Iterator[Outcome]:
    cold, note = Start(program.guess), run.observer.note
    if start.suspect and program.exact:
        yield from _growing_penalties(program, run, newton=True)
    newton_first = not (start.barrier or start.interior or _both_bounds_act(program, start))
    if program.control.cost and newton_first:
        yield hasty_newton(program, start, run)
        note("Semismooth Newton cycled or stalled; going on with the interior-point method.")
    if start.warm:
        yield mehrotra(program, start, run)
    interior = mehrotra(program, cold, run)
    yield interior
    near = max(run.residual(interior.point), interior.point.relative_violation) <= NEARLY
    if program.exact and not start.suspect and not near:
        note("The interior-point method found no feasible point; going on with growing penalties.")
        yield from _growing_penalties(program, run, newton=not newton_first)
    note("The interior-point method stalled; going on with proximal semismooth Newton.")
    yield semismooth_newton(program, Start(interior.point.iterate, True) if near else cold, run)


def _growing_penalties(program: Program, run: Run, *, newton: bool) -> Iterator[Outcome]:
    """Where the bounds are far out of reach, Newton proves it in a few steps."""
    if newton and program.control.cost:
        yield hasty_newton(program, Start(program.guess), run)
    yield elastic(program, Start(program.guess), run)


def _both_bounds_act(program: Program, start: Start) -> bool:
    """Whether exact state bounds and control bounds act together, or may from a cold start.

    Newton then creeps from kink to kink, and its systems are the hardest that there are.
    """
    control, iterate, comm = program.control, start.iterate, program.comm
    if not program.exact:
        return False
    if not start.warm:
        return anywhere(comm, np.isfinite(control.lower) | np.isfinite(control.upper))
    active = (iterate.control <= control.lower) | (iterate.control >= control.upper)
    return anywhere(comm, active) and anywhere(comm, iterate.multiplier != 0)
