"""A time-dependent Problem, made into one Program for all its steps."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from pdectl.algebra import Matrix, schemes
from pdectl.algebra.spacetime import SpaceTime, Steps, Term
from pdectl.discrete.assembly import Assembler
from pdectl.discrete.bounds import components
from pdectl.discrete.checks import check
from pdectl.discrete.discretize import Discretization
from pdectl.discrete.domain import Domain
from pdectl.discrete.evolution import EvolutionModel
from pdectl.discrete.scratch import with_scratch_unknowns
from pdectl.errors import InputError
from pdectl.geometry.region import Region
from pdectl.parallel import Array, anywhere, largest
from pdectl.problem import Problem
from pdectl.program import Constraints, Controls, Iterate, Program

DAMPED = 2
"""Steps by backward Euler, where Crank–Nicolson would ring from the start (Rannacher)."""


def discretize(problem: Problem, domain: Domain | None = None) -> Discretization:
    """Without the ``domain`` that a config made it on, it is a user's, and stays as it is."""
    check(problem)
    if domain is None:
        problem = with_scratch_unknowns(problem)
    return (Discretization if problem.time is None else Trajectory)(problem, domain)


class Trajectory(Discretization):
    """A flat array holds each spatial unknown's values at all steps, one after the other."""

    def __init__(self, problem: Problem, domain: Domain | None = None) -> None:
        super().__init__(problem, domain)
        assert problem.time is not None
        self.time = problem.time
        self.initial = self._initial_state()
        self.first_state = self.repeated(self.initial)

    @cached_property
    def program(self) -> Program:
        time, steps = self.time, self.steps
        guesses = self.first_state.reshape(-1, steps)
        given = [self.with_dirichlet_values(guesses[:, n]) for n in self._at("state")]
        state, fixed = np.stack([y for y, _ in given], axis=1).ravel(), given[0][1]
        if anywhere(self.domain.comm, any(np.any(where != fixed) for _, where in given)):
            raise InputError("The Dirichlet values must be finite at all times.")
        control = self.control_block()
        start = np.clip(self.first_control, control.lower, control.upper)
        guess = Iterate(state, start, np.zeros(len(state)), np.zeros(len(state)))

        self.clock.set(time.running_times[0])
        step = self.step_model(state[::steps], start[::steps], fixed)
        damped = DAMPED * self._wall_jumps(control.lower[::steps], control.upper[::steps])
        self.mean = schemes.mean(time.scheme, steps, damped)
        self.evolution = model = EvolutionModel(self.problem, time, step, self.initial, self.mean)
        mass = model.repeated([control.mass] * steps)
        weights = self._integrated(control.weights)
        pull = (control.pull.reshape(-1, steps) * time.durations).ravel()
        return Program(
            self.domain.comm,
            model,
            Controls([replace(control, weights=weights, mass=mass, pull=pull)]),
            Constraints([self.stated_bounds.without(self.repeated(fixed))]),
            guess,
            self.repeated(fixed),
            self._integrated(self.volumes),
            self.repeated(self.rate() + model.capacity() / (self.volumes * time.end)),
            self.observation(model.hessian(guess, convex=True).H),
        )

    def spell(self, unknown: int) -> str:
        node, step = divmod(unknown, self.steps)
        return f"{super().spell(node)} and t = {self.time.times[step + 1]:g}"

    def sampled(self, values: Callable[[], Array], field: str) -> Array:
        lines = np.stack([values() for _ in self._at(field)], axis=-1)
        return lines.reshape(*lines.shape[:-2], lines.shape[-2] * self.steps)

    def from_series(self, series: Array, times: Array | None) -> Array:
        return resampled(series.T, np.zeros(1) if times is None else times, self._times("state"))

    def frames(self, iterate: Iterate) -> Iterator[Iterate]:
        fields = [self.per_step(values) for values in vars(iterate).values()]
        for n in self.clock.through(self.time.times):
            frame = Iterate(*(field[n] for field in fields))
            yield frame if n else replace(frame, state=self.initial, multiplier=0 * self.initial)

    def per_step(self, values: Array) -> list[Array]:
        lines = values.reshape(-1, self.steps)
        return [lines[:, 0], *lines.T]

    def _wall_jumps(self, lower: Array, upper: Array) -> bool:
        """Whether the bounds of a Dirichlet control keep its wall from the initial state."""
        if self.problem.dirichlet_control is None or self.time.scheme != "crank-nicolson":
            return False
        size = 1e-9 * largest(self.domain.comm, np.abs(self.initial))
        ends = [
            self.equation.wall_gap(self.initial, np.clip(u, -1e99, 1e99)) for u in (lower, upper)
        ]
        return anywhere(self.domain.comm, (np.minimum(*ends) > size) | (np.maximum(*ends) < -size))

    def _times(self, field: str) -> Array:
        running = field in ("control", "adjoint")
        return self.time.running_times if running else self.time.times[1:]

    def _at(self, field: str) -> Iterator[int]:
        return self.clock.through(self._times(field))

    def _data(self, values: Callable[[], Array], field: str, source: Any) -> Array:
        if not self.clock.moves(source):
            return np.repeat(values(), self.steps, axis=-1)
        try:
            return self.sampled(values, field)
        except InputError as error:
            raise InputError(f"{error}, when t = {self.clock.now:g}", error.key) from None

    def _effort(self, form: Assembler, control: Array) -> float:
        lines, one_step = control.reshape(-1, self.steps), super()._effort
        each = [one_step(form, lines[:, n]) for n in self._at("control")]
        return float(self.time.durations @ each)

    def _integrated(self, weights: Array) -> Array:
        return np.outer(weights, self.time.durations).ravel()

    def _refined(
        self, coarse: Discretization, spatial: Callable[[Array], Array], values: Array, field: str
    ) -> Array:
        assert isinstance(coarse, Trajectory)
        series, times = list(map(spatial, coarse.per_step(values)[1:])), coarse._times(field)
        if field == "state":
            series, times = [self.initial, *series], coarse.time.times
        return resampled(np.stack(series, axis=1), times, self._times(field))

    def _same_node(self, bounded: Array) -> Matrix:
        matrix = super()._same_node(bounded.reshape(-1, self.steps).any(axis=1))
        term = Term(Steps((matrix,) * self.steps))
        return SpaceTime(matrix.comm, (matrix.rows, matrix.columns), [term])

    def _initial_state(self) -> Array:
        states, count = self.states, self.states.components
        parts = components(self.time.initial, count)
        if len(parts) != count:
            raise InputError(f"The state has {count} components, and `initial` {len(parts)}.")
        self.clock.set(0.0)
        means = [self.domain.means(states, [Region()] * count, part) for part in parts]
        initial: Array = np.array(means)[states.component, np.arange(states.size)]
        if anywhere(states.comm, ~np.isfinite(initial)):
            raise InputError("The initial state must be finite.", ("time", "initial"))
        return initial


def resampled(lines: Array, times: Array, wanted: Array) -> Array:
    """Flat. It is linear between the ``times`` of the columns, and constant beyond them."""
    place = np.round(np.interp(wanted, times, np.arange(len(times))), 9)
    before, after = np.floor(place).astype(int), np.ceil(place).astype(int)
    first = np.take(lines, before, axis=1)
    return np.asarray(first + (place - before) * (np.take(lines, after, axis=1) - first)).ravel()
