"""The value of a quantity; with time, a list along the times unless it is one number."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pdectl.discrete.discretize import Discretization
from pdectl.discrete.quantities.series import Series
from pdectl.program import Iterate
from pdectl.runtime.parallel import maxima


def value_of(discretization: Discretization, series: Series, plain: Iterate) -> float | list[float]:
    """Collective."""
    quantity, comm = series.quantity, discretization.domain.comm
    lines = series.values(plain.state, plain.control).reshape(-1, len(series.times))
    curve = discretization.problem.time is not None and not (quantity.at_end or quantity.over_time)
    if curve:
        first = lines[:, 0]
        if not series.running:
            start = next(discretization.frames(replace(plain, multiplier=plain.state)))
            discretization.unknowns.assign(start.state, start.control)
            first = series.reading.value(start.state, start.control)
        lines = np.column_stack([first, lines])
    sign = -1.0 if quantity.kind == "min" else 1.0
    values = maxima(comm, (sign * lines).max(axis=0, initial=-np.inf))
    if curve:
        return [float(sign * value) for value in values]
    return float(sign * (values.max() if quantity.over_time else values[-1]))
