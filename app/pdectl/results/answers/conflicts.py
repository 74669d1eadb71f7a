"""The bounds that cannot hold together, at the least violation of an infeasible problem."""

from __future__ import annotations

from collections import defaultdict
from itertools import product

import numpy as np

from pdectl.discrete.discretize import Discretization
from pdectl.discrete.limits.limit import SIDES, Limit
from pdectl.methods.certificates.optimality import Point
from pdectl.results.answers.limits import control_force
from pdectl.runtime.parallel import Array, Comm, largest, norm1, total

SHARE = 1e-3
"""Of the largest force. The objective's own pull on a bound is far below it."""


def conflicting(discretization: Discretization, point: Point) -> list[str]:
    """None where only one control and unnamed state bounds could be the cause. Collective."""
    program, iterate, comm = point.program, point.iterate, point.comm
    limits, fields = discretization.composition.limits, discretization.controls.fields
    if len(fields) == 1 and {name for limit in limits for name in limit.stated} == {"state"}:
        return []
    forces: dict[str, float] = defaultdict(float)
    for limit, part in zip(
        limits, program.bounds.split(iterate.multiplier * program.bounds.exact), strict=True
    ):
        for name, (k, (side, sign)) in product(limit.stated, enumerate(SIDES)):
            own = np.maximum(sign * part, 0)[limit.holds(name, k)]
            forces[f"{name}.{side}"] += total(comm, own)
    names = [name for name, force in forces.items() if force > SHARE * max(forces.values())]

    pull = control_force(point)
    size = norm1(comm, point.control_force) + norm1(comm, pull)
    for field, _, part in discretization.each_control(pull):
        pressed = (
            side for side, sign in SIDES if total(comm, np.maximum(sign * part, 0)) > SHARE * size
        )
        names += [f"{field.name}.{side}" for side in pressed]
    return [f"`{name}`" for name in names]


def missed_by(comm: Comm, limit: Limit, excess: Array) -> str:
    name = next(iter(limit.stated), "objective")
    above, below = (largest(comm, sign * excess / limit.scale, 0.0) for sign in (1, -1))
    side, size = ("upper", above) if above > below else ("lower", below)
    return f"`{name}` misses its {side} bound by {size:.6g}."
