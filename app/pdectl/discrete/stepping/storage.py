"""The term  wₙ C ẏₙ  of each step, in all rows and columns: those of Dirichlet values too."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Protocol

import numpy as np
import ufl

from pdectl.algebra import Block, Matrix
from pdectl.algebra.spacetime import Steps, Term
from pdectl.algebra.stencil import Stencil
from pdectl.discrete.bounds import components
from pdectl.discrete.residual import Residual, Unknowns
from pdectl.discrete.stepping.initial import InitialState
from pdectl.problem import Problem, Time
from pdectl.program import Iterate
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import Array
from pdectl_forms.quadrature import with_quadrature


class Storage(Protocol):
    affine: bool

    def value(self, state: Array, control: Array) -> Array:
        """The term in all steps, as lines."""

    def slopes(self, state: Array, control: Array) -> tuple[list[Term], list[Matrix | None]]:
        """Its derivatives by the states, and by each step's controls."""

    def at_step(self, step: int, states: list[Array], control: Array) -> tuple[Array, float, Block]:
        """One step's value, and its derivative by that step's state as a factor and a C.

        ``states`` are that state and those before it. The clock is at the step.
        """

    def bend(self, iterate: Iterate) -> tuple[list[Block], list[Term]]:
        """The Hessian of adjointᵀ value: each step's H, and the terms of N."""

    def capacity(self, step: int) -> Block:
        """C, for the unknowns as they are assigned."""

    def within(self, inside: Any) -> Storage:
        """The share of those cells in which the cellwise Function ``inside`` is 1, not 0."""


class LinearStorage:
    affine = True

    def __init__(
        self,
        problem: Problem,
        time: Time,
        unknowns: Unknowns,
        change: Stencil,
        initial: InitialState,
    ) -> None:
        self._change, self._initial, self._steps = change, initial, time.steps
        self._problem, self._time, self._unknowns = problem, time, unknowns
        rows = Residual(with_quadrature(storage_form(problem, time), problem.mass), unknowns)
        if not rows.affine or rows.control_slope() is not None:
            raise InputError(
                "A `capacity` that depends on the state or a control must be a coefficient,"
                " not a form."
            )
        slopes = [rows.state_slope() for _ in unknowns.clock.through(time.running_times)]
        self.now = rows.state_slope
        """C at the clock's time."""
        self._comm = unknowns.domain.comm
        self._blocks = Steps.of(self._comm, slopes)
        self._terms = [Term(self._blocks, change)]

    def value(self, state: Array, control: Array) -> Array:
        lines = state.reshape(-1, self._steps)
        return self._blocks.times(
            self._change(lines, self._initial(control, state)), overwrite=True
        )

    def slopes(self, state: Array, control: Array) -> tuple[list[Term], list[Matrix | None]]:
        by_control: list[Matrix | None] = [None] * self._steps
        if (start := self._initial.slope(control)) is not None:
            for step, weights in enumerate(self._change.table(self._steps)[1 : self._steps + 1]):
                capacity = self.capacity(step).scaled(weights[step])
                by_control[step] = capacity.assembled(self._comm).times(start)
        return self._terms, by_control

    def at_step(self, step: int, states: list[Array], control: Array) -> tuple[Array, float, Block]:
        weights, C = self._change.table(self._steps)[:, step], self.capacity(step)
        change = sum(weight * y for weight, y in zip(weights, states, strict=False))
        return C @ np.asarray(change), float(weights[0]), C

    def bend(self, iterate: Iterate) -> tuple[list[Block], list[Term]]:
        return [Block(np.zeros(len(iterate.state) // self._steps))] * self._steps, []

    def capacity(self, step: int) -> Block:
        return self._blocks.at(step)

    def within(self, inside: Any) -> LinearStorage:
        form = confined(storage_form(self._problem, self._time), inside)
        time = replace(self._time, capacity=form)
        return LinearStorage(self._problem, time, self._unknowns, self._change, self._initial)


def confined(form: ufl.Form, inside: Any) -> ufl.Form:
    """Its terms in and between the cells where the cellwise Function ``inside`` is 1, not 0."""
    factors = {"cell": inside, "interior_facet": inside("+") * inside("-")}
    return ufl.Form(
        [
            term.reconstruct(factor * term.integrand())
            for kind, factor in factors.items()
            for term in form.integrals_by_type(kind)
        ]
    )


def storage_form(problem: Problem, time: Time) -> ufl.Form:
    """The storage term's form, with the state in the place of its time derivative."""
    form, y = time.capacity, problem.state
    if isinstance(form, tuple):
        each = zip(form, components(y), components(problem.equation.arguments()[0]), strict=True)
        form = sum(c * part * test for c, part, test in each) * ufl.dx(y.function_space.mesh)
    elif not isinstance(form, ufl.Form):
        form = ufl.inner(form * y, problem.equation.arguments()[0]) * ufl.dx(y.function_space.mesh)
    elif len(form.arguments()) == 2:
        form = ufl.action(form, y)
    return form
