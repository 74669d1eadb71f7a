"""The error of the time steps: the Lagrangian of smooth curves through the steps' values,
integrated by Gauss's rule, less that of the scheme."""

from __future__ import annotations

import numpy as np

from pdectl.algebra import per_weight, schemes
from pdectl.assess.accuracy.integrand import OutOfReach
from pdectl.assess.accuracy.quantities import Priced, priced
from pdectl.discrete.assembly import Assembler
from pdectl.discrete.bounds import bounds_of
from pdectl.discrete.controls.prices import effort_form
from pdectl.discrete.stepping.enthalpy import Enthalpy
from pdectl.discrete.stepping.storage import LinearStorage, Storage
from pdectl.discrete.trajectory import Trajectory
from pdectl.program import Iterate
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import Array, dot

GAUSS = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)


class Running:
    """The Lagrangian's terms that are integrated over time, at the clock's time."""

    def __init__(self, trajectory: Trajectory, quantities: list[Priced]) -> None:
        self._trajectory, self._quantities = trajectory, quantities
        self._efforts = {
            field: Assembler(trajectory.domain, effort_form(trajectory, field))
            for field in trajectory.controls.fields
            if field.varies
        }

    def __call__(
        self, state: Array, rate: Array, control: Array, adjoint: Array, steps: slice, shares: Array
    ) -> float:
        """``rate`` is the state's, or the enthalpy's. That time has ``shares`` of the ``steps``."""
        trajectory, comm = self._trajectory, self._trajectory.domain.comm
        stored = self._stored(trajectory.evolution.storage, rate)
        value = trajectory.evolution.running(state, stored, control, adjoint)
        for field, part in trajectory.controls.parts(control):
            if field.varies:
                stated = field.stated
                weights = np.ones(len(part)) if stated.totals else field.weights
                value += stated.cost * self._efforts[field].scalar()
                value += stated.sparsity * dot(comm, weights, np.abs(part))
        for series, forces, aim, _ in self._quantities:
            values = series.reading.value(state, control)
            if series.reading.stored and (own := series.reading.storage):
                values = values + series.reading.stored @ self._stored(own, rate)
            if aim is None or aim.targets is None or series.quantity.over_time:
                value += dot(comm, forces[:, steps] @ shares, values)
            else:
                miss = values - aim.targets.reshape(forces.shape)[:, steps] @ shares
                value += dot(comm, aim.weights[:1] / series.durations[0], miss**2 / 2)
        return value

    def _stored(self, storage: Storage, rate: Array) -> Array:
        """By all cells, or by those that a flow comes out of."""
        if isinstance(storage, LinearStorage):
            return np.asarray(storage.now() @ rate)
        if storage is (whole := self._trajectory.evolution.storage):
            return rate
        return per_weight(rate * storage.capacity(0).diagonal, whole.capacity(0).diagonal)


@np.errstate(all="ignore")
def error_in_time(trajectory: Trajectory, optimum: Iterate) -> float:
    time, iterate = trajectory.time, trajectory.plain(optimum)
    quantities = [each for each in priced(trajectory, optimum) if each.integrated]
    lagrangian, steered = Running(trajectory, quantities), ~trajectory.equation.kept
    lines, initial = (
        iterate.state.reshape(-1, time.steps),
        trajectory.initial(iterate.control, iterate.state),
    )

    def by_step(values: Array) -> Array:
        return values.reshape(-1, time.steps).T

    y, means = np.vstack([initial, lines.T]), by_step(trajectory.mean(lines, initial))
    held, storage = y, trajectory.evolution.storage
    if isinstance(storage, Enthalpy):
        held = np.vstack([0 * initial, storage.gains(iterate.state, iterate.control).T]).cumsum(0)
    derivative = schemes.derivative(time.scheme, time.lengths).table(time.steps)
    block, packing = trajectory.program.control, trajectory.composition.packing
    u, p = (by_step(x).copy() for x in (iterate.control, iterate.adjoint))
    lower, upper = (by_step(packing.lines(bound)) for bound in (block.lower, block.upper))
    fields = trajectory.controls.fields
    sparse = np.repeat([x.stated.sparsity > 0 for x in fields], [x.space.size for x in fields])
    times, running, durations, error = time.times, time.running_times, time.durations, 0.0
    for n, length in enumerate(time.lengths):
        trajectory.clock.set(running[n])
        rate = derivative[: n + 2, n] @ held[n + 1 :: -1][: len(derivative)]
        error -= durations[n] * lagrangian(means[n], rate, u[n], p[n], slice(n, n + 1), np.ones(1))
        for now in times[n] + length * GAUSS:
            trajectory.clock.set(now)
            around, weights, slopes = _polynomial(times, n - 1, 4, now)
            state, rate = weights @ y[around], slopes @ held[around]
            around, weights, _ = _polynomial(running, n - 1, 3, now)
            # A wall has its values from the start, whatever the initial state is.
            state[steered] = weights @ means[around, steered]
            state = trajectory.with_dirichlet_values(state)[0]
            low, high = _bounds(trajectory, lower[n], upper[n], n)
            control = np.where((u[n] == 0) & sparse, 0.0, weights @ u[around])
            control = np.select([u[n] <= lower[n], u[n] >= upper[n]], [low, high], control)
            control = np.clip(control, low, high)
            error += (
                length / 2 * lagrangian(state, rate, control, weights @ p[around], around, weights)
            )
    return float(error)


def _polynomial(knots: Array, first: int, count: int, at: float) -> tuple[slice, Array, Array]:
    """Some knots from about the ``first``, and their weights in the value and in the slope."""
    first = max(min(first, len(knots) - count), 0)
    around = slice(first, first + count)
    width = np.abs(knots[around] - at).max()
    powers = np.linalg.inv(np.vander((knots[around] - at) / width, increasing=True))
    return around, powers[0], powers[min(1, len(powers) - 1)] / width


def _bounds(trajectory: Trajectory, lower: Array, upper: Array, step: int) -> Array:
    """The controls' bounds at the clock's time, from a step's own: they may jump between steps."""
    both, controls = np.array([lower, upper]), trajectory.controls
    for field, own in controls.parts(np.arange(controls.size)):
        stated = field.stated
        if field.varies and trajectory.clock.moves(stated.bounds):
            try:
                now = bounds_of(
                    trajectory.domain, field.space, field.regions, stated.bounds, stated.key
                )
            except InputError as error:
                raise OutOfReach(f"between the steps, {error}") from None
            joint = trajectory.is_joint(field)[step :: trajectory.steps]
            both[:, own] = np.where(joint | ~np.isfinite(now), both[:, own], now)
    return both
