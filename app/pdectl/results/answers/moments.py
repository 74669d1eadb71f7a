"""The points of the scheme's own rule for integrals over time."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from pdectl.discrete.discretize import Discretization
from pdectl.discrete.trajectory import Trajectory
from pdectl.program import Iterate
from pdectl.runtime.parallel import Array


class Moment(NamedTuple):
    duration: float
    state: Array
    control: Array


def moments(discretization: Discretization, iterate: Iterate) -> Iterator[Moment]:
    """What each step sees of a plain iterate, with the clock and the unknowns set to it."""
    if not isinstance(discretization, Trajectory):
        yield from last_moment(discretization, iterate)
        return
    time, steps = discretization.time, discretization.steps
    states = discretization.mean(
        iterate.state.reshape(-1, steps), discretization.initial(iterate.control, iterate.state)
    )
    controls, durations = iterate.control.reshape(-1, steps), time.durations
    for n in discretization.clock.through(time.running_times):
        yield _assigned(discretization, Moment(durations[n], states[:, n], controls[:, n]))


def last_moment(discretization: Discretization, iterate: Iterate) -> Iterator[Moment]:
    if time := discretization.problem.time:
        discretization.clock.set(time.end)
    state, control = (discretization.per_step(x)[-1] for x in (iterate.state, iterate.control))
    yield _assigned(discretization, Moment(1.0, state, control))


def _assigned(discretization: Discretization, moment: Moment) -> Moment:
    discretization.unknowns.assign(moment.state, moment.control)
    return Moment(float(moment.duration), moment.state.copy(), moment.control.copy())
