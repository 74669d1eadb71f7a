"""The answers' keys of the summary."""

from __future__ import annotations

from typing import Any

import numpy as np

from pdectl.discrete.discretize import Discretization
from pdectl.discrete.quantities.report import value_of
from pdectl.parallel import largest
from pdectl.program import Iterate
from pdectl.results.answers.balance import balance
from pdectl.results.answers.controls import controls
from pdectl.results.answers.limits import limits
from pdectl.results.answers.misfit import misfit
from pdectl.results.answers.subjects import Subjects


def answers(
    discretization: Discretization, iterate: Iterate, subjects: Subjects, *, optimal: bool
) -> dict[str, Any]:
    """Only an optimum has prices. Collective."""
    with np.errstate(all="ignore"):  # The last iterate of a failed run may overflow.
        bounds, plain = limits(discretization, iterate), discretization.plain(iterate)
        quantities = discretization.problem.quantities.items()
        return {
            "axisymmetric": discretization.domain.axisymmetric,
            "units": subjects.units,
            "misfit": [misfit(discretization, plain, term) for term in subjects.terms],
            "controls": controls(discretization, iterate, subjects.controls),
            "quantities": {name: value_of(discretization, x, plain) for name, x in quantities},
            "goals": _goals(discretization, iterate),
            "balance": subjects.ledger and balance(discretization, plain, subjects.ledger),
            "prices": {limit.name: limit.price for limit in bounds if optimal},
            "limits": {limit.name: limit.figures(optimal=optimal) for limit in bounds},
        }


def _goals(discretization: Discretization, iterate: Iterate) -> list[dict[str, Any]]:
    found = []
    for goal, aim in discretization.composition.goals:
        entry: dict[str, Any] = {"quantity": goal.quantity, "weight": goal.weight}
        if aim is not None and aim.targets is not None:
            misses = aim.measured.values(iterate.state, iterate.control) - aim.targets
            entry["miss"] = largest(discretization.domain.comm, np.abs(misses), 0.0)
        found.append(entry)
    return found
