"""The bounds that cannot hold together, at the least violation of an infeasible problem."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from itertools import product

import numpy as np

from pdectl.assess.real_part.response import Response
from pdectl.config.cases import SAMPLE
from pdectl.discrete.limits.limit import SIDES, Limit
from pdectl.runtime.parallel import Array, Comm, largest, norm1, total

SHARE = 1e-3
"""Of the largest force. The objective's own pull on a bound is far below it."""


def conflicting(cases: Sequence[Response]) -> list[str]:
    """None where only one control and unnamed state bounds could be the cause. Collective."""
    first, comm = cases[0].discretization, cases[0].comm
    stated = {name for limit in first.composition.limits for name in limit.stated}
    if len(cases) == len(first.controls.fields) == 1 and stated == {"state"}:
        return []
    forces: dict[str, float] = defaultdict(float)
    for response in cases:
        own, bounds = response.discretization, response.discretization.program.bounds
        where = f" in {case}" if (case := own.problem.case) and case[0] != SAMPLE else ""
        parts = bounds.split(response.iterate.multiplier * bounds.exact)
        for limit, part in zip(own.composition.limits, parts, strict=True):
            for name, (k, (side, sign)) in product(limit.stated, enumerate(SIDES)):
                pressing = np.maximum(sign * part, 0)[limit.holds(name, k)]
                forces[f"`{name}.{side}`{where}"] += total(comm, pressing)
    names = [name for name, force in forces.items() if force > SHARE * max(forces.values())]
    pull = cases[0].control_force
    size = sum(norm1(comm, case.point.control_force) for case in cases) + norm1(comm, pull)
    for field, _, part in first.each_control(pull):
        pressed = (
            side for side, sign in SIDES if total(comm, np.maximum(sign * part, 0)) > SHARE * size
        )
        names += [f"`{field.name}.{side}`" for side in pressed]
    return names


def missed_by(comm: Comm, limit: Limit, excess: Array) -> str:
    name = next(iter(limit.stated), "objective")
    above, below = (largest(comm, sign * excess / limit.scale, 0.0) for sign in (1, -1))
    side, size = ("upper", above) if above > below else ("lower", below)
    return f"`{name}` misses its {side} bound by {size:.6g}."
