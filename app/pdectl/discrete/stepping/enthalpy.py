"""Storage with a capacity c that depends on the unknowns. It is always lumped.

The scheme differentiates the enthalpy ∫ c d(state). Its weights add up to zero, so a step stores
−Σ weightₖ ∫ c from yₙ₋ₖ to yₙ, and no peak of c between two steps is skipped.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from pdectl.algebra import Block, Matrix, add
from pdectl.algebra.pointwise import Pointwise
from pdectl.algebra.spacetime import SAME, Stencil, Steps, Term
from pdectl.discrete.assembly import Assembler
from pdectl.discrete.residual import Unknowns
from pdectl.discrete.stepping.initial import InitialState
from pdectl.discrete.stepping.sweep import Sweep
from pdectl.geometry.region import Region
from pdectl.problem import Time
from pdectl.program import Iterate
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import Array
from pdectl_forms.optimality import block
from pdectl_forms.quadrature import with_quadrature


class Enthalpy:
    affine = False

    def __init__(
        self, time: Time, unknowns: Unknowns, change: Stencil, initial: InitialState
    ) -> None:
        self._time, self._unknowns, self._initial = time, unknowns, initial
        self._change, self._weights = change, change.table(time.steps)
        domain, states, y = unknowns.domain, unknowns.states, unknowns.state
        if not domain.can_evaluate(Pointwise(time.capacity)):
            raise InputError("A `capacity` that depends on the unknowns must hold no derivative.")
        form = time.capacity * ufl.TestFunction(states.dolfinx) * Region().measure(domain.mesh)
        form = with_quadrature(form, "lumped")
        self._earlier = fem.Function(states.dolfinx)
        sweep = Sweep(domain, y, self._earlier)
        self._gain = Assembler(domain, form, states, evaluate=sweep).vector
        self._gain_by_control = unknowns.controls.slope(form, states, sweep)
        self._capacity = Assembler(domain, form, states).vector
        self._by_state = Assembler(domain, block(form, y), states, states).block
        self._by_control = unknowns.controls.slope(form, states)

    def value(self, state: Array, control: Array) -> Array:
        stored = np.zeros_like(state).reshape(-1, self._time.steps)
        for step, _, weight in self._spans(state, control):
            stored[:, step] -= weight * self._gain()
        return stored

    def gains(self, state: Array, control: Array) -> Array:
        """From each state to the next, as lines."""
        gains = np.zeros_like(state).reshape(-1, self._time.steps)
        for step, lag, _ in self._spans(state, control):
            if lag == 1:
                gains[:, step] = self._gain()
        return gains

    def slopes(self, state: Array, control: Array) -> tuple[list[Term], list[Matrix | None]]:
        start, steps = self._initial.slope(control), self._time.steps
        by_control: list[list[Matrix | None]] = [[None] for _ in range(steps)]
        for step, _, weight in self._spans(state, control):
            if (gain := self._gain_by_control()) is not None:
                by_control[step].append(gain.scaled(np.full(gain.rows, -weight)))
        capacities = np.zeros((len(self._weights), len(state) // steps, steps))
        for step, lag, weight in self._states(state, control):
            capacities[lag, :, step] = capacity = self._capacity()
            if start is not None and lag == step + 1:
                by_control[step].append(start.scaled(weight * capacity))
        terms = [
            Term(Steps((None,) * steps, lines), self._lagging(lag))
            for lag, lines in enumerate(capacities)
        ]
        return terms, [reduce(add, parts) for parts in by_control]

    def at_step(self, step: int, states: list[Array], control: Array) -> tuple[Array, float, Block]:
        (share, *weights), stored = self._weights[:, step], np.zeros(len(states[0]))
        self._unknowns.assign(states[0], control)
        for weight, earlier in zip(weights, states[1:], strict=False):
            if weight:
                self._earlier.x.array[:] = self._unknowns.states.spread(earlier)
                stored -= weight * self._gain()
        return stored, float(share), self.capacity(step)

    def bend(self, iterate: Iterate) -> tuple[Array, list[Term]]:
        """It leaves out the second derivatives by the controls alone."""
        steps = self._time.steps
        adjoint = iterate.adjoint.reshape(-1, steps)
        H = np.zeros_like(adjoint)
        N: list[list[Matrix | None]] = [[None] * steps for _ in self._weights]
        for step, lag, weight in self._states(iterate.state, iterate.control):
            if lag <= step:
                H[:, step - lag] += weight * adjoint[:, step] * self._by_state().diagonal
                mixed = self._by_control()
                N[lag][step] = mixed and mixed.scaled(adjoint[:, step].copy())
        terms = [Term(Steps(tuple(each)), SAME, self._lagging(lag)) for lag, each in enumerate(N)]
        return H.ravel(), [term for term in terms if term.blocks.distinct]

    def capacity(self, step: int) -> Block:
        return Block(self._capacity())

    def within(self, inside: Any) -> Enthalpy:
        time = replace(self._time, capacity=inside * self._time.capacity)
        return Enthalpy(time, self._unknowns, self._change, self._initial)

    def _lagging(self, lag: int) -> Stencil:
        return Stencil(*[0.0] * lag, self._weights[lag])

    def _spans(self, state: Array, control: Array) -> Iterator[tuple[int, int, float]]:
        """With the unknowns at each step, and ``_earlier`` at each state before it."""
        for step, lag, weight, states, u in self._pairs(state, control):
            if lag:
                self._earlier.x.array[:] = self._unknowns.states.spread(states[:, step + 1 - lag])
                self._unknowns.assign(states[:, step + 1], u)
                yield step, lag, weight

    def _states(self, state: Array, control: Array) -> Iterator[tuple[int, int, float]]:
        """With the unknowns at each state that a step's derivative takes."""
        for step, lag, weight, states, u in self._pairs(state, control):
            self._unknowns.assign(states[:, step + 1 - lag], u)
            yield step, lag, weight

    def _pairs(
        self, state: Array, control: Array
    ) -> Iterator[tuple[int, int, float, Array, Array]]:
        time = self._time
        states = np.column_stack([self._initial(control), state.reshape(-1, time.steps)])
        controls = control.reshape(-1, time.steps)
        for step in self._unknowns.clock.through(time.running_times):
            for lag in np.flatnonzero(self._weights[:, step]):
                yield step, int(lag), self._weights[lag, step], states, controls[:, step]
