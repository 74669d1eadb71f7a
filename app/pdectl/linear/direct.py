"""MUMPS on the nested matrix."""

from __future__ import annotations

import numpy as np
from petsc4py import PETSc

from pdectl.algebra import as_vector
from pdectl.linear.condensed import Condensed
from pdectl.linear.nest import three_field_nest, two_field_nest
from pdectl.linear.options import petsc_options
from pdectl.linear.system import KKT, Layout, Solution, Triple
from pdectl.parallel import anywhere

MUMPS = {
    "direct_mat_mumps_icntl_10": -1,  # one step of iterative refinement
}
OUT_OF_ROOM = (-8, -9, -17, -20)


class Direct:
    name = "direct"

    def __init__(self, layout: Layout) -> None:
        self._comm = layout.comm
        self._lu = PETSc.PC()

    def update(self, system: KKT) -> None:
        self._condensed = condensed = Condensed(system)
        if condensed.exact:
            nested, weights = two_field_nest(condensed.lumped), condensed.residual_weights()
        else:
            nested = three_field_nest(system)
            weights = np.concatenate(condensed.three_field_weights())
        self._weights = weights.ravel()
        matrix, scale = nested.convert("aij", PETSc.Mat()), as_vector(self._comm, self._weights)
        matrix.diagonalScale(scale, scale)
        for room in (100, 1000, 10000):
            self._lu.destroy()
            self._lu = PETSc.PC().create(self._comm)
            self._lu.setOptionsPrefix("direct_")
            self._lu.setOperators(matrix)
            self._lu.setType("lu")
            self._lu.setFactorSolverType("mumps")
            with petsc_options(MUMPS | {"direct_mat_mumps_icntl_14": room}, defaults=True):
                self._lu.setFromOptions()
                self._lu.setUp()
            factor = self._lu.getFactorMatrix() if self._lu.getFailedReason() else None
            if factor is None or factor.getMumpsInfog(1) not in OUT_OF_ROOM:
                break
        for item in (nested, matrix, scale):
            item.destroy()

    def solve(self, right: Triple, tolerance: float) -> Solution:
        condensed = self._condensed
        if condensed.exact:
            b = condensed.reduce(right).ravel()
        else:
            b = np.concatenate([right.state, right.control * condensed.system.free, right.adjoint])
        x = np.zeros(len(b))
        regular = not anywhere(self._comm, self._lu.getFailedReason() != 0)
        if regular:
            self._lu.apply(as_vector(self._comm, self._weights * b), as_vector(self._comm, x))
        x *= self._weights
        if condensed.exact:
            step = condensed.expand(x.reshape(2, -1), right)
        else:
            step = Triple(*np.split(x, np.cumsum([len(right.state), len(right.control)])))
        return Solution(step, 0, regular and not anywhere(self._comm, ~np.isfinite(x)))
