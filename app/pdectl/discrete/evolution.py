"""The smooth functions of a time-dependent problem, from those of one step.

    eₙ = wₙ (C ẏₙ + e(ȳₙ, uₙ)),      f = Σ wₙ f(ȳₙ, uₙ) + Σ gₙ(yₙ)

The scheme gives the duration wₙ, the derivative ẏₙ and the mean ȳₙ. gₙ holds the terms that count
at one instant. The adjoint is exact, because it uses these functions' transposed Jacobians.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import ufl

from pdectl.algebra import Block, Matrix, schemes
from pdectl.algebra.spacetime import DIFFERENCE, SAME, SpaceTime, Stencil, Steps, Term
from pdectl.discrete.functions import Equation, Objective, StationaryModel
from pdectl.discrete.readings import Readings
from pdectl.discrete.residual import Residual
from pdectl.errors import InputError
from pdectl.parallel import Array, anywhere, dot
from pdectl.problem import Problem, Time
from pdectl.program import Hessian, Iterate, Linearization
from pdectl_forms.quadrature import with_quadrature


class EvolutionModel:
    def __init__(
        self, problem: Problem, time: Time, step: StationaryModel, initial: Array, mean: Stencil
    ) -> None:
        self._time, self._step, self._initial = time, step, initial
        self._unknowns = unknowns = step.unknowns
        self._comm, self._clock = unknowns.domain.comm, unknowns.clock
        self._sizes = unknowns.states.size, unknowns.controls.size
        self._mean, self._durations = mean, time.durations
        self._duration = SAME.scaled(self._durations)
        self._change = DIFFERENCE
        if time.scheme == "bdf2":
            self._change = schemes.derivative(time.scheme, time.lengths).scaled(self._durations)

        self._storage = Residual(
            with_quadrature(storage_form(problem, time), problem.mass), unknowns
        )
        if not self._storage.affine or self._storage.control_slope() is not None:
            raise InputError("`capacity` must depend on neither the state nor the control.")
        slopes = [self._storage.state_slope() for _ in self._clock.through(time.running_times)]
        self._stored = Steps.of(self._comm, slopes)
        """C, with the columns of Dirichlet values."""
        kept = step.equation.kept[:, None] * self._stored.diagonal
        matrices = self._stored.mapped(lambda C: _masked(C, step.equation)).matrices
        self._capacity = Term(Steps(matrices, kept), self._change)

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
        self.quadratic = step.quadratic and all(g.quadratic for _, g in self._instants)
        self._jacobians: tuple[Block, Matrix] | None = None
        self._hessian: Hessian | None = None

    def capacity(self) -> Array:
        """Lumped, as the mean over the steps."""
        lines = self._stored.times(np.ones((self._sizes[0], self._time.steps)))
        return np.asarray(np.abs(lines).mean(axis=1))

    def stored(self, state: Array) -> Array:
        """wₙ C ẏₙ as lines, in the rows of Dirichlet values too."""
        return self._stored.times(self._combined(self._change, state))

    def storage(self, step: int) -> Block:
        """C."""
        return self._stored.at(step)

    def running(self, state: Array, rate: Array, control: Array, adjoint: Array) -> float:
        """f + pᵀ(C ẏ + e) at the clock's time, which may lie within a step."""
        value, equation = self._step.tracking(state, control), self._step.equation
        residual = equation.pde.value(state, control) + self._storage.state_slope() @ rate
        return value + dot(self._comm, adjoint * equation.kept, residual)

    def linearize(self, state: Array, control: Array) -> Linearization:
        time, (states, controls) = self._time, self._sizes
        gradient, residual, load = (np.empty((time.steps, states)) for _ in range(3))
        by_control, A, B = np.empty((time.steps, controls)), [], []
        for n, y, u in self._running(state, control):
            at = self._step.linearize(y, u)
            gradient[n], residual[n], load[n] = at.gradient, at.residual, at.load
            by_control[n] = at.control_gradient
            if self._jacobians is None:
                A.append(at.A)
                B.append(at.B)
        gradient = self._mean.transposed(self._integrated(gradient))
        for number, term, y in self._at_instants(state):
            gradient[:, number - 1] += term.gradient(y, np.zeros(controls))
        if self._readings is not None:
            free = ~self._step.equation.fixed[:, None]
            gradient += free * self._readings.gradient(self._from_start(state))

        stored = self.stored(state) * self._step.equation.kept[:, None]
        jacobians = self._jacobians or self._by_state_and_control(A, B)
        if self._step.equation.pde.affine:
            self._jacobians = jacobians
        return Linearization(
            gradient.ravel(),
            self._integrated(by_control).ravel(),
            (self._integrated(residual) + stored).ravel(),
            (self._integrated(load) + np.abs(stored)).ravel(),
            *jacobians,
        )

    def hessian(self, iterate: Iterate, *, convex: bool) -> Hessian:
        if self._hessian is not None:
            return self._hessian
        time, (states, controls), mean = self._time, self._sizes, self._mean
        adjoint = self._by_step(iterate.adjoint)
        parts = [
            self._step.hessian(Iterate(y, u, adjoint[n], adjoint[n, :0]), convex=convex)
            for n, y, u in self._running(iterate.state, iterate.control)
        ]
        H = self.repeated([part.H for part in parts], mean)
        instants = [Block(np.zeros(states))] * time.steps
        if self._readings is not None:
            instants = list(self._sensed[0])
            H += self.repeated(self._sensed[1], DIFFERENCE, duration=-1.0)
        for number, term, _ in self._at_instants(iterate.state):
            instants[number - 1] += term.curvature(convex=convex)
        H += self.repeated(instants, duration=1.0)
        N, mixed = None, Steps(tuple(part.N for part in parts))
        if mixed.distinct:
            N = SpaceTime(self._comm, (states, controls), [Term(mixed, self._duration, mean)])
        hessian = Hessian(H, self.repeated([part.R for part in parts]), N)
        self._hessian = hessian if self.quadratic else None
        return hessian

    def tracking(self, state: Array, control: Array) -> float:
        each = [self._step.tracking(y, u) for _, y, u in self._running(state, control)]
        instants = sum(term.value(y) for _, term, y in self._at_instants(state))
        sensed = self._readings.value(self._from_start(state)) if self._readings else 0.0
        return float(self._durations @ each) + instants + sensed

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

    def _by_state_and_control(self, A: list[Block], B: list[Matrix]) -> tuple[Block, Matrix]:
        comm, (states, controls) = self._comm, self._sizes
        stiffness = Term(Steps.of(comm, A), self._mean.scaled(self._durations))
        operator = SpaceTime(comm, (states, states), [stiffness, self._capacity])
        action = SpaceTime(comm, (states, controls), [Term(Steps(tuple(B)), self._duration)])
        return Block(np.zeros(operator.rows), operator), action

    def _running(self, state: Array, control: Array) -> Iterator[tuple[int, Array, Array]]:
        """Each step's ȳ and u, with the clock at their time."""
        states, controls = self._by_step(self._combined(self._mean, state)), self._by_step(control)
        for n in self._clock.through(self._time.running_times):
            yield n, states[n], controls[n]

    def _at_instants(self, state: Array) -> Iterator[tuple[int, Objective, Array]]:
        lines = state.reshape(-1, self._time.steps)
        for number, term in self._instants:
            self._clock.set(self._time.times[number])
            y = lines[:, number - 1].copy()
            self._unknowns.assign(y, np.zeros(self._sizes[1]))
            yield number, term, y

    def _from_start(self, state: Array) -> Array:
        return np.column_stack([self._initial, state.reshape(-1, self._time.steps)])

    def _combined(self, stencil: Stencil, state: Array) -> Array:
        return stencil(state.reshape(-1, self._time.steps), self._initial)

    def _by_step(self, lines: Array) -> Array:
        return np.ascontiguousarray(lines.reshape(-1, self._time.steps).T)

    def _integrated(self, by_step: Array) -> Array:
        """As lines, and times the durations."""
        return np.asarray(np.multiply(by_step.T, self._durations, order="C"))


def storage_form(problem: Problem, time: Time) -> ufl.Form:
    """The capacity term, with the state in the place of its time derivative."""
    form, y = time.capacity, problem.state
    if not isinstance(form, ufl.Form):
        form = ufl.inner(form * y, problem.equation.arguments()[0]) * ufl.dx(y.function_space.mesh)
    elif len(form.arguments()) == 2:
        form = ufl.action(form, y)
    return form


def _masked(C: Matrix, equation: Equation) -> Matrix:
    return C.scaled(1.0 * equation.kept, 1.0 * ~equation.fixed)
