"""What a verdict on the discrete problem means for the real one."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pdectl.assess.scrutiny import scrutinize
from pdectl.discrete.discretize import Discretization
from pdectl.discrete.ensemble import Ensemble
from pdectl.discrete.trajectory import Trajectory
from pdectl.program import Constraints, Iterate
from pdectl.results.verdict import Verdict
from pdectl.runtime import doubts
from pdectl.runtime.parallel import largest

DISCRETE = ("stabilization", "undershoot", "unresolved-data", "oscillation")
"""The warnings whose cause can make a feasible problem infeasible."""


def with_caveats(ensemble: Ensemble, verdict: Verdict, *, optimized: bool) -> Verdict:
    """It raises the warnings too. Collective."""
    iterate, status, message = verdict.iterate, verdict.status, verdict.message
    solved = status != "not-converged" and iterate is not ensemble.program.guess
    if optimized:
        iterate = ensemble.settled(iterate)
    scrutinize(ensemble, iterate, solved=solved, bounded=optimized)
    discretization, breaches = (
        ensemble.first,
        (x.equation.positivity.breach for x in ensemble.members),
    )
    codes = {warning["code"] for warning in doubts.gathered(discretization.domain.comm)}
    if status != "converged" and (breach := next(filter(None, breaches), None)):
        message += (
            f" Some steps led to a state at which {breach}, and were cut short:"
            " what is asked may lie beyond the range in which the equation makes sense."
        )
    rings = map(_only_rings, ensemble.members, ensemble.split(verdict.iterate))
    if status == "infeasible" and solved and any(rings):
        status = "not-converged"
        message = (
            "The state leaves its bounds only because Crank–Nicolson swings about a sudden change."
            " Use `time.scheme: bdf2` or `backward-euler`."
        )
    elif status == "infeasible" and solved and (causes := [c for c in DISCRETE if c in codes]):
        message += f" This may come from the discretisation: see the warning `{causes[0]}`."
    return replace(verdict, iterate=iterate, status=status, message=message)


def _only_rings(discretization: Discretization, iterate: Iterate) -> bool:
    """Whether the state zigzags, and the steps' means keep the bounds that their ends miss."""
    if not isinstance(discretization, Trajectory) or discretization.time.implicitness == 1:
        return False
    comm, bounds = discretization.domain.comm, Constraints([discretization.stated_bounds])
    lines = iterate.state.reshape(-1, discretization.steps)
    means = discretization.mean(
        lines,
        discretization.initial(discretization.plain(iterate).control, iterate.state),
    ).ravel()
    ends, middles = (largest(comm, np.abs(bounds.excess(y)), 0.0) for y in (lines.ravel(), means))
    swings = any(warning["code"] == "oscillation" for warning in doubts.gathered(comm))
    return swings and middles < 0.01 * ends
