"""The answers' keys of the summary."""

from __future__ import annotations

from typing import Any

import numpy as np

from pdectl.assess.real_part.check import Check
from pdectl.assess.real_part.response import Response
from pdectl.discrete.discretize import Discretization
from pdectl.program import Iterate
from pdectl.results.answers.balance import balance, contact_flows
from pdectl.results.answers.controls import controls
from pdectl.results.answers.limits import limits
from pdectl.results.answers.misfit import misfit
from pdectl.results.answers.subjects import Subjects
from pdectl.runtime.parallel import joined, largest


def answers(
    response: Response, subjects: Subjects, check: Check | None, *, optimal: bool
) -> dict[str, Any]:
    """Only an optimum has prices. Collective."""
    discretization, iterate, plain = response.discretization, response.iterate, response.plain
    with np.errstate(all="ignore"):  # The best iterate of a failed run may overflow.
        bounds, quantities = limits(response), response.quantities
        balances = {n: balance(discretization, plain, x) for n, x in subjects.ledgers.items()}
        return {
            "axisymmetric": discretization.domain.axisymmetric,
            "units": subjects.units,
            "field_units": subjects.field_units,
            "misfit": [misfit(discretization, plain, term) for term in subjects.terms],
            "controls": controls(discretization, iterate, subjects.controls),
            "quantities": quantities,
            "goals": _goals(discretization, iterate, quantities),
            "balance": balances.pop("state", None),
            "balances": balances,
            "contacts": contact_flows(discretization, plain),
            "prices": {limit.name: limit.price for limit in bounds if optimal},
            "limits": {limit.name: limit.figures(check, optimal=optimal) for limit in bounds},
            "verified": check and check.figures(),
        }


def _goals(
    discretization: Discretization, iterate: Iterate, quantities: dict[str, Any]
) -> list[dict[str, Any]]:
    """Of a curve, a goal takes the last value or the integral."""
    found, comm, time = [], discretization.domain.comm, discretization.problem.time
    for goal, aim in discretization.composition.goals:
        entry: dict[str, Any] = {"quantity": goal.quantity, "weight": goal.weight}
        curve = quantities[goal.quantity]
        values = aim.measured.values(iterate.state, iterate.control) if aim else None
        if aim is not None and aim.targets is not None:
            entry["miss"] = largest(comm, np.abs(values - aim.targets), 0.0)
        if goal.at_end:
            entry["at"] = "end"
        elif time and isinstance(curve, list) and "miss" not in entry:
            # Crank–Nicolson integrates a sum at the midpoints, which the curve may not have.
            steps = curve[1:] if values is None else joined(comm, values)
            entry["integral"] = float(time.durations @ steps)
        found.append(entry)
    return found
