"""A reading at all steps, as a function of the states and the controls' lines."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from pdectl.algebra import Block, Matrix, add
from pdectl.algebra.spacetime import SpaceTime, Steps, Term
from pdectl.algebra.stencil import SAME, Stencil
from pdectl.discrete.base import DiscreteProblem
from pdectl.discrete.quantities.flow import flow
from pdectl.discrete.quantities.reading import reading
from pdectl.problem import Quantity
from pdectl.program import Hessian, Slopes
from pdectl.runtime.parallel import Array
from pdectl_forms.lagrangian import depends_on

type Parts = list[tuple[Array, list[Any]]]
"""Σ factors · matrices. Each has one for each step, or the factors one for all."""


class Series:
    """Its values are lines; or one number, for a number that is taken at the end or over time.

    A flow, a number that holds a control, and one that is ``integrated`` are taken where the
    running terms are. The others are taken at the steps' ends, as state bounds are.
    """

    def __init__(
        self, discretization: DiscreteProblem, quantity: Quantity, *, integrated: bool = False
    ) -> None:
        self._discretization, self._comm = discretization, discretization.domain.comm
        self.quantity = quantity
        self.reading = (flow if quantity.kind == "flow" else reading)(discretization, quantity)
        problem, forms = discretization.problem, self.reading.forms
        self._time, self._steps = time, _ = problem.time, discretization.steps
        self._steered = any(depends_on(form, problem.unknowns[1:]) for form in forms)
        self._sensing = any(depends_on(form, [problem.state]) for form in forms)
        self.few = self.reading.nodes is None
        integrated = (integrated and not quantity.at_end) or quantity.over_time
        self.running = self.few and (integrated or self._steered or quantity.kind == "flow")
        self.affine, self._mean = self.reading.affine, SAME
        self.times, self.durations = np.zeros(1), np.ones(1)
        """Of its lines."""
        self._stored, self._storage = self.reading.stored, self.reading.storage
        self._sum: Array | None = None
        if time is None:
            return
        self._mean = discretization.mean if self.running else SAME
        self.times = self._times = time.running_times if self.running else time.times[1:]
        self.durations = time.durations
        self.affine &= discretization.initial.affine
        self.affine &= self._storage is None or self._storage.affine
        if self.few and (quantity.at_end or quantity.over_time):
            span = time.durations.sum() if quantity.kind == "mean" else 1.0
            last = 1.0 * (np.arange(time.steps) == time.steps - 1)
            self._sum = last if quantity.at_end else time.durations / span
            self.times, self.durations = time.times[-1:], np.ones(1)

    def values(self, state: Array, control: Array) -> Array:
        lines = np.zeros((self.reading.size, self._steps))
        if self._time and self.reading.separates:
            states, controls = self._lines(state, control)
            with self._discretization.clock.spanning(self._times):
                lines += self.reading.value(states.T, controls.T)
        else:
            for step, y, u in self._moments(state, control):
                lines[:, step] = self.reading.value(y, u)
        if self._stored and self._storage and self._time:
            stored = self._storage.value(state, control)
            lines += (
                np.stack([self._stored @ column for column in stored.T], 1) / self._time.durations
            )
        return lines.ravel() if self._sum is None else np.asarray(lines @ self._sum)

    def slopes(self, state: Array, control: Array) -> Slopes:
        """Without the columns of fixed states."""
        discretization, reading = self._discretization, self.reading
        if self._time and reading.separates:
            with discretization.clock.spanning(self._times):
                A, B = (
                    [(np.ravel(factor), [part] * self._steps) for factor, part in terms]
                    for terms in reading.terms()
                )
        else:
            A, B = ([(np.ones(1), own)] for own in self._each_step(state, control))
        A = A if self._sensing else []
        if self._time:
            by_state, by_control = self._in_time(A, B, state, control)
        else:
            by_state, by_control = (own[0][1][0] if own else None for own in (A, B))
        free = discretization.repeated(1.0 * ~discretization.equation.fixed)
        by_state = by_state and by_state.scaled(columns=free)
        steps = 1 if self.few else self._steps
        return Slopes(by_state, by_control, (len(state), len(control)), self.few, steps)

    def bend(self, state: Array, control: Array, forces: Array, *, convex: bool) -> Hessian:
        """Of forcesᵀ values. With ``convex``, only the rising part of its diagonal."""
        discretization, time = self._discretization, self._time
        lines, free = self.densities(forces), 1.0 * ~discretization.equation.fixed
        parts = [
            Hessian(Block(0 * free), Block(np.zeros(discretization.controls.size)))
        ] * self._steps
        for step, _, _ in self._moments(state, control):
            part = self.reading.bend(lines[:, step], convex=convex)
            if convex:
                H, R = (Block(np.maximum(x.lumped(), 0)) for x in (part.H, part.R))
                part = Hessian(H, R)
            H = Block(part.H.diagonal * free, part.H.matrix and part.H.matrix.scaled(free, free))
            parts[step] = replace(part, H=H, N=part.N and part.N.scaled(free))
        return discretization.evolution.together(parts, self._mean) if time else parts[0]

    def densities(self, forces: Array) -> Array:
        """Forces on its values, as (rows, steps) on its readings, and for each unit of time."""
        lines = (
            forces.reshape(-1, self._steps) if self._sum is None else np.outer(forces, self._sum)
        )
        return lines / self._time.durations if self._time else lines

    def _lines(self, state: Array, control: Array) -> tuple[Array, Array]:
        """The states and the controls that the steps' readings see."""
        states, controls = state.reshape(-1, self._steps), control.reshape(-1, self._steps)
        if self._mean.reach:
            states = self._mean(states, self._discretization.initial(control, state))
        return states, controls

    def _moments(self, state: Array, control: Array) -> Iterator[tuple[int, Array, Array]]:
        """The steps that count, with the clock and the unknowns set to them."""
        discretization, (states, controls) = self._discretization, self._lines(state, control)
        for step in range(self._steps) if self._sum is None else np.flatnonzero(self._sum).tolist():
            if self._time is not None:
                discretization.clock.set(self._times[step])
            y, u = states[:, step].copy(), controls[:, step].copy()
            if not self.reading.affine:
                discretization.unknowns.assign(y, u)
            yield step, y, u

    def _each_step(self, state: Array, control: Array) -> list[list[Any]]:
        """The reading's slopes by the state and by the control, in the steps that count."""
        found: list[list[Any]] = [[None] * self._steps for _ in range(2)]
        for step, _, _ in self._moments(state, control):
            found[0][step] = self.reading.by_state() if self._sensing else None
            found[1][step] = self.reading.by_control()
        return found

    def _in_time(
        self, A: Parts, B: Parts, state: Array, control: Array
    ) -> tuple[Matrix | None, Matrix | None]:
        discretization, lag = self._discretization, float(self._mean.weight(1)[0])
        if lag and (start := discretization.initial.slope(control)):
            later = [None] * (self._steps - 1)
            B = B + [(lag * a, [own[0].times(start), *later]) for a, own in A if own[0]]
        by_state, by_control = (
            reduce(add, (_assembled(own, stencil.scaled(a)) for a, own in parts), None)
            for parts, stencil in ((A, self._mean), (B, SAME))
        )
        if self._stored and self._storage and self._time:
            terms, slopes = self._storage.slopes(state, control)
            rows = _assembled([self._stored] * self._steps, SAME.scaled(1 / self._time.durations))
            assert rows is not None
            stored = SpaceTime(self._comm, (self._stored.columns,) * 2, terms).assembled
            steered = _assembled(slopes)
            by_state = add(by_state, rows.times(stored))
            by_control = add(by_control, steered and rows.times(steered))
        if self._sum is None:
            return by_state, by_control
        size = self.reading.size
        adding = Matrix.from_csr(self._comm, csr_array(self._sum[None][:size]), size * self._steps)
        return by_state and adding.times(by_state), by_control and adding.times(by_control)


def _assembled(blocks: Sequence[Matrix | None], stencil: Stencil = SAME) -> Matrix | None:
    steps = Steps(tuple(blocks))
    if not steps.distinct:
        return None
    some = steps.distinct[0]
    return SpaceTime(some.comm, (some.rows, some.columns), [Term(steps, stencil)]).assembled
