"""A state bound that is met only because the discrete equation breaks the maximum principle.

A real minimum needs a sink. A discrete one can also be pushed down by its higher neighbours,
through the positive couplings of obtuse cells, a skew diffusion, a fast flow or a consistent mass.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pdectl.algebra.halo import Halo
from pdectl.assess.scrutiny.places import worst
from pdectl.discrete.discretize import Discretization
from pdectl.discrete.elements.operator import constrains
from pdectl.discrete.trajectory import Trajectory
from pdectl.program import Iterate
from pdectl.runtime.doubts import doubt
from pdectl.runtime.parallel import Array, largest, smallest, total

LOOKS = 3
"""Steps, of those in which the bounds press hardest."""
NEAR = 1e-5
"""Values that differ by this share of the state's range count as equal."""
FLAT = 1e-12
"""A range below this share of the state is rounding."""
SHARE = 0.1
"""Of a bound's multiplier. Among many nodes on a bound that matters, a few may be strays."""


def check(discretization: Discretization, iterate: Iterate) -> None:
    """Look at each scalar field. A vector field or a pressure has no maximum principle."""
    states, constraining = discretization.states, discretization.equation.constraining
    for _, own, _ in states.fields if discretization.program.bounded else ():
        if len(own) == 1 and not constrains(states, own, constraining):
            _check_field(discretization, iterate, states.component == own[0])


def _check_field(discretization: Discretization, iterate: Iterate, rows: Array) -> None:
    comm, steps = discretization.domain.comm, discretization.steps
    y, bounds = iterate.state, discretization.stated_bounds
    high, low = largest(comm, own := y.reshape(-1, steps)[rows]), smallest(comm, own)
    flat = high - low <= FLAT * max(high, -low)
    near = NEAR * (high - low + flat * max(high, -low))
    for side, bound in ((1, bounds.lower), (-1, bounds.upper)):
        held = np.flatnonzero(iterate.multiplier)
        held = held[side * (y[held] - bound[held]) <= near]
        held = held[(discretization.equation.kept & rows)[held // steps]]
        pressure = np.zeros((len(rows), steps))
        pressure.ravel()[held] = np.maximum(-side * iterate.multiplier[held], 0)
        totals = comm.allreduce(pressure.sum(axis=0))
        for step in np.argsort(-totals)[: min(LOOKS, np.count_nonzero(totals > totals.max() / 10))]:
            sides = side * (pressure[:, step] > 0)
            seen = (
                _nudged(discretization, iterate, side * (near / NEAR or 1.0)) if flat else iterate
            )
            push = _push(discretization, seen, int(step), rows, sides, near)
            idle = np.where(push > near / 100, pressure[:, step], 0)
            if total(comm, idle) > SHARE * totals[step]:
                doubt("undershoot", _message(worst(comm, idle, discretization.state_places)[1]))
                return


def _nudged(discretization: Discretization, iterate: Iterate, change: float) -> Iterate:
    """With the states that the controls act on changed by so much in each step.

    A bound that keeps the controls from acting at all leaves a flat state, which shows nothing.
    """
    control = discretization.packed(iterate.state, iterate.control)
    acted = discretization.program.model.linearize(iterate.state, control).B.row_sums > 0
    moves = change * acted.reshape(-1, discretization.steps).cumsum(axis=1)
    return replace(iterate, state=iterate.state + moves.ravel())


def _message(place: str) -> str:
    return (
        f"The state meets its bound at {place}, where no source or sink drives it there: the"
        " discrete equation breaks the maximum principle. If the physics keeps that bound anyway,"
        " leave it out or give it some room. Or use degree 1, `mass: lumped`, `stabilization:"
        " upwind` with a flow, and cells without obtuse angles that follow a skew diffusion."
    )


def _push(
    discretization: Discretization,
    iterate: Iterate,
    step: int,
    field: Array,
    sides: Array,
    near: float,
) -> Array:
    """How far wrong couplings move each extreme on a bound that has no other cause.

    ``field`` marks the rows of its field. ``sides`` are 1 on a lower bound and −1 on an upper one.
    """
    y, u = (x.reshape(-1, discretization.steps)[:, step] for x in (iterate.state, iterate.control))
    comm, time = discretization.domain.comm, discretization.problem.time
    start = discretization.initial(iterate.control, iterate.state) if time else y
    discretization.unknowns.assign(y, u)
    if time is not None:
        discretization.clock.set(time.running_times[step])
    operator, size = discretization.equation.pde.by_state(), discretization.equation.diagonal
    stored = spilled = np.zeros(len(y))
    if isinstance(discretization, Trajectory):
        capacity, length = (
            discretization.evolution.storage.capacity(step),
            discretization.time.lengths[step],
        )
        before = discretization.per_step(iterate.state)[step] if step else start
        sides = sides * (sides * (before - y) >= -near)
        stored = sides * capacity.lumped() * (before - y) / length
        spilled = sides * (capacity @ (y - before)) / length + stored
        size = size + capacity.lumped() / length

    assert operator.matrix is not None
    nodes = np.flatnonzero(sides)
    rows = operator.matrix.scaled(columns=1.0 * field).csr()[nodes].tocoo()
    rows.eliminate_zeros()
    halo, own = Halo(comm, len(y), rows.col), nodes[rows.row]
    rises = sides[own] * (np.append(y, halo.fetch(y.copy()))[halo.local(rows.col)] - y[own])
    wrong, right, beyond = (
        np.bincount(own, part, len(y))
        for part in (
            np.maximum(rows.data, 0) * rises,
            np.maximum(-rows.data, 0) * rises,
            rises < -near,
        )
    )
    wrong = wrong + spilled
    caused = right + stored > 1.05 * wrong
    return np.where(caused | (beyond > 0), 0, wrong / size)
