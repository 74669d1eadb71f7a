"""A vector-valued function of state and control, given by a linear form."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from pdectl.algebra import Block, Matrix, add
from pdectl.algebra.upwind import edge_diffusion
from pdectl.discrete.assembly import Assembler
from pdectl.discrete.clock import Clock, Timed
from pdectl.discrete.controls.joined import JoinedControls
from pdectl.discrete.domain import Domain
from pdectl.geometry.fenics import blank
from pdectl.program import Hessian
from pdectl.runtime.parallel import Array, anywhere
from pdectl_forms.lagrangian import depends_on, paired
from pdectl_forms.optimality import adjoint_row, block, expand


class Unknowns:
    """The Functions that the forms refer to, their spaces, and the time that the data are at."""

    def __init__(self, domain: Domain, state: Any, controls: JoinedControls, clock: Clock) -> None:
        self.domain, self.state, self.controls, self.clock = domain, state, controls, clock
        self.states = domain.space(state.function_space)

    def assign(self, state: Array, control: Array) -> None:
        self.state.x.array[:] = self.states.spread(state)
        self.controls.assign(control)


class Residual:
    """Tested with the state's space. Its affine part is assembled once, the rest on demand.

    Unless it is ``affine``, the unknowns must be assigned before any call. ``convection`` is a
    part of the form, to be stabilised.
    """

    def __init__(
        self, form: ufl.Form, unknowns: Unknowns, convection: ufl.Form | None = None
    ) -> None:
        domain, states, controls = unknowns.domain, unknowns.states, unknowns.controls
        parts, clock = expand(form, unknowns.state, *controls.functions), unknowns.clock
        self.form, self._unknowns = form, unknowns
        self.forms = [form]
        """All that tell what it depends on."""
        self.remainder = rest = parts.remainder
        self.affine = rest.empty()
        self.invariant = self.affine and not clock.moves(parts.blocks, convection)
        """Whether it has the same matrices at all times."""
        self.constant = not depends_on(form, [unknowns.state, *controls.functions])
        self.slope_forms = [parts.blocks[0], convection]
        """What ``state_slope`` is made of."""
        self._constant = clock.separated(
            lambda forms: Assembler(domain, forms[0], states).vector, [parts.constant]
        )
        self.on_state = _slope(parts.blocks[0], unknowns)
        self.on_control = clock.separated(partial(controls.columns, rows=states), parts.blocks[1:])
        self.state_slope: Callable[[], Block] = clock.cached(
            partial(_summed, self.on_state), parts.blocks[0]
        )
        self._given_slope = self.state_slope
        self.control_slope: Callable[[], Matrix | None] = clock.cached(
            partial(_summed, self.on_control), parts.blocks[1:]
        )
        if convection is not None:
            self.state_slope = _stabilized(self.state_slope, convection, unknowns)
            self.on_state = Timed([(lambda: 1.0, self.state_slope)], self.invariant)
        self.separates = self.affine and self.on_state.still and self.on_control.still
        """Whether only factors on its matrices change. Then ``value`` takes (times, unknowns)."""
        self._rest = Assembler(domain, rest, states)
        self._rest_by_state = Assembler(
            domain, slope := block(rest, unknowns.state), states, states
        )
        self._by_controls_alone = not (
            depends_on(slope, [unknowns.state]) or clock.moves(slope, parts.blocks[0])
        )
        """Then the steps share the slope of a steady coefficient."""
        self._last: tuple[Array, Block] | None = None
        self._rest_by_control = controls.slope(rest, states)

    def value(self, state: Array, control: Array) -> Array:
        value = np.zeros(state.shape[::-1]).T
        for slope, unknown in ((self.on_state, state), (self.on_control, control)):
            for factor, matrix in slope.terms():
                _add(value, factor, (matrix @ unknown.T).T)
        for factor, vector in self._constant.terms():
            _add(value, factor, vector)
        return value if self.affine else value + self._rest.vector()

    def edge_diffusion(self, state: Array) -> Array:
        """The stabilisation's share of the value."""
        return np.asarray(self.state_slope() @ state - self._given_slope() @ state)

    def by_state(self) -> Block:
        if self.affine:
            return self.state_slope()
        unknowns = self._unknowns
        at = [unknowns.controls.assigned]
        at += (
            []
            if self._by_controls_alone
            else [unknowns.state.x.array, np.array([unknowns.clock.now])]
        )
        inputs = np.concatenate(at, axis=None)
        if not self._last or anywhere(unknowns.domain.comm, self._last[0] != inputs):
            self._last = inputs, self.state_slope() + self._rest_by_state.block()
        return self._last[1]

    def by_control(self) -> Matrix | None:
        return add(self.control_slope(), self._rest_by_control())

    def bend(self, multiplier: Array, *, convex: bool) -> Hessian:
        """Of multiplierᵀ value. With ``convex`` it lacks the mixed derivative."""
        field, yy, yu, uu = self._second_derivatives
        field.x.array[:] = self._unknowns.states.spread(multiplier)
        return Hessian(yy.block(), uu(), None if convex else yu())

    @cached_property
    def _second_derivatives(
        self,
    ) -> tuple[fem.Function, Assembler, Callable[[], Matrix | None], Callable[[], Block]]:
        unknowns = self._unknowns
        y, states, controls = unknowns.state, unknowns.states, unknowns.controls
        field = blank(states.dolfinx)
        by_state = adjoint_row(term := paired(self.remainder, field), y)
        return (
            field,
            Assembler(unknowns.domain, block(by_state, y), states, states),
            controls.slope(by_state, states),
            controls.hessian(term),
        )


def _add(total: Array, factor: Array | float, values: Array) -> None:
    total += values if isinstance(factor, float) and factor == 1 else factor * values


def _summed(timed: Timed[Any]) -> Any:
    """The matrix or the block. Parts with the factor 1 stay the same objects."""
    scaled = (
        part if a == 1 else part.scaled(a if isinstance(part, Block) else np.full(part.rows, a))
        for a, part in timed.terms()
    )
    return reduce(add, scaled, None)


def _slope(form: ufl.Form, unknowns: Unknowns) -> Timed[Block]:
    """The steps share the matrix if only lumped terms depend on time."""
    clock, states = unknowns.clock, unknowns.states
    still, moving = (
        clock.separated(
            lambda forms: Assembler(unknowns.domain, forms[0], states, states).block,
            [ufl.Form([term for term in form.integrals() if clock.moves(term) == moves])],
        )
        for moves in (False, True)
    )
    return Timed(still.pairs + moving.pairs, moving.still) if clock.moves(form) else still


def _stabilized(
    slope: Callable[[], Block], convection: ufl.Form, unknowns: Unknowns
) -> Callable[[], Block]:
    states, form = unknowns.states, block(convection, unknowns.state)
    assembler, moves = Assembler(unknowns.domain, form, states, states), unknowns.clock.moves(form)
    known: dict[tuple[Matrix, float], Matrix] = {}

    def stabilized() -> Block:
        linear = slope()
        if (matrix := linear.matrix) is None:
            return linear
        if (key := (matrix, moves * unknowns.clock.now)) not in known:
            known[key] = matrix
            if (transport := assembler.matrix()) is not None:
                rest = transport.like(matrix.csr() - transport.csr())
                known[key] = matrix + edge_diffusion(transport, rest).assembled(states.comm)
        return Block(linear.diagonal, known[key])

    return stabilized
