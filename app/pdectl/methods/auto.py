"""The default: the fastest method first, and a more robust one wherever that fails."""

from __future__ import annotations

from collections.abc import Iterator

from pdectl.methods.elastic import elastic
from pdectl.methods.interior_point import interior_point
from pdectl.methods.run import Outcome, Run, Start
from pdectl.methods.semismooth_newton import semismooth_newton
from pdectl.program import Program


def auto(program: Program, start: Start, run: Run) -> Outcome:
    failures = []
    for outcome in _attempts(program, start, run):
        if outcome.status != "not-converged":
            return outcome
        failures.append(outcome)
        if run.exhausted:
            break
    return min(failures, key=lambda outcome: run.residual(outcome.point))


def _attempts(program: Program, start: Start, run: Run) -> Iterator[Outcome]:
    cold, note = Start(program.guess), run.observer.note
    if start.suspect and program.exact:
        yield elastic(program, cold, run)
    if program.control.cost and not start.barrier:
        yield semismooth_newton(program, start, run, recover=False)
        note("Semismooth Newton cycled or stalled; going on with the interior-point method.")
    interior = interior_point(program, start if start.barrier else cold, run)
    yield interior
    if program.exact and not start.suspect and not run.feasible(interior.point):
        note("The interior-point method found no feasible point; going on with growing penalties.")
        yield elastic(program, cold, run)
    note("The interior-point method stalled; going on with proximal semismooth Newton.")
    near = run.residual(interior.point) < 1e-3
    yield semismooth_newton(program, Start(interior.point.iterate, True) if near else cold, run)
