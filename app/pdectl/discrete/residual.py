"""A vector-valued function of state and control, given by a linear form."""

from __future__ import annotations

from typing import Any

import ufl

from pdectl.algebra import Block, Matrix, add
from pdectl.discrete.assembly import Assembler
from pdectl.discrete.domain import Domain
from pdectl.discrete.space import Space
from pdectl.parallel import Array
from pdectl_forms.lagrangian import derive, expand


class Unknowns:
    """The Functions that the forms refer to, and their spaces."""

    def __init__(self, domain: Domain, state: Any, control: Any, controls: Space) -> None:
        self.domain, self.state, self.control = domain, state, control
        self.states, self.controls = domain.space(state.function_space), controls

    def assign(self, state: Array, control: Array) -> None:
        self.state.x.array[:] = self.states.spread(state)
        self.control.x.array[:] = self.controls.spread(control)


class Residual:
    """Tested with the state's space. Its affine part is assembled once, the rest on demand.

    Unless it is ``affine``, the unknowns must be assigned before any call.
    """

    def __init__(self, form: ufl.Form, unknowns: Unknowns) -> None:
        domain, states, controls = unknowns.domain, unknowns.states, unknowns.controls
        parts = expand(form, unknowns.state, unknowns.control)
        self.remainder = rest = parts.remainder
        self.affine = rest.empty()
        self.constant = Assembler(domain, parts.constant, states).vector()
        self.state_slope = Assembler(domain, parts.by_state, states, states).block()
        self.control_slope = Assembler(domain, parts.by_control, states, controls).matrix()
        self._rest = Assembler(domain, rest, states)
        self._rest_by_state = Assembler(domain, derive(rest, unknowns.state), states, states)
        self._rest_by_control = Assembler(domain, derive(rest, unknowns.control), states, controls)

    def value(self, state: Array, control: Array) -> Array:
        value = self.state_slope @ state + self.constant
        if self.control_slope is not None:
            value += self.control_slope @ control
        return value if self.affine else value + self._rest.vector()

    def by_state(self) -> Block:
        return self.state_slope if self.affine else self.state_slope + self._rest_by_state.block()

    def by_control(self) -> Matrix | None:
        return add(self.control_slope, self._rest_by_control.matrix())
