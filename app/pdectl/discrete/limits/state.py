"""The state bounds. Entries that are relaxed alike share a block, and the exact ones come first."""

from __future__ import annotations

from collections import defaultdict
from functools import partial, reduce

import numpy as np

from pdectl.algebra import compact
from pdectl.discrete.base import DiscreteProblem
from pdectl.discrete.bounds import bounds_of
from pdectl.discrete.limits.limit import Limit
from pdectl.geometry.region import Region
from pdectl.problem import StateBounds as Entry
from pdectl.program import LavrentievBounds, StateBounds
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import Array, anywhere, largest, together


def state_limits(discretization: DiscreteProblem) -> list[Limit]:
    groups = defaultdict(list)
    for entry in discretization.problem.all_state_bounds:
        if entry.of is None and entry.chance is None:
            groups[entry.penalty or 0.0, entry.lavrentiev or 0.0].append(entry)
    groups = groups or defaultdict(list, {(0.0, 0.0): [Entry()]})
    return [_limit(discretization, groups[key], k) for k, key in enumerate(sorted(groups))]


def _limit(discretization: DiscreteProblem, entries: list[Entry], number: int) -> Limit:
    lowers, uppers, shares = zip(*(rows_of(discretization, x) for x in entries), strict=True)
    lower, upper = reduce(np.maximum, lowers), reduce(np.minimum, uppers)
    if len(entries) > 1:
        _require_room(discretization, lower, upper, entries[-1])
    weights, first = reduce(np.maximum, shares), entries[0]
    lower, upper = compact(lower), compact(upper)
    block = StateBounds(weights, compact(np.minimum(lower, upper)), upper, first.penalty)
    if first.lavrentiev is not None:
        epsilon = discretization.same_node(weights > 0, (*first.key, "lavrentiev"))
        epsilon = epsilon.scaled(first.lavrentiev * (weights > 0))
        block = LavrentievBounds(weights, lower, upper, first.penalty, epsilon=epsilon)

    stated = {first.name: (block.lower, upper)}
    if len(names := dict.fromkeys(entry.name for entry in entries)) > 1:
        for name in names:
            own = [number for number, entry in enumerate(entries) if entry.name == name]
            low, high = ([bounds[number] for number in own] for bounds in (lowers, uppers))
            stated[name] = reduce(np.maximum, low), reduce(np.minimum, high)
    return Limit(block, f"state/{number}", "state", stated, "state", discretization.steps)


def rows_of(discretization: DiscreteProblem, entry: Entry) -> tuple[Array, Array, Array]:
    """Its bounds and weights. One that holds at the end only counts once."""
    domain, states, time = discretization.domain, discretization.states, discretization.problem.time
    region = Region() if entry.measure is None else domain.region(entry.measure)
    regions, bounds = [region] * states.components, (entry.lower, entry.upper)
    limits = partial(bounds_of, domain, states, regions, bounds, entry.key)
    shares = discretization.weights(states, regions)
    if entry.at_end and time is not None:
        discretization.clock.set(time.end)
        last = np.tile(np.arange(time.steps) == time.steps - 1, states.size)
        lower, upper, weights = map(discretization.repeated, (*limits(), shares))
        lower, upper = np.where(last, lower, -np.inf), np.where(last, upper, np.inf)
    else:
        if discretization.clock.moves(bounds):
            lower, upper = discretization.data(lambda: np.array(limits()), "state", bounds)
        else:
            lower, upper = map(discretization.repeated, limits())
        weights = discretization.integrated(shares)
    return lower, upper, compact(weights * (np.isfinite(lower) | np.isfinite(upper)))


def _require_room(discretization: DiscreteProblem, lower: Array, upper: Array, last: Entry) -> None:
    comm, both = discretization.domain.comm, np.concatenate([lower, upper])
    excess = lower - upper - 1e-14 * largest(comm, np.abs(both[np.isfinite(both)]), 0.0)
    if anywhere(comm, excess > 0):
        discretization.state_places  # noqa: B018  # collective
        with together(comm):
            if np.any(excess > 0):
                at = int(np.argmax(excess))
                raise InputError(
                    f"the entries' bounds cross at {discretization.spell(at)}: one has `lower` at"
                    f" {lower[at]:g}, and another `upper` at {upper[at]:g}",
                    last.key,
                )
