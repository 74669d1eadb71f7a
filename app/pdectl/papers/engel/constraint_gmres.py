"""GMRES with the constraint preconditioner (Engel).

With the true reduced Hessian,  (K P⁻¹ − I)³ = 0:  it ends after three iterations.
"""

from __future__ import annotations

from typing import Annotated

import numpy as np
from pydantic import Field

from pdectl.linear.elimination.condensed import Condensed
from pdectl.linear.inverses import ControlInverse, Inner, OperatorInverse
from pdectl.linear.system import KKT, Layout, Solution, Triple
from pdectl.papers.engel.constraint import ConstraintPreconditioner
from pdectl.papers.engel.gmres import gmres
from pdectl.runtime.parallel import summed

PATIENCE = 10
"""Huge weights can keep CG from inverting the reduced Hessian, and each try takes all its steps."""


class ConstraintGmres:
    name = "constraint-gmres"

    def __init__(
        self,
        layout: Layout,
        *,
        inner: Inner = "direct",
        cg_steps: Annotated[int, Field(ge=1)] = 2000,
    ) -> None:
        """CG on the reduced Hessian ends at rounding level, or after ``cg_steps``."""
        self._layout, self._inner, self._cg_steps = layout, inner, cg_steps
        self._pde: OperatorInverse | None = None

    def update(self, system: KKT) -> None:
        comm, A = self._layout.comm, system.A
        if A.matrix is not None and A.ignores_constants():
            A = A.shifted(A.matrix.diagonal / summed(comm, A.matrix.rows))
        if self._pde is None or not A.equals(self._pde.operator):
            self._pde = OperatorInverse(A, self._inner, self._layout, "constraint_")
        mass = ControlInverse(system.R, system.free)
        self._inverse = ConstraintPreconditioner(system, self._pde, mass, self._cg_steps)
        self._weights = np.concatenate(Condensed(system).three_field_weights())

    def solve(self, right: Triple, tolerance: float) -> Solution:
        inverse, comm = self._inverse, self._layout.comm
        load = inverse.pack(right)
        x, iterations, converged = gmres(
            comm, inverse.multiply, inverse, load, self._weights, tolerance, patience=PATIENCE
        )
        return Solution(inverse.unpack(x), iterations, converged)
