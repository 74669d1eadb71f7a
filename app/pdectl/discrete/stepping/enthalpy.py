"""Storage with a capacity c that depends on the unknowns. It is evaluated at the nodes.

The scheme differentiates the enthalpy ∫ c d(state). Its weights add up to zero, so a step stores
−Σ weightₖ ∫ c from yₙ₋ₖ to yₙ, and no peak of c between two steps is skipped. Each component has
its own such integral, in which the other components and the controls are those of the step.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import reduce
from operator import add as plus
from typing import Any

import numpy as np
import ufl

from pdectl.algebra import Block, Matrix, add
from pdectl.algebra.pointwise import Pointwise
from pdectl.algebra.spacetime import Steps, Term
from pdectl.algebra.stencil import SAME, Stencil
from pdectl.discrete.assembly import Assembler
from pdectl.discrete.bounds import components
from pdectl.discrete.residual import Unknowns
from pdectl.discrete.stepping.initial import InitialState
from pdectl.discrete.stepping.sweep import Sweep
from pdectl.geometry.fenics import blank
from pdectl.geometry.region import Region
from pdectl.problem import Time
from pdectl.program import Iterate
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import Array
from pdectl_forms.optimality import block
from pdectl_forms.quadrature import PRODUCT_RULE, with_quadrature


class Enthalpy:
    """A ``Storage``. ``_earlier`` holds the state at which the integrals begin."""

    affine = False

    def __init__(
        self, time: Time, unknowns: Unknowns, change: Stencil, initial: InitialState
    ) -> None:
        self._time, self._unknowns, self._initial = time, unknowns, initial
        self._change, self._weights = change, change.table(time.steps)
        domain, states, controls, y = (
            unknowns.domain,
            unknowns.states,
            unknowns.controls,
            unknowns.state,
        )
        self._earlier, self._adjoint, variable = (blank(states.dolfinx) for _ in range(3))
        test, trial = ufl.TestFunction(states.dolfinx), ufl.TrialFunction(states.dolfinx)
        dx, slopes, bends = Region().measure(domain.mesh), [], []
        self._gains, self._by_others, self._by_controls = [], [], []
        for k, capacity in enumerate(map(ufl.as_ufl, components(time.capacity, states.components))):
            if not domain.can_evaluate(Pointwise(capacity)):
                raise InputError(
                    "A `capacity` that depends on the unknowns must hold no derivative."
                )
            if isinstance(capacity, ufl.classes.Zero):
                continue
            swept, before = (
                _with(capacity, y, x, k) * components(test)[k] for x in (variable, self._earlier)
            )
            form, sweep = (
                swept * dx(metadata=PRODUCT_RULE),
                Sweep(domain, variable, (self._earlier, y), k),
            )
            self._gains.append(Assembler(domain, form, states, evaluate=sweep))
            self._by_others.append(
                Assembler(domain, block(form, y), states, states, evaluate=sweep)
            )
            self._by_controls.append(controls.slope(form, states, sweep))
            slopes.append(before * components(trial)[k] * dx(metadata=PRODUCT_RULE))
            bends.append(components(self._adjoint)[k] * before * dx)
        self._capacity = Assembler(domain, sum(slopes), states, states).block
        bend = with_quadrature(sum(bends), "lumped" if domain.degree == 1 else "consistent")
        self._by_state = Assembler(domain, block(bend, self._earlier), states, states).block
        self._mixed = controls.slope(bend, states)

    def value(self, state: Array, control: Array) -> Array:
        stored = np.zeros_like(state).reshape(-1, self._time.steps)
        for step, lag, weight in self._spans(state, control):
            if lag:
                stored[:, step] -= weight * self._gain()
        return stored

    def gains(self, state: Array, control: Array) -> Array:
        """The enthalpy's rise from each state to the next, as lines."""
        gains = np.zeros_like(state).reshape(-1, self._time.steps)
        for step, lag, _ in self._spans(state, control):
            if lag == 1:
                gains[:, step] = self._gain()
        return gains

    def slopes(self, state: Array, control: Array) -> tuple[list[Term], list[Matrix | None]]:
        start, steps, comm = (
            self._initial.slope(control),
            self._time.steps,
            self._unknowns.domain.comm,
        )
        by_control: list[Matrix | None] = [None] * steps
        blocks = [[Block(np.zeros(len(state) // steps))] * steps for _ in self._weights]
        for step, lag, weight in self._spans(state, control):
            blocks[lag][step] = capacity = self._capacity()
            if lag:
                blocks[0][step] = self._with_others(
                    blocks[0][step], -weight / self._weights[0, step]
                )
                gain = reduce(add, (slope() for slope in self._by_controls))
                by_control[step] = add(
                    by_control[step], gain and gain.scaled(np.full(gain.rows, -weight))
                )
            if start is not None and lag == step + 1:
                by_control[step] = add(
                    by_control[step], capacity.scaled(weight).assembled(comm).times(start)
                )
        return [
            Term(Steps.of(comm, x), self._lagging(lag)) for lag, x in enumerate(blocks)
        ], by_control

    def at_step(self, step: int, states: list[Array], control: Array) -> tuple[Array, float, Block]:
        (share, *weights), stored = self._weights[:, step], np.zeros(len(states[0]))
        self._unknowns.assign(states[0], control)
        slope = self.capacity(step)
        for weight, earlier in zip(weights, states[1:], strict=False):
            if weight:
                self._earlier.x.array[:] = self._unknowns.states.spread(earlier)
                stored -= weight * self._gain()
                slope = self._with_others(slope, -weight / share)
        return stored, float(share), slope

    def bend(self, iterate: Iterate) -> tuple[list[Block], list[Term]]:
        """It leaves out the second derivatives by the controls alone, and by other components."""
        steps, states = self._time.steps, self._unknowns.states
        H = [Block(np.zeros(states.size))] * steps
        N: list[list[Matrix | None]] = [[None] * steps for _ in self._weights]
        for step, lag, weight in self._spans(iterate.state, iterate.control):
            if lag <= step + self._time.periodic:
                self._adjoint.x.array[:] = states.spread(iterate.adjoint[step::steps])
                H[step - lag] += self._by_state().scaled(weight)
                N[lag][step] = self._mixed()
        terms = [Term(Steps(tuple(each)), SAME, self._lagging(lag)) for lag, each in enumerate(N)]
        return H, [term for term in terms if term.blocks.distinct]

    def capacity(self, step: int) -> Block:
        self._earlier.x.array[:] = self._unknowns.state.x.array
        return self._capacity()

    def within(self, inside: Any) -> Enthalpy:
        own = components(self._time.capacity, self._unknowns.states.components)
        time = replace(self._time, capacity=tuple(inside * each for each in own))
        return Enthalpy(time, self._unknowns, self._change, self._initial)

    def _gain(self) -> Array:
        return reduce(plus, (gain.vector() for gain in self._gains))

    def _with_others(self, slope: Block, factor: float) -> Block:
        """Add the gains' derivatives by the components that they are not integrated over."""
        return sum((x.block().scaled(factor) for x in self._by_others if not x.empty), slope)

    def _lagging(self, lag: int) -> Stencil:
        return Stencil(*[0.0] * lag, self._weights[lag], cyclic=self._time.periodic)

    def _spans(self, state: Array, control: Array) -> Iterator[tuple[int, int, float]]:
        """Assign each step's unknowns, and to ``_earlier`` each state that its derivative takes."""
        time, unknowns = self._time, self._unknowns
        states = np.column_stack([self._initial(control, state), state.reshape(-1, time.steps)])
        for step in unknowns.clock.through(time.running_times):
            unknowns.assign(states[:, step + 1], control[step :: time.steps])
            for lag in np.flatnonzero(self._weights[:, step]):
                self._earlier.x.array[:] = unknowns.states.spread(states[:, step + 1 - lag])
                yield step, int(lag), self._weights[lag, step]


def _with(expression: Any, state: Any, other: Any, component: int) -> Any:
    """The expression with one component of the state taken from an ``other`` Function."""
    if not state.ufl_shape:
        return ufl.replace(expression, {state: other})
    parts = components(state)
    parts[component] = components(other)[component]
    return ufl.replace(
        expression, {state: ufl.as_tensor(np.reshape(parts, state.ufl_shape).tolist())}
    )
