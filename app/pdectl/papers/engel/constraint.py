"""The constraint preconditioner (Engel, after Keller, Gould and Wathen).

    [ 0    0    Aᵀ ]       H_Z = Zᵀ [ H   N ] Z,      Z = [ A⁻¹B ]
    [ 0   H_Z  −Bᵀ ]                [ Nᵀ  R ]             [  I   ]
    [ A   −B    0  ]

It is triangular: solve for the adjoint, then by CG for the free controls, then for the state.
With relaxations in place of the solves with A and a few CG steps, it is a smoother.
A vector is each rank's states, controls and adjoints in a row.
"""

from __future__ import annotations

import numpy as np

from pdectl.linear.inverses import ControlInverse, OperatorInverse
from pdectl.linear.system import KKT, Triple
from pdectl.runtime.parallel import Array, dot

EXACT = 1e-13
"""The residual at which the reduced Hessian counts as inverted."""


class ConstraintPreconditioner:
    def __init__(self, system: KKT, pde: OperatorInverse, mass: ControlInverse, steps: int) -> None:
        self.system, self.mass, self._pde, self._steps = system, mass, pde, steps

    def pack(self, x: Triple) -> Array:
        return np.concatenate([x.state, x.control * self.system.free, x.adjoint])

    def unpack(self, x: Array) -> Triple:
        states, controls = self.system.B.rows, self.system.B.columns
        return Triple(x[:states], x[states : states + controls], x[states + controls :])

    def multiply(self, x: Array) -> Array:
        """By the Newton system."""
        return self.pack(self.system @ self.unpack(x))

    def __call__(self, residual: Array) -> Array:
        B, right = self.system.B, self.unpack(residual)
        adjoint = self._pde.backward(right.state)
        control = self._conjugate_gradients(right.control + B.transposed_times(adjoint))
        return np.concatenate([self._pde.forward(right.adjoint + B @ control), control, adjoint])

    def _reduced_hessian(self, control: Array) -> Array:
        system = self.system
        state = self._pde.forward(system.B @ control)
        on_state, on_control = system.H @ state, system.R @ control
        if system.N is not None:
            on_state += system.N @ control
            on_control += system.N.transposed_times(state)
        return on_control + system.B.transposed_times(self._pde.backward(on_state))

    def _conjugate_gradients(self, residual: Array) -> Array:
        """In the controls' inner product. Most calls take one step, too few to set a KSP up for."""
        comm, control = self.system.B.comm, np.zeros_like(residual)
        direction, first, before = control, 0.0, np.inf
        for _ in range(self._steps):
            gradient = self.mass(residual)
            size = dot(comm, residual, gradient)
            first = first or size
            if not size > EXACT**2 * first:
                break
            direction, before = gradient + size / before * direction, size
            image = self._reduced_hessian(direction)
            curvature = dot(comm, direction, image)
            if curvature == 0:
                break
            control = control + size / curvature * direction
            residual = residual - size / curvature * image
        return control
