"""Bounds on a control's change from step to step."""

from __future__ import annotations

from functools import partial

import numpy as np

from pdectl.algebra.matrix import picking
from pdectl.algebra.spacetime import SpaceTime, Steps, Term
from pdectl.algebra.stencil import DIFFERENCE
from pdectl.discrete.base import DiscreteProblem
from pdectl.discrete.bounds import bounds_of
from pdectl.discrete.controls.field import ControlField
from pdectl.discrete.controls.packing import Packing
from pdectl.discrete.controls.prices import intervals, rate_start
from pdectl.discrete.limits.limit import Limit
from pdectl.discrete.scales import Scales
from pdectl.program import Changes, Constraint, Rows, Slopes
from pdectl.runtime.parallel import anywhere, total


def rate_limit(
    discretization: DiscreteProblem, field: ControlField, packing: Packing, scales: Scales
) -> Limit | None:
    rate, time, controls = field.stated.rate, discretization.problem.time, discretization.controls
    if rate is None or time is None:
        return None
    domain, comm, steps = discretization.domain, discretization.domain.comm, time.steps
    key = (*field.stated.key, "rate")
    limits = partial(bounds_of, domain, field.space, field.regions, rate.bounds, key)
    lower, upper = discretization.data(lambda: np.array(limits()), "control", rate.bounds)
    if rate.start is None and not time.periodic:
        lower[::steps], upper[::steps] = -np.inf, np.inf
    if not anywhere(comm, bounded := np.isfinite(lower) | np.isfinite(upper)):
        return None

    factor = scales.gain / packing.units[controls.fields.index(field)]
    scale, start = np.tile(factor * intervals(time), field.space.size), np.zeros(len(lower))
    start[::steps] = factor * rate_start(discretization, field)
    weights = discretization.integrated(field.weights) * bounded
    weights *= scales.volume / total(comm, weights)
    rows = weights, scale * lower + start, scale * upper + start, None
    block: Constraint = Changes(*rows, comm, steps, factor)
    if len(controls.fields) > 1 or not packing.plain or time.periodic:
        own = picking(comm, dict(controls.parts(np.arange(controls.size)))[field], controls.size)
        term = Term(Steps((own,) * steps), DIFFERENCE.scaled(factor).closed(time.periodic))
        changes = packing.columns(SpaceTime(comm, (own.rows, own.columns), [term]).assembled)
        block = Rows(*rows, Slopes(None, changes, (len(scales.probe), packing.size), few=False))
    name, stated = f"rate/{field.name}", {f"{field.name}.rate": (lower, upper)}
    return Limit(block, name, "rate", stated, field, steps, scale=scale, offset=start)
