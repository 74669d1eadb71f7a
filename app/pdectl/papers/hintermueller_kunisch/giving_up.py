"""How a method from the papers ends when it finds no optimum."""

from __future__ import annotations

from pdectl.methods.certificates.optimality import Point
from pdectl.methods.interior.restoration import restoration
from pdectl.methods.run import Outcome, Run


def give_up(point: Point, run: Run, why: str, gamma: float | None = None) -> Outcome:
    """Growing penalties may prove the problem infeasible. An optimum that they find is not used."""
    program = point.program
    if not run.exhausted:
        run.observer.note(why)
        if program.exact:
            run.observer.note("Testing by growing penalties whether the bounds can be met at all.")
            found = restoration(Point(program, program.cold), run)
            if isinstance(found, Outcome) and found.status == "infeasible":
                return found
    return Outcome(point, "not-converged", gamma)
