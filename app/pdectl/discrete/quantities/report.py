"""The value of a quantity; with time, a list along the times unless it is one number."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pdectl.algebra.pointwise import Pointwise
from pdectl.discrete.discretize import Discretization
from pdectl.discrete.quantities.series import Series
from pdectl.program import Iterate
from pdectl.runtime.parallel import Array, joined, maxima


def values_of(
    discretization: Discretization,
    series: Mapping[str, Series],
    plain: Iterate,
    pooled: Mapping[str, float | list[float]],
) -> dict[str, float | list[float]]:
    """Of all quantities, with these that are ``pooled`` over the cases. Collective.

    A `value` is computed from the others.
    """
    problem, comm, time = (
        discretization.problem,
        discretization.domain.comm,
        discretization.problem.time,
    )
    found = {
        name: pooled[name] if name in pooled else _read(discretization, each, plain)
        for name, each in series.items()
        if name in pooled or each.quantity.kind != "value"
    }
    if len(found) == len(series):
        return found
    width = discretization.steps + (time is not None)
    numbers = {}
    for field, part in discretization.controls.parts(plain.control, discretization.steps):
        if field.space.kind == "real":
            lines = joined(comm, part).reshape(-1, discretization.steps)
            numbers[field.function] = np.column_stack([lines[:, 0], lines])[:, -width:]
    for name, quantity in problem.quantities.items():
        number = quantity.at_end or quantity.over_time
        if (
            quantity.symbol is not None
            and name in found
            and not (quantity.kind == "rate" and number)
        ):
            numbers[quantity.symbol] = np.broadcast_to(found[name], (1, width))
    for name in series.keys() - found.keys():
        quantity, formula = series[name].quantity, Pointwise(series[name].quantity.of)
        times = np.append(0.0, time.running_times) if time else np.zeros(1)
        curve = np.array(
            [
                formula(partial(_at, numbers, n)).get((), 0.0)
                for n in discretization.clock.through(times)
            ]
        )
        if time and quantity.over_time:
            found[name] = float(time.durations @ curve[1:])
        else:
            found[name] = curve.tolist() if time and not quantity.at_end else float(curve[-1])
    return {name: found[name] for name in series}


def _at(numbers: Mapping[Any, Array], step: int, function: Any, component: int) -> float:
    return float(numbers[function][component, step])


def _at_ends(middles: Array, initial: float) -> Array:
    """Crank–Nicolson's values at the ends of the steps, from their means."""
    signs = (-1.0) ** np.arange(1, middles.shape[1] + 1)
    return np.asarray(signs * (initial + 2 * np.cumsum(signs * middles, axis=1)))


def _read(discretization: Discretization, series: Series, plain: Iterate) -> float | list[float]:
    quantity, comm = series.quantity, discretization.domain.comm
    lines = series.values(plain.state, plain.control).reshape(-1, len(series.times))
    time = discretization.problem.time
    curve = time is not None and not (quantity.at_end or quantity.over_time)
    if curve and time:
        first = lines[:, -time.periodic]
        if quantity.kind == "rate":
            if time.implicitness < 1 and time.periodic:
                lines = (lines + np.roll(lines, -1, axis=1)) / 2
            elif time.implicitness < 1:
                lines = _at_ends(lines, quantity.initial)
            first = lines[:, -1] if time.periodic else np.full(len(lines), quantity.initial)
        elif not series.running:
            start = next(discretization.frames(replace(plain, multiplier=plain.state)))
            discretization.unknowns.assign(start.state, start.control)
            first = series.reading.value(start.state, start.control)
        lines = np.column_stack([first, lines])
    sign = -1.0 if quantity.kind == "min" else 1.0
    values = maxima(comm, (sign * lines).max(axis=0, initial=-np.inf))
    if curve:
        return [float(sign * value) for value in values]
    return float(sign * (values.max() if quantity.over_time else values[-1]))
