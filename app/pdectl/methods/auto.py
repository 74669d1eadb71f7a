"""The default: the fastest method first, and a more robust one wherever that fails."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from pdectl.methods.elastic import elastic
from pdectl.methods.mehrotra import mehrotra
from pdectl.methods.run import Outcome, Run, Start
from pdectl.methods.semismooth_newton import hasty_newton, semismooth_newton
from pdectl.program import Program

NEARLY = 1e-4
"""An iterate with this residual is worth finishing."""


def auto(program: Program, start: Start, run: Run) -> Outcome:
    failures: list[Outcome] = []
    for outcome in _attempts(program, start, run):
        if outcome.status != "not-converged":
            # Where Newton fails in spite of a good guess, or between two kinds of bound, it will
            # on the finer meshes too.
            hard = bool(failures) and (start.warm or (program.exact and program.control_bounded))
            return replace(outcome, interior=start.interior or hard)
        failures.append(outcome)
        if run.exhausted:
            break
    return min(failures, key=lambda outcome: run.residual(outcome.point))


def _attempts(program: Program, start: Start, run: Run) -> Iterator[Outcome]:
    cold, note = Start(program.guess), run.observer.note
    if start.suspect and program.exact:
        yield elastic(program, cold, run)
    if program.control.cost and not (start.barrier or start.interior):
        yield hasty_newton(program, start, run)
        note("Semismooth Newton cycled or stalled; going on with the interior-point method.")
    if start.warm:
        yield mehrotra(program, start, run)
    interior = mehrotra(program, cold, run)
    yield interior
    near = (
        max(
            run.residual(interior.point),
            interior.point.violation * program.exact / (interior.point.spread or 1.0),
        )
        <= NEARLY
    )
    if program.exact and not start.suspect and not near:
        note("The interior-point method found no feasible point; going on with growing penalties.")
        yield elastic(program, cold, run)
    note("The interior-point method stalled; going on with proximal semismooth Newton.")
    yield semismooth_newton(program, Start(interior.point.iterate, True) if near else cold, run)
