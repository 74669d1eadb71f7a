"""A vector-valued function of state and control, given by a linear form."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import ufl

from pdectl.algebra import Block, Matrix, add
from pdectl.algebra.upwind import edge_diffusion
from pdectl.discrete.assembly import Assembler
from pdectl.discrete.clock import Clock
from pdectl.discrete.domain import Domain
from pdectl.discrete.space import Space
from pdectl.parallel import Array
from pdectl_forms.lagrangian import derive, expand


class Unknowns:
    """The Functions that the forms refer to, their spaces, and the time that the data are at."""

    def __init__(
        self, domain: Domain, state: Any, control: Any, controls: Space, clock: Clock
    ) -> None:
        self.domain, self.state, self.control, self.clock = domain, state, control, clock
        self.states, self.controls = domain.space(state.function_space), controls

    def assign(self, state: Array, control: Array) -> None:
        self.state.x.array[:] = self.states.spread(state)
        self.control.x.array[:] = self.controls.spread(control)


class Residual:
    """Tested with the state's space. Its affine part is assembled once, the rest on demand.

    Unless it is ``affine``, the unknowns must be assigned before any call. ``convection`` is a
    part of the form, to be stabilised.
    """

    def __init__(
        self, form: ufl.Form, unknowns: Unknowns, convection: ufl.Form | None = None
    ) -> None:
        domain, states, controls = unknowns.domain, unknowns.states, unknowns.controls
        parts, clock = expand(form, unknowns.state, unknowns.control), unknowns.clock
        self.remainder = rest = parts.remainder
        self.affine = rest.empty()
        self._constant = clock.cached(
            Assembler(domain, parts.constant, states).vector, parts.constant
        )
        self.state_slope = self._given_slope = _slope(parts.by_state, unknowns)
        if convection is not None:
            self.state_slope = _stabilized(self.state_slope, convection, unknowns)
        self.control_slope = clock.cached(
            Assembler(domain, parts.by_control, states, controls).matrix, parts.by_control
        )
        self._rest = Assembler(domain, rest, states)
        self._rest_by_state = Assembler(domain, derive(rest, unknowns.state), states, states)
        self._rest_by_control = Assembler(domain, derive(rest, unknowns.control), states, controls)

    def value(self, state: Array, control: Array) -> Array:
        value = self.state_slope() @ state + self._constant()
        if (action := self.control_slope()) is not None:
            value += action @ control
        return value if self.affine else value + self._rest.vector()

    def edge_diffusion(self, state: Array) -> Array:
        """The stabilisation's share of the value."""
        return np.asarray(self.state_slope() @ state - self._given_slope() @ state)

    def by_state(self) -> Block:
        slope = self.state_slope()
        return slope if self.affine else slope + self._rest_by_state.block()

    def by_control(self) -> Matrix | None:
        return add(self.control_slope(), self._rest_by_control.matrix())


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
    states, form = unknowns.states, derive(convection, unknowns.state)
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
