"""The error of the time steps: the Lagrangian of smooth curves through the steps' values,
integrated by Gauss's rule, less that of the scheme."""

from __future__ import annotations

import numpy as np

from pdectl.algebra import schemes
from pdectl.discrete.assembly import Assembler
from pdectl.discrete.controls.prices import effort_form
from pdectl.discrete.trajectory import Trajectory
from pdectl.parallel import Array, dot
from pdectl.program import Iterate

GAUSS = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)


@np.errstate(all="ignore")
def error_in_time(trajectory: Trajectory, iterate: Iterate) -> float:
    time, block, (field,) = trajectory.time, trajectory.program.control, trajectory.controls.fields
    weights_in_space = np.ones(field.space.size) if field.stated.totals else field.weights
    lines, initial = iterate.state.reshape(-1, time.steps), trajectory.initial.first
    effort, steered = (
        Assembler(trajectory.domain, effort_form(trajectory, field)),
        ~trajectory.equation.kept,
    )

    def lagrangian(state: Array, rate: Array, control: Array, adjoint: Array) -> float:
        value = trajectory.evolution.running(state, rate, control, adjoint)
        size = dot(trajectory.domain.comm, weights_in_space, np.abs(control))
        return value + block.cost * effort.scalar() + block.sparsity * size

    def by_step(values: Array) -> Array:
        return np.ascontiguousarray(values.reshape(-1, time.steps).T)

    y, means = np.vstack([initial, lines.T]), by_step(trajectory.mean(lines, initial))
    rates = by_step(schemes.derivative(time.scheme, time.lengths)(lines, initial))
    u, p, lower, upper = map(by_step, (iterate.control, iterate.adjoint, block.lower, block.upper))
    times, running, durations, error = time.times, time.running_times, time.durations, 0.0
    for n, length in enumerate(time.lengths):
        trajectory.clock.set(running[n])
        error -= durations[n] * lagrangian(means[n], rates[n], u[n], p[n])
        for now in times[n] + length * GAUSS:
            trajectory.clock.set(now)
            around, weights, slopes = _polynomial(times, n - 1, 4, now)
            state, rate = weights @ y[around], slopes @ y[around]
            around, weights, _ = _polynomial(running, n - 1, 3, now)
            # A wall has its values from the start, whatever the initial state is.
            state[steered] = weights @ means[around][:, steered]
            state = trajectory.with_dirichlet_values(state)[0]
            low, high = (_finite(weights @ bound[around], bound[n]) for bound in (lower, upper))
            control = np.where((u[n] == 0) & (block.sparsity > 0), 0.0, weights @ u[around])
            control = np.select([u[n] <= lower[n], u[n] >= upper[n]], [low, high], control)
            control = np.clip(control, low, high)
            error += length / 2 * lagrangian(state, rate, control, weights @ p[around])
    return float(error)


def _polynomial(knots: Array, first: int, count: int, at: float) -> tuple[slice, Array, Array]:
    """Some knots from about the ``first``, and their weights in the value and in the slope."""
    first = max(min(first, len(knots) - count), 0)
    around = slice(first, first + count)
    width = np.abs(knots[around] - at).max()
    powers = np.linalg.inv(np.vander((knots[around] - at) / width, increasing=True))
    return around, powers[0], powers[min(1, len(powers) - 1)] / width


def _finite(values: Array, otherwise: Array) -> Array:
    return np.where(np.isfinite(values), values, otherwise)
