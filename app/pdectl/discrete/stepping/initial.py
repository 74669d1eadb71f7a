"""The state at t = 0, which steady controls may set."""

from __future__ import annotations

import numpy as np
import ufl

from pdectl.algebra import Matrix
from pdectl.discrete.bounds import components
from pdectl.discrete.residual import Residual, Unknowns
from pdectl.geometry.region import Region
from pdectl.problem import Time
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import Array, anywhere
from pdectl_forms.lagrangian import depends_on
from pdectl_forms.quadrature import with_quadrature


class InitialState:
    """Where controls set it, a node with a Dirichlet value starts at that: ``walls`` has them."""

    def __init__(
        self, time: Time, unknowns: Unknowns, volumes: Array, walls: tuple[Array, Array]
    ) -> None:
        self._unknowns, states, domain = unknowns, unknowns.states, unknowns.domain
        count = states.components
        parts = components(time.initial, count)
        if len(parts) != count:
            raise InputError(f"The state has {count} components, and `initial` {len(parts)}.")
        means = [domain.means(states, [Region()] * count, part) for part in parts]
        self.first: Array = np.array(means)[states.component, np.arange(states.size)]
        """At the controls' first guess."""
        if anywhere(states.comm, ~np.isfinite(self.first)):
            raise InputError("The initial state must be finite.", ("time", "initial"))

        self._rows: Residual | None = None
        self._periodic = time.periodic
        if not time.periodic and any(
            depends_on(ufl.as_ufl(part), unknowns.controls.functions) for part in parts
        ):
            pairs = zip(parts, components(ufl.TestFunction(states.dolfinx)), strict=True)
            form = sum(part * test for part, test in pairs) * Region().measure(domain.mesh)
            self._rows = Residual(with_quadrature(form, "lumped"), unknowns)
            self._given, self._scale = walls[0] * walls[1], ~walls[1] / volumes
        self.controlled = self._rows is not None
        self.affine = self._rows is None or self._rows.affine

    def __call__(self, lines: Array, state: Array | None) -> Array:
        """For the controls' lines and all states. It moves the clock, and assigns the unknowns."""
        if self._periodic and state is not None:
            return state[self._unknowns.clock.steps - 1 :: self._unknowns.clock.steps].copy()
        if self._rows is None:
            return self.first
        values = self._rows.value(self.first, self._assigned(lines))
        return np.asarray(self._given + self._scale * values)

    def slope(self, lines: Array) -> Matrix | None:
        """By one step's controls."""
        if self._rows is None:
            return None
        self._assigned(lines)
        slope = self._rows.by_control()
        return slope and slope.scaled(self._scale)

    def _assigned(self, lines: Array) -> Array:
        control = lines[:: self._unknowns.clock.steps]
        self._unknowns.clock.set(0.0)
        self._unknowns.assign(self.first, control)
        return control
