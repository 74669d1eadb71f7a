"""How far the state is from a target or from sensors, in its own units.

The RMS is weighted as the objective is, and what has no weight counts for nothing.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import ufl
from ufl.algorithms import extract_type

from pdectl.algebra import per_weight
from pdectl.discrete.assembly import Assembler
from pdectl.discrete.discretize import Discretization
from pdectl.discrete.readings import listed
from pdectl.discrete.sensors import read_by, weights_at
from pdectl.discrete.transfer import at_points
from pdectl.geometry.fenics import blank
from pdectl.problem import Sensors
from pdectl.program import Iterate
from pdectl.results.answers.moments import Moment, last_moment, moments
from pdectl.results.answers.subjects import Readings, Target
from pdectl.runtime.parallel import Array, largest, smallest, total
from pdectl_forms.objective import distance
from pdectl_forms.quadrature import has_derivative, with_quadrature

MOST_SENSORS, MOST_CURVES, MOST_READINGS = 1000, 24, 400
"""The summary lists the sensors that fit worst; in time fewer, each with evenly chosen readings."""


def misfit(
    discretization: Discretization,
    iterate: Iterate,
    term: Target | Readings,
    band: Array | None = None,
) -> dict[str, Any]:
    """``band`` has the σ of the fit at each reading."""
    if isinstance(term, Readings):
        own = (
            n
            for n, x in discretization.state_fields.items()
            if (term.sensors.field or [-1])[0] in x.components
        )
        named = {} if (of := next(own, "state")) == "state" else {"of": of}
        return named | _of_readings(discretization, iterate, term, band)
    when = last_moment if term.at_end else moments
    found = (
        {"where": term.where}
        | ({"of": term.of} if term.of else {})
        | _of_target(discretization, term, when(discretization, iterate))
    )
    if discretization.problem.time is None:
        return found | {"target": _target_range(discretization, term)}
    ranges = [_target_range(discretization, term) for _ in when(discretization, iterate)]
    found["target"] = {key: [each[key] for each in ranges] for key in ranges[0]}
    if term.at_end:
        return found | {"at": "end"}
    return found | {"end": _of_target(discretization, term, last_moment(discretization, iterate))}


def _of_target(
    discretization: Discretization, term: Target, steps: Iterable[Moment]
) -> dict[str, Any]:
    domain, problem = discretization.domain, discretization.problem
    measure, miss = term.region.measure(domain.mesh), term.subject - term.value
    form = distance(term.subject, term.value, term.weight, measure)
    squared = Assembler(domain, with_quadrature(form, problem.mass))
    # For a weight that is no formula the vertex rule is exact, and it compiles nothing.
    rule = problem.mass if extract_type(term.weight, ufl.SpatialCoordinate) else "lumped"
    weighed = Assembler(domain, with_quadrature(term.weight * measure, rule))
    nodal = None
    if has_derivative(miss):  # Its mean around each node stands for it.
        nodal = blank(domain.mesh.space(domain.degree))
        space, test = domain.space(nodal.function_space), ufl.TestFunction(nodal.function_space)
        loads = Assembler(domain, with_quadrature(miss * test * measure, "consistent"), space)
        miss, shares = nodal, discretization.weights(space, [term.region])
    sums, plain, worst, worst_of_all = np.zeros(2), np.zeros(2), 0.0, 0.0
    for duration, _, _ in steps:
        sums += duration * np.array([2 * squared.scalar(), weighed.scalar()])
        if nodal is not None:
            nodal.x.array[:] = space.spread(per_weight(loads.vector(), shares))
        every = domain.sample(miss, term.region)
        plain += duration * np.array([every.sites.weights @ every.values**k for k in (2, 0)])
        counted = domain.sample(ufl.conditional(ufl.gt(term.weight, 0), miss, 0), term.region)
        worst = np.abs(counted.values).max(initial=worst)
        worst_of_all = np.abs(every.values).max(initial=worst_of_all)
    weight = float(sums[1])
    if not weight:
        sums, worst = domain.comm.allreduce(plain), worst_of_all
    rms = float(np.sqrt(sums[0] / sums[1]))
    return {"rms": rms, "max": largest(domain.comm, worst), "weight": weight}


def _target_range(discretization: Discretization, term: Target) -> dict[str, float]:
    comm, samples = (
        discretization.domain.comm,
        discretization.domain.sample(term.value, term.region),
    )
    values, weights = samples.values, samples.sites.weights
    mean = total(comm, weights * values) / total(comm, weights)
    return {"min": smallest(comm, values), "mean": mean, "max": largest(comm, values)}


class Fitted(NamedTuple):
    """Each reading of some sensors, with the state there."""

    points: Array
    """The distinct ones."""
    sensor: Array
    times: Array
    weights: Array
    values: Array
    fit: Array
    """These two are (readings, components)."""


def fitted(discretization: Discretization, iterate: Iterate, group: Sensors) -> Fitted:
    """For a plain iterate. Collective."""
    time, states = discretization.problem.time, discretization.states
    points, sensor = np.unique(np.atleast_2d(group.points), axis=0, return_inverse=True)
    read, counting = at_points(states, points.astype(float)), read_by(group, states) > 0
    width = int(counting.sum())

    def seen(series: Iterable[Array]) -> Array:
        """(times, points, components), on every rank."""
        values = states.comm.bcast(np.array([read @ state for state in series]))
        return np.asarray(values.reshape(-1, len(points), states.components)[..., counting])

    values = np.reshape(group.values, (len(sensor), -1)).astype(float)[:, counting]
    if time is None or group.times is None:
        fit = seen(step.state for step in moments(discretization, iterate))[:, sensor]
        clock, steps = discretization.clock, moments(discretization, iterate)
        weights = np.concatenate([step.duration * weights_at(group, clock.now) for step in steps])
        times = np.repeat(time.running_times if time else [0.0], len(sensor))
        sensor, values = np.tile(sensor, len(fit)), np.tile(values, (len(fit), 1))
        fit = fit.reshape(-1, width)
    else:
        _, times, weights = listed(group, time, discretization.clock)
        curves = seen(frame.state for frame in discretization.frames(iterate))
        place = np.interp(times, time.times, np.arange(time.steps + 1))
        before, after = (curves[f(place).astype(int), sensor] for f in (np.floor, np.ceil))
        fit = before + (place % 1)[:, None] * (after - before)

    return Fitted(points, sensor, times, weights, values, fit)


def _of_readings(
    discretization: Discretization, iterate: Iterate, term: Readings, band: Array | None
) -> dict[str, Any]:
    points, sensor, times, weights, values, fit = fitted(discretization, iterate, term.sensors)
    time, width = discretization.problem.time, fit.shape[1]
    weight, misses = float(weights.sum()), np.linalg.norm(fit - values, axis=1)
    weights = weights if weight else np.ones(len(misses))
    misses = np.where(weights > 0, misses, 0.0)
    worst = np.zeros(len(points))
    np.maximum.at(worst, sensor, misses)

    def entry(index: int) -> dict[str, Any]:
        rows = np.flatnonzero((sensor == index) & (weights > 0))
        rows = rows[np.argsort(times[rows], kind="stable")][:: len(rows) // MOST_READINGS + 1]
        point = points[index].tolist()
        found = {"name": term.names.get(tuple(point)), "point": point}
        found |= {"times": times[rows].tolist()} if time else {}
        columns = {"readings": values[rows], "fit": fit[rows]}
        columns |= {} if band is None else {"sigma": band[rows]}
        return found | {k: (v if width > 1 else v[:, 0]).tolist() for k, v in columns.items()}

    counted = np.unique(sensor[weights > 0])
    chosen = counted[np.argsort(-worst[counted])[: MOST_CURVES if time else MOST_SENSORS]]
    return {
        "rms": float(np.sqrt(weights @ misses**2 / weights.sum())),
        "max": float(misses.max()),
        "weight": weight,
        "count": len(counted),
        "sensors": [entry(index) for index in np.sort(chosen)],
    }
