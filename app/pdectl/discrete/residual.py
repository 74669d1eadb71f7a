"""A vector-valued function of state and control, given by a linear form."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from pdectl.algebra import Block, Matrix, add
from pdectl.algebra.upwind import edge_diffusion
from pdectl.discrete.assembly import Assembler
from pdectl.discrete.clock import Clock
from pdectl.discrete.controls.joined import JoinedControls
from pdectl.discrete.domain import Domain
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
        self.remainder = rest = parts.remainder
        self.affine = rest.empty()
        self.invariant = self.affine and not clock.moves(parts.blocks, convection)
        """Whether it has the same matrices at all times. Then ``value`` takes (times, unknowns)."""
        self._constant = clock.cached(
            Assembler(domain, parts.constant, states).vector, parts.constant
        )
        self.state_slope = self._given_slope = _slope(parts.blocks[0], unknowns)
        if convection is not None:
            self.state_slope = _stabilized(self.state_slope, convection, unknowns)
        self.control_slope = clock.cached(controls.slope(parts.affine, states), parts.blocks[1:])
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
        value: Array = (self.state_slope() @ state.T).T
        value += self._constant()
        if (action := self.control_slope()) is not None:
            value += (action @ control.T).T
        return value if self.affine else value + self._rest.vector()

    def edge_diffusion(self, state: Array) -> Array:
        """The stabilisation's share of the value."""
        return np.asarray(self.state_slope() @ state - self._given_slope() @ state)

    def by_state(self) -> Block:
        if self.affine:
            return self.state_slope()
        comm, control = self._unknowns.domain.comm, self._unknowns.controls.assigned
        if not (self._by_controls_alone and self._last) or anywhere(comm, self._last[0] != control):
            self._last = control, self.state_slope() + self._rest_by_state.block()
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
        field = fem.Function(states.dolfinx)
        by_state = adjoint_row(term := paired(self.remainder, field), y)
        return (
            field,
            Assembler(unknowns.domain, block(by_state, y), states, states),
            controls.slope(by_state, states),
            controls.hessian(term),
        )


def _slope(form: ufl.Form, unknowns: Unknowns) -> Callable[[], Block]:
    """The steps share the matrix if only lumped terms depend on time."""
    clock, states = unknowns.clock, unknowns.states
    still, moving = (
        Assembler(
            unknowns.domain,
            ufl.Form([term for term in form.integrals() if clock.moves(term) == moves]),
            states,
            states,
        )
        for moves in (False, True)
    )
    if moving.empty:
        return clock.cached(still.block)
    base = clock.cached(still.block)
    return clock.cached(lambda: base() + moving.block(), form)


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
