"""The smooth functions of a time-dependent problem, from those of one step.

    eₙ = wₙ (C ẏₙ + e(ȳₙ, uₙ)),      f = Σ wₙ f(ȳₙ, uₙ) + Σ gₙ(yₙ)

The scheme gives the duration wₙ, the derivative ẏₙ and the mean ȳₙ. gₙ holds the terms that count
at one instant. The adjoint is exact, because it uses these functions' transposed Jacobians.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import numpy as np
import ufl

from pdectl.algebra import Block, Matrix, schemes, zeros
from pdectl.algebra.spacetime import SpaceTime, Steps, Term
from pdectl.algebra.stencil import DIFFERENCE, SAME, Stencil
from pdectl.discrete.functions import Objective, StationaryModel
from pdectl.discrete.readings import Readings
from pdectl.discrete.stepping.enthalpy import Enthalpy
from pdectl.discrete.stepping.initial import InitialState
from pdectl.discrete.stepping.storage import LinearStorage, Storage
from pdectl.problem import Problem, Time
from pdectl.program import Equations, Hessian, Iterate, Linearization, Stage
from pdectl.runtime.parallel import Array, anywhere, dot
from pdectl_forms.lagrangian import depends_on
from pdectl_forms.quadrature import with_quadrature


class EvolutionModel:
    def __init__(
        self,
        problem: Problem,
        time: Time,
        step: StationaryModel,
        initial: InitialState,
        mean: Stencil,
    ) -> None:
        self._time, self._step, self._initial = time, step, initial
        self._unknowns = unknowns = step.unknowns
        self._comm, self._clock = unknowns.domain.comm, unknowns.clock
        self._sizes = unknowns.states.size, unknowns.controls.size
        self._mean, self._durations = mean, time.durations
        self._duration = SAME.scaled(self._durations)
        self._lag = float(mean.weight(1)[0])
        """The initial state's share of the first step's mean."""
        change = DIFFERENCE
        if time.scheme == "bdf2":
            change = schemes.derivative(time.scheme, time.lengths).scaled(self._durations)
        change = change.closed(time.periodic)
        self.storage: Storage
        own = time.capacity if isinstance(time.capacity, tuple) else [time.capacity]
        scalars = (x for x in own if isinstance(x, ufl.classes.Expr) and not x.ufl_shape)
        if any(depends_on(capacity, problem.unknowns) for capacity in scalars):
            self.storage = Enthalpy(time, unknowns, change, initial)
        else:
            self.storage = LinearStorage(problem, time, unknowns, change, initial)
        self._masked, self._step_matrix = lru_cache(1)(self._mask), lru_cache(1)(self._combine)
        self.affine = step.equation.pde.affine and self.storage.affine and initial.affine

        timed = [group for group in problem.sensors if group.times is not None]
        terminal = with_quadrature(time.terminal or ufl.Form([]), problem.mass)
        fixed = step.equation.fixed
        self._instants: list[tuple[int, Objective]] = []
        """Each with the number of its time, from 1."""
        self._readings = None
        if timed:
            self._readings = Readings(timed, unknowns.states, time, self._clock)
            self._sensed = self._readings.curvature(1.0 * ~fixed)
        if not terminal.empty():
            self._instants.append((time.steps, Objective(terminal, [], unknowns, fixed)))
        self.quadratic = self.affine and step.quadratic
        self.quadratic &= all(term.quadratic for _, term in self._instants)
        self._jacobians: tuple[Block, Matrix] | None = None
        self._hessian: Hessian | None = None

    def capacity(self) -> Array:
        """Lumped, as the mean over the steps, for the unknowns as they are assigned."""
        steps = self._clock.through(self._time.running_times)
        return np.asarray(
            sum(np.abs(self.storage.capacity(n).lumped()) for n in steps) / self._time.steps
        )

    def running(self, state: Array, stored: Array, control: Array, adjoint: Array) -> float:
        """f + pᵀ(stored + e) at the clock's time, which may lie within a step."""
        value, equation = self._step.tracking(state, control), self._step.equation
        residual = equation.pde.value(state, control) + stored
        return value + dot(self._comm, adjoint * equation.kept, residual)

    def linearize(self, state: Array, control: Array) -> Linearization:
        gradient, by_control, residual, load, A, B = self._running_terms(state, control)
        on_start, controls = self._lag * gradient[:, 0], self._sizes[1]
        gradient = self._mean.transposed(gradient)
        for number, term, y in self._at_instants(state):
            gradient[:, number - 1] += term.gradient(y, np.zeros(controls))
        if self._readings is not None:
            free = ~self._step.equation.fixed[:, None]
            pull = free * self._readings.gradient(self._from_start(state, control))
            gradient, on_start = gradient + pull[:, 1:], on_start + pull[:, 0]
            gradient[:, -1] += self._time.periodic * pull[:, 0]
        if (start := self._initial.slope(control)) is not None:
            by_control[:, 0] += start.transposed_times(on_start)
            if B and self._lag:
                B[0] += A[0].scaled(-self._lag).assembled(self._comm).times(start)

        stored = self.storage.value(state, control)
        stored[~self._step.equation.kept] = 0
        residual += stored
        load += np.abs(stored, out=stored)
        jacobians = self._jacobians or self._by_state_and_control(A, B, state, control)
        if self.affine:
            self._jacobians = jacobians
        flat = gradient.ravel(), by_control.ravel(), residual.ravel(), load.ravel()
        return Linearization(*flat, *jacobians)

    def _running_terms(self, state: Array, control: Array) -> tuple[Any, ...]:
        """The vectors of the steps' linearizations, as lines and times the durations; and the A and
        the B of each step, unless they are known."""
        time, (states, controls) = self._time, self._sizes
        if self._step.invariant:
            means = self._mean(state.reshape(-1, time.steps), self._initial(control, state))
            with self._clock.spanning(time.running_times):
                at = self._step.linearize(means.T, control.reshape(-1, time.steps).T)
            lines = [at.gradient.T, np.zeros((controls, time.steps)), at.residual.T, at.load.T]
            A, B = ([x] * time.steps * (self._jacobians is None) for x in (at.A, at.B))
        else:
            rows = [np.empty((time.steps, size)) for size in (states, controls, states, states)]
            A, B = [], []
            for n, y, u in self._running(state, control):
                at = self._step.linearize(y, u)
                vectors = at.gradient, at.control_gradient, at.residual, at.load
                for table, vector in zip(rows, vectors, strict=True):
                    table[n] = vector
                if self._jacobians is None:
                    A.append(at.A)
                    B.append(at.B)
            lines = [np.ascontiguousarray(rows.pop(0).T) for _ in range(4)]
        for each in lines:
            each *= self._durations
        return *lines, A, B

    def stages(self, state: Array, control: Array) -> Iterator[Stage]:
        """Each step's equation, with the states before it as ``state`` then has them."""
        lines, controls = state.reshape(-1, self._time.steps), self._by_step(control)
        past = [self._initial(control, state)]
        for n in self._clock.through(self._time.running_times):
            yield partial(self._equations, n, self._step.stage(controls[n]), past, controls[n])
            past = [lines[:, n].copy(), past[0]]

    def _equations(
        self, n: int, own: Stage, past: list[Array], control: Array, state: Array
    ) -> Equations:
        """``past`` has the states before, from the latest."""
        duration, kept = self._durations[n], self._step.equation.kept
        now = float(self._mean.table(self._time.steps)[0, n])
        residual, load, A = own(now * state + (1 - now) * past[0])
        stored, share, C = self.storage.at_step(n, [state, *past], control)
        weight, stored = duration * now, stored * kept
        matrix = self._step_matrix(
            A.matrix, C.matrix, *(float(f"{x:.12e}") for x in (weight, share))
        )
        slope = Block(weight * A.diagonal + share * kept * C.diagonal, matrix)
        return Equations(duration * residual + stored, duration * load + np.abs(stored), slope)

    def _combine(self, A: Matrix, C: Matrix | None, weight: float, share: float) -> Matrix:
        equation, stiffness = self._step.equation, A.scaled(np.full(A.rows, weight))
        if C is None:
            return stiffness
        return stiffness + C.scaled(share * equation.kept, 1.0 * ~equation.fixed)

    def hessian(self, iterate: Iterate, *, convex: bool) -> Hessian:
        if self._hessian is not None:
            return self._hessian
        time, (states, _) = self._time, self._sizes
        if self._step.invariant:
            parts = [self._step.hessian(iterate, convex=convex)] * time.steps
        else:
            adjoint = self._by_step(iterate.adjoint)
            parts = [
                self._step.hessian(Iterate(y, u, adjoint[n], adjoint[n, :0]), convex=convex)
                for n, y, u in self._running(iterate.state, iterate.control)
            ]
        hessian = self.together(parts)
        H = hessian.H
        instants = [Block(np.zeros(states))] * time.steps
        if self._readings is not None:
            instants = self._sensed[0][1:]
            H += self.repeated(self._sensed[1], DIFFERENCE.closed(time.periodic), duration=-1.0)
            if time.periodic:
                instants[-1] += self._sensed[0][0]
        for number, term, _ in self._at_instants(iterate.state):
            instants[number - 1] += term.curvature(convex=convex)
        H += self.repeated(instants, duration=1.0)
        hessian = replace(hessian, H=H)
        if not (convex or self.storage.affine):
            hessian += self._storage_bend(iterate)
        if (start := self._initial.slope(iterate.control)) is not None:
            hessian += self._start_bend(parts[0], start)
        self._hessian = hessian if self.quadratic else None
        return hessian

    def tracking(self, state: Array, control: Array) -> float:
        each = np.zeros(self._time.steps)
        for n, y, u in self._running(state, control) if self._step.tracks else ():
            each[n] = self._step.tracking(y, u)
        instants = sum(term.value(y) for _, term, y in self._at_instants(state))
        sensed = self._readings.value(self._from_start(state, control)) if self._readings else 0.0
        return float(self._durations @ each) + instants + sensed

    def together(self, parts: Sequence[Hessian], mean: Stencil | None = None) -> Hessian:
        """Of Σ wₙ g(mean of the states, uₙ), from each step's own. Default: the scheme's mean."""
        mean, N, mixed = mean or self._mean, None, Steps(tuple(part.N for part in parts))
        if mixed.distinct:
            N = SpaceTime(self._comm, self._sizes, [Term(mixed, self._duration, mean)])
        H = self.repeated([part.H for part in parts], mean)
        return Hessian(H, self.repeated([part.R for part in parts]), N)

    def repeated(
        self, blocks: Sequence[Block], mean: Stencil = SAME, duration: float | None = None
    ) -> Block:
        """Σ duration · meanᵀ blocksₙ mean. The duration is each step's own unless given."""
        steps, size = Steps.of(self._comm, blocks), len(blocks[0].diagonal)
        weights, diagonal = duration or self._durations, np.zeros((size, len(blocks)))
        assert steps.diagonal is not None
        if not (mean.reach and anywhere(self._comm, steps.diagonal != 0)):
            diagonal += weights * steps.diagonal
            steps = Steps(steps.matrices)
        if steps.diagonal is None and not steps.distinct:
            return Block(diagonal.ravel())
        term = Term(steps, mean, mean.scaled(weights))
        return Block(diagonal.ravel(), SpaceTime(self._comm, (size, size), [term]))

    def _storage_bend(self, iterate: Iterate) -> Hessian:
        equation, steps = self._step.equation, self._time.steps
        kept, free = np.repeat(equation.kept, steps), np.repeat(1.0 * ~equation.fixed, steps)
        H, terms = self.storage.bend(replace(iterate, adjoint=iterate.adjoint * kept))
        N = SpaceTime(self._comm, self._sizes, terms).scaled(free) if terms else None
        moving = 1.0 * ~equation.fixed
        H = [Block(x.diagonal * moving, x.matrix and x.matrix.scaled(moving, moving)) for x in H]
        return Hessian(self.repeated(H, duration=1.0), Block(0 * iterate.control), N)

    def _start_bend(self, first: Hessian, start: Matrix) -> Hessian:
        """What the controls add through the initial state, which has the slope ``start``."""
        comm, (states, controls), steps = self._comm, self._sizes, self._time.steps
        weight = self._lag * self._durations[0]
        own, beside = first.H.scaled(weight * self._lag), first.H.scaled(weight * (1 - self._lag))
        if self._readings is not None:
            own += self._sensed[0][0] + self._sensed[1][0].scaled(-1.0)
            beside += self._sensed[1][0]
        R = start.transpose.times(own.assembled(comm).times(start))
        if first.N is not None:
            mixed = start.transpose.times(first.N.scaled(np.full(states, weight)))
            R = R + mixed + mixed.transpose

        def at_first(matrix: Matrix) -> SpaceTime:
            blocks = Steps((matrix, *[None] * (steps - 1)))
            return SpaceTime(comm, (matrix.rows, matrix.columns), [Term(blocks)])

        N = at_first(beside.assembled(comm).times(start))
        return Hessian(
            Block(np.zeros(states * steps)), Block(np.zeros(controls * steps), at_first(R)), N
        )

    def _mask(self, terms: tuple[Term, ...]) -> list[Term]:
        """Without the rows and columns that Dirichlet values take."""
        equation, masked = self._step.equation, []
        for term in terms:
            blocks = term.blocks.mapped(
                lambda C: C.scaled(1.0 * equation.kept, 1.0 * ~equation.fixed)
            )
            kept = equation.kept[:, None] * term.blocks.diagonal
            masked.append(replace(term, blocks=Steps(blocks.matrices, kept)))
        return masked

    def _by_state_and_control(
        self, A: list[Block], B: list[Matrix], state: Array, control: Array
    ) -> tuple[Block, Matrix]:
        comm, (states, controls) = self._comm, self._sizes
        capacity, by_control = self.storage.slopes(state, control)
        for n, slope in enumerate(by_control):
            if slope is not None:
                B[n] += slope.scaled(self._step.equation.kept / -self._durations[n])
        stiffness = Term(Steps.of(comm, A), self._mean.scaled(self._durations))
        operator = SpaceTime(comm, (states, states), [stiffness, *self._masked(tuple(capacity))])
        action = SpaceTime(comm, (states, controls), [Term(Steps(tuple(B)), self._duration)])
        return Block(zeros(operator.rows), operator), action

    def _running(self, state: Array, control: Array) -> Iterator[tuple[int, Array, Array]]:
        """Each step's ȳ and u, with the clock at their time."""
        means = self._mean(state.reshape(-1, self._time.steps), self._initial(control, state))
        states, controls = self._by_step(means), self._by_step(control)
        for n in self._clock.through(self._time.running_times):
            yield n, states[n], controls[n]

    def _at_instants(self, state: Array) -> Iterator[tuple[int, Objective, Array]]:
        lines = state.reshape(-1, self._time.steps)
        for number, term in self._instants:
            self._clock.set(self._time.times[number])
            y = lines[:, number - 1].copy()
            self._unknowns.assign(y, np.zeros(self._sizes[1]))
            yield number, term, y

    def _from_start(self, state: Array, control: Array) -> Array:
        return np.column_stack([self._initial(control, state), state.reshape(-1, self._time.steps)])

    def _by_step(self, lines: Array) -> Array:
        return np.ascontiguousarray(lines.reshape(-1, self._time.steps).T)
