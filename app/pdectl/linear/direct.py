"""A sparse factorisation of the nested matrix."""

from __future__ import annotations

import numpy as np

from pdectl.linear.elimination.condensed import Condensed
from pdectl.linear.nested import Nested
from pdectl.linear.petsc.factorization import Factorization
from pdectl.linear.petsc.krylov import Krylov
from pdectl.linear.system import KKT, Layout, Solution, Triple
from pdectl.runtime.parallel import anywhere

ROUNDING = 1e-13
"""The Krylov method refines the factors' solution to this residual, whatever a method asks for."""


class Direct:
    name = "direct"

    def __init__(self, layout: Layout) -> None:
        self._layout, self._krylov = layout, Krylov()
        self._factors: Factorization | None = None

    def update(self, system: KKT) -> None:
        self._factors, system = None, system.sparse()  # Their memory is needed for the next.
        self._nested = nested = Nested(system, Condensed(system), explicit=True)
        self._krylov.use(nested.matrix)
        self._factors = Factorization(nested.matrix, "direct_")
        kept = ("diagonal", "the control's Hessian is diagonal")
        if not nested.two_fields:
            kept = ("none", "the control's blocks are not all diagonal")
        self._layout.plan.decide("elimination", *kept)

    def solve(self, right: Triple, tolerance: float) -> Solution:
        factors, x = self._factors, self._nested.pack(right)
        assert factors is not None
        if factors.regular:
            x = self._krylov.solve(x, factors, ROUNDING, factors.solves, factors.view).x
        converged = factors.regular and not anywhere(self._layout.comm, ~np.isfinite(x))
        return Solution(self._nested.unpack(x * factors.regular, right), 0, converged)
