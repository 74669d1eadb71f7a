"""What each of several cases makes of the controls."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pdectl.assess.real_part.response import Response
from pdectl.discrete.ensemble import Ensemble
from pdectl.discrete.limits.quantity import SIDES
from pdectl.methods.certificates.optimality import Point
from pdectl.problem import Quantity
from pdectl.program import Iterate


def responses(ensemble: Ensemble, iterate: Iterate) -> list[Response]:
    """One for each case. Its adjoint and its forces are those of the whole objective."""
    if ensemble.names == [None]:
        return [Response(ensemble.first, iterate)]
    program = ensemble.program
    forces = ensemble.forces(-Point(program, iterate).control_gradient(program, iterate.multiplier))
    found = []
    for member, own, share, force in zip(
        ensemble.members, ensemble.split(iterate), ensemble.shares, forces, strict=True
    ):
        own = replace(own, adjoint=share * own.adjoint, multiplier=share * own.multiplier)
        found.append(response := Response(member, own))
        response.control_force = force
    return pool(ensemble, found)


def pool(ensemble: Ensemble, found: list[Response]) -> list[Response]:
    """Tell each case of the quantities that have one value for all."""
    quantities = {n: x for each in ensemble.members for n, x in each.problem.quantities.items()}
    pooled: dict[str, Any] = {}
    # The `value`s come last, as they may hold the others.
    for name in sorted(quantities, key=lambda name: quantities[name].kind == "value"):
        if quantities[name].pooled:
            pooled[name] = _pooled(name, quantities[name], ensemble, found)
            for response in found:
                response.pooled = pooled
                vars(response).pop("quantities", None)
    return found


def _pooled(name: str, quantity: Quantity, ensemble: Ensemble, cases: Sequence[Response]) -> Any:
    counted = [
        k
        for k, response in enumerate(cases)
        if name in response.quantities and quantity.case in (None, ensemble.names[k])
    ]
    values = np.array([cases[k].quantities[name] for k in counted])
    if side := SIDES.get(quantity.kind):
        return (side * np.max(side * values, axis=0)).tolist()
    return np.average(values, 0, np.take(ensemble.shares, counted)).tolist()
