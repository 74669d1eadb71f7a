"""The error of the mesh in a run in time: that of a few steps, each standing for those around."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import ufl
from dolfinx import fem

from pdectl.algebra import schemes
from pdectl.assess.accuracy.bubbles import ADJOINT
from pdectl.assess.accuracy.in_space import InSpace
from pdectl.assess.accuracy.terms import DAMPING, PAIRED, Lagrangian, Y
from pdectl.discrete.bounds import components
from pdectl.discrete.readings import listed
from pdectl.discrete.stepping.enthalpy import Enthalpy
from pdectl.discrete.stepping.storage import storage_form
from pdectl.discrete.trajectory import Trajectory
from pdectl.discrete.transfer import at_points
from pdectl.runtime.parallel import Array

STRATA = 6


class OverSteps:
    def __init__(self, trajectory: Trajectory, space: InSpace) -> None:
        self._trajectory, self._space, self._time = trajectory, space, trajectory.time
        problem, lagrangian = trajectory.problem, space.lagrangian
        self._initial = trajectory.initial(space.control.ravel(), None)
        self._held, self._rate, self._adjoint_rate = (
            fem.Function(trajectory.states.dolfinx) for _ in range(3)
        )
        """The first is the state in a capacity. Its derivative by that cancels the one in time."""
        self._fading = fem.Constant(trajectory.domain.mesh, 0.0)
        """Stands for ∂/∂t of a bubble: it has had the time since the start to grow."""
        time, mass = self._time, problem.mass
        if isinstance(trajectory.evolution.storage, Enthalpy):
            capacity = ufl.replace(time.capacity, {problem.state: self._held})
            time, mass = replace(time, capacity=capacity), "lumped"
        self._storage = storage_form(problem, time)
        lagrangian.add(self._stored(self._rate, problem.equation.arguments()[0]), mass)
        lagrangian.add_plain(self._stored(space.argument(Y), self._adjoint_rate))
        lagrangian.add_plain(self._fading * self._stored(*map(space.argument, (Y, DAMPING))))
        self._terminal = Lagrangian(trajectory, lagrangian.bulges)
        self._terminal.add(self._time.terminal or ufl.Form([]))

    def shares(self) -> Array:
        """Of the owned nodes."""
        trajectory, space, time = self._trajectory, self._space, self._time
        y, u, p = space.state, space.control, space.adjoint
        derivative, durations = schemes.derivative(time.scheme, time.lengths), time.durations
        means, rates = trajectory.mean(y, self._initial), derivative(y, self._initial)
        adjoint_rates = derivative.transposed(p * durations) / durations
        readings, spread = list(self._readings(y)), trajectory.states.spread
        total = self._of_initial_state()
        for stratum in self._strata(y, p):
            span = durations[stratum].sum()
            n = stratum[np.searchsorted(np.cumsum(durations[stratum]), span / 2)]
            bubbles = space.bubbles()
            if n == time.steps - 1:
                trajectory.clock.set(time.end)
                trajectory.unknowns.assign(y[:, n], 0 * u[:, n])
                adjoint = space.on_edges.at_nodes(p[:, n])
                total += span * space.of_cells(self._terminal.integrate(adjoint, bubbles, 1 / span))
            for on_bubbles, pulls in readings:
                pull = on_bubbles.T @ pulls[:, stratum].sum(axis=1) / span
                bubbles.residual[: len(pull), : pull.shape[1], ADJOINT] += pull
            trajectory.clock.set(time.running_times[n])
            self._rate.x.array[:] = spread(rates[:, n])
            self._adjoint_rate.x.array[:] = spread(adjoint_rates[:, n])
            self._fading.value = 1 / time.times[n + 1]
            self._held.x.array[:] = spread(means[:, n])
            total += space.shares(n, means[:, n].copy(), bubbles, stratum)
        return total

    def _stored(self, trial: ufl.classes.Expr, test: ufl.classes.Expr) -> ufl.Form:
        names = self._trajectory.problem.state, self._storage.arguments()[0]
        return ufl.replace(self._storage, dict(zip(names, (trial, test), strict=True)))

    def _of_initial_state(self) -> Array:
        trajectory, space = self._trajectory, self._space
        state, start = trajectory.problem.state, Lagrangian(trajectory)
        parts = components(self._time.initial, trajectory.states.components)
        if not any(isinstance(part, ufl.classes.Expr) for part in parts):
            return np.zeros(trajectory.domain.grid.owned)
        trajectory.clock.set(0.0)
        trajectory.unknowns.assign(self._initial, space.control[:, 0].copy())
        self._rate.x.array[:] = self._held.x.array[:] = trajectory.states.spread(self._initial)
        stated = ufl.as_vector(parts) if state.ufl_shape else parts[0]
        start.add_plain(self._stored(self._rate - stated, space.argument(PAIRED)))
        return space.of_cells(start.integrate(space.on_edges.at_nodes(space.adjoint[:, 0]), None))

    def _strata(self, y: Array, p: Array) -> list[Array]:
        """Runs of steps with equal shares of the time and of the fields' changes. The last step,
        which has the terms at the end, stands alone."""
        comm, durations = self._trajectory.domain.comm, self._time.durations
        weight = durations / durations.sum()
        for change in (
            np.diff(y, prepend=self._initial[:, None]),
            np.diff(p, append=0),
        ):
            size = np.sqrt(comm.allreduce(np.einsum("in,in->n", change, change)))
            weight = weight + size / (size.sum() or 1.0) / 2
        before = np.cumsum(weight) - weight / 2
        number = np.floor(STRATA * before / weight.sum() + 1e-9)
        number[-1] = STRATA
        return np.split(np.arange(len(number)), np.flatnonzero(np.diff(number)) + 1)

    def _readings(self, y: Array) -> Iterator[tuple[Array, Array]]:
        """For sensors read at given times: the bubbles there, and weight · misfit in each step."""
        trajectory, time = self._trajectory, self._time
        for group in trajectory.problem.sensors:
            if group.times is not None:
                points, times, weights = listed(group, time, trajectory.clock)
                points, sensor = np.unique(points, axis=0, return_inverse=True)
                read = at_points(trajectory.states, points)
                seen = np.stack([read @ x for x in (self._initial, *y.T.copy())])
                seen = trajectory.domain.comm.bcast(seen).reshape(time.steps + 1, len(points), -1)
                step = np.clip(np.searchsorted(time.times, times) - 1, 0, time.steps - 1)
                share = ((times - time.times[step]) / time.lengths[step])[:, None]
                misfit = (1 - share) * seen[step, sensor] + share * seen[step + 1, sensor]
                misfit -= np.reshape(group.values, misfit.shape)
                pulls = np.zeros((len(points), time.steps, misfit.shape[1]))
                np.add.at(pulls, (sensor, step), weights[:, None] * misfit)
                yield self._space.on_edges.readings(points), pulls
