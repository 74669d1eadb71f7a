"""Where the errors arise, by a run on the next finer mesh."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pdectl.assess.accuracy import Estimate
from pdectl.assess.accuracy.estimator import RATE
from pdectl.assess.accuracy.two_level import control_gain, slack_shares, state_shares
from pdectl.assess.real_part.pair import Pair
from pdectl.assess.real_part.response import Label
from pdectl.discrete.limits.limit import SIDES
from pdectl.driver.carrying import Lift
from pdectl.driver.checking.neighbours import Neighbours, NewRun
from pdectl.methods.certificates.optimality import Point
from pdectl.methods.forward import with_adjoint
from pdectl.program import Iterate
from pdectl.runtime.parallel import Array, largest, norm1, total


def two_level(neighbours: Neighbours) -> Estimate:
    """The objective's error from the mesh."""
    pair = neighbours.pair(neighbours.own, neighbours.own + 1)
    optimum, comm = pair.coarse, pair.coarse.comm
    lifted, level = (
        _lifted(neighbours, pair, optimum.iterate),
        neighbours.levels(neighbours.own + 1)[-1],
    )
    shares = state_shares(pair, level, optimum.iterate, lifted) / (1 - RATE)
    found = Estimate.of(optimum).with_shares(comm, shares + (slack := slack_shares(optimum)))
    gain = control_gain(pair.fine.discretization, lifted)
    return replace(found, seen=(abs(pair.objective) + gain) / (1 - RATE) - total(comm, slack))


def of_limits(neighbours: Neighbours, tolerance: float, new_run: NewRun) -> Array | None:
    """The nodes' errors in the limits that may bind and miss the tolerance, as multiples of it."""
    pair = neighbours.pair(neighbours.own, neighbours.own + 1)
    optimum, found = pair.coarse, []
    run = new_run(neighbours.levels(neighbours.own), optimum.discretization)
    for name, parts in pair.excesses.items():
        here, allowed = optimum.excesses[name].max(), tolerance * optimum.ranges[name]
        error = abs(parts.max() - here) / (1 - RATE)
        if error > max(allowed, -here):
            labels = [x for x in optimum.sides if x[1] == name and x in pair.fine.sides]
            weight = (abs(optimum.objective) or 1.0) / optimum.ranges[name]
            pressure = weight * sum(_pressure(pair, label, error) for label in labels)
            pressed = replace(optimum.iterate, multiplier=optimum.iterate.multiplier + pressure)
            pressed = with_adjoint(Point(optimum.discretization.program, pressed), run).iterate
            shares = _shares(neighbours, pair, pressed) - _shares(neighbours, pair, optimum.iterate)
            found.append(np.abs(shares) * error / allowed / (norm1(optimum.comm, shares) or 1.0))
    return np.asarray(np.sum(found, axis=0)) if found else None


def _pressure(pair: Pair, label: Label, depth: float) -> Array:
    """Multipliers for a unit force on the rows within ``depth`` of the finer mesh's worst."""
    coarse, comm, fine = pair.coarse, pair.coarse.comm, pair.fine.sides[label]
    side, gaps = coarse.sides[label], pair.fine.lines(fine, fine.gap)
    forces = np.maximum(gaps - largest(comm, gaps) + depth, 0)
    if side.limit.home == "state":
        forces = pair.lift.transposed(forces)[side.limit.entries]
    forces = forces.ravel() * side.limit.holds(side.owner, side.number)
    forces *= SIDES[side.number][1] / side.limit.scale / (total(comm, forces) or 1.0)
    limits = coarse.discretization.composition.limits
    return np.concatenate([forces if x is side.limit else 0 * x.block.weights for x in limits])


def _shares(neighbours: Neighbours, pair: Pair, iterate: Iterate) -> Array:
    level = neighbours.levels(neighbours.own + 1)[-1]
    return state_shares(pair, level, iterate, _lifted(neighbours, pair, iterate))


def _lifted(neighbours: Neighbours, pair: Pair, iterate: Iterate) -> Point:
    coarse, fine = pair.coarse.discretization, pair.fine.discretization
    prolongation = neighbours.levels(neighbours.own + 1)[-1].prolongation
    assert prolongation is not None
    lifted = Lift(coarse, fine, prolongation)(iterate)
    return Point(fine.program, replace(lifted, control=pair.fine.iterate.control))
