"""A time-dependent Problem, made into one Program for all its steps."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import ufl

from pdectl.algebra import Matrix, schemes
from pdectl.algebra.spacetime import SpaceTime, Steps, Term
from pdectl.discrete.base import Core
from pdectl.discrete.checks import checked
from pdectl.discrete.discretize import Discretization
from pdectl.discrete.domain import Domain
from pdectl.discrete.evolution import EvolutionModel
from pdectl.discrete.scratch import with_scratch_unknowns
from pdectl.discrete.stepping.initial import InitialState
from pdectl.problem import Problem
from pdectl.program import Iterate
from pdectl.runtime.errors import InputError, Key
from pdectl.runtime.parallel import Array, anywhere, largest

DAMPED = 2
"""Steps by backward Euler, where Crank–Nicolson would ring from the start (Rannacher)."""


def discretize(problem: Problem, domain: Domain | None = None) -> Discretization:
    """Without the ``domain`` that a config made it on, it is a user's, and stays as it is."""
    problem = checked(problem)
    if domain is None:
        problem = with_scratch_unknowns(problem)
    return (Discretization if problem.time is None else Trajectory)(problem, domain)


class Trajectory(Discretization):
    """A flat array holds each spatial unknown's values at all steps, one after the other."""

    def __init__(self, problem: Problem, domain: Domain | None = None) -> None:
        super().__init__(problem, domain)
        assert problem.time is not None
        self.time = problem.time
        self.clock.set(0.0)
        walls = self.with_dirichlet_values(np.zeros(self.states.size))
        self.initial = InitialState(self.time, self.unknowns, self.volumes, walls)
        self.initial.first[self.absent] = 0
        self.first_state = self.repeated(self.initial.first)

    def core(self, control: Array, bounds: tuple[Array, Array]) -> Core:
        time, steps = self.time, self.steps
        walls = [self._walls() for _ in self._at("state")]
        state, (fixed, _) = self.first_state, walls[0]
        if anywhere(self.domain.comm, any(not np.array_equal(x, fixed) for x, _ in walls)):
            raise InputError("The Dirichlet values must be finite at all times.")

        if len(fixed):
            state = state.copy()
            state.reshape(-1, steps)[fixed] = np.transpose([values for _, values in walls])
        fixed = np.isin(np.arange(self.states.size), fixed)
        self.clock.rewind()
        step = self.step_model(state[::steps].copy(), control[::steps], fixed)
        if time.periodic and self._is_insulated():
            message = "needs a part that loses heat: add a Dirichlet or Robin wall, or a reaction"
            raise InputError(message, ("time", "periodic"))
        damped = DAMPED * self._wall_jumps(*(bound[::steps] for bound in bounds))
        self.mean = schemes.mean(time.scheme, steps, damped * (not time.periodic)).closed(
            time.periodic
        )
        self.evolution = model = EvolutionModel(self.problem, time, step, self.initial, self.mean)
        if anywhere(self.domain.comm, self.equation.constraining) and not isinstance(
            time.capacity, ufl.Form | tuple
        ):
            raise InputError(
                "A field of this state is a multiplier, as a pressure is. Say which ones have a"
                ' time derivative, as in capacity={"velocity": 1}.'
            )
        rate = self.rate() + model.capacity() / (self.volumes * time.end)
        return Core(model, state, self.repeated(fixed), self.nodes(rate))

    def spell(self, unknown: int) -> str:
        node, step = divmod(unknown, self.steps)
        return f"{super().spell(node)} and t = {self.time.times[step + 1]:g}"

    def sampled(self, values: Callable[[], Array], field: str) -> Array:
        lines = np.stack([values() for _ in self._at(field)], axis=-1)
        return lines.reshape(*lines.shape[:-2], lines.shape[-2] * self.steps)

    def from_series(self, series: Array, times: Array | None) -> Array:
        return resampled(series.T, np.zeros(1) if times is None else times, self._times("state"))

    def frames(self, iterate: Iterate) -> Iterator[Iterate]:
        fields = [
            self.per_step(values)
            for values in (iterate.state, iterate.control, iterate.adjoint, iterate.multiplier)
        ]
        initial = np.where(
            self.equation.instantaneous & (not self.time.periodic),
            fields[0][0],
            self.initial(iterate.control, iterate.state),
        )
        for n in self.clock.through(self.time.times):
            frame = Iterate(*(field[n] for field in fields))
            yield frame if n else replace(frame, state=initial, multiplier=0 * initial)

    def per_step(self, values: Array) -> list[Array]:
        lines = values.reshape(-1, self.steps)
        return [lines[:, -self.time.periodic], *lines.T]

    def _is_insulated(self) -> bool:
        pde, held = self.equation.pde, anywhere(self.domain.comm, ~self.equation.kept)
        return (
            pde.affine
            and not held
            and not self.clock.moves(pde.slope_forms)
            and pde.by_state().ignores_constants()
        )

    def _walls(self) -> tuple[Array, Array]:
        """The unknowns that have a Dirichlet value, and those values at the clock's time."""
        values, fixed = self.with_dirichlet_values(np.zeros(self.states.size))
        return np.flatnonzero(fixed), values[fixed]

    def _wall_jumps(self, lower: Array, upper: Array) -> bool:
        """Whether the bounds of a Dirichlet control keep its wall from the initial state."""
        if not self.problem.steered or self.time.scheme != "crank-nicolson":
            return False
        size = 1e-9 * largest(self.domain.comm, np.abs(self.initial.first))
        ends = [
            self.equation.wall_gap(self.initial.first, np.clip(u, -1e99, 1e99))
            for u in (lower, upper)
        ]
        return anywhere(self.domain.comm, (np.minimum(*ends) > size) | (np.maximum(*ends) < -size))

    def _times(self, field: str) -> Array:
        running = field in ("control", "adjoint")
        return self.time.running_times if running else self.time.times[1:]

    def _at(self, field: str) -> Iterator[int]:
        return self.clock.through(self._times(field))

    def data(self, values: Callable[[], Array], field: str, source: Any) -> Array:
        if not self.clock.moves(source):
            return np.repeat(values(), self.steps, axis=-1)
        try:
            return self.sampled(values, field)
        except InputError as error:
            raise InputError(f"{error}, when t = {self.clock.now:g}", error.key) from None

    def integrated(self, weights: Array) -> Array:
        return np.outer(weights, self.time.durations).ravel()

    def refined(
        self, coarse: Discretization, spatial: Callable[[Array], Array], values: Array, field: str
    ) -> Array:
        assert isinstance(coarse, Trajectory)
        series, times = list(map(spatial, coarse.per_step(values)[1:])), coarse._times(field)
        if field == "state" and not (self.initial.controlled or self.time.periodic):
            series, times = [self.initial.first, *series], coarse.time.times
        return resampled(np.stack(series, axis=1), times, self._times(field))

    def same_node(self, bounded: Array, key: Key) -> Matrix:
        matrix = super().same_node(bounded.reshape(-1, self.steps).any(axis=1), key)
        term = Term(Steps((matrix,) * self.steps))
        return SpaceTime(matrix.comm, (matrix.rows, matrix.columns), [term])


def resampled(lines: Array, times: Array, wanted: Array) -> Array:
    """Flat. It is linear between the ``times`` of the columns, and constant beyond them."""
    place = np.round(np.interp(wanted, times, np.arange(len(times))), 9)
    before, after = np.floor(place).astype(int), np.ceil(place).astype(int)
    first = np.take(lines, before, axis=1)
    return np.asarray(first + (place - before) * (np.take(lines, after, axis=1) - first)).ravel()
