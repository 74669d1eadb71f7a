"""A factorisation by MUMPS."""

from __future__ import annotations

from typing import Any

import numpy as np
from petsc4py import PETSc

from pdectl.algebra import as_vector
from pdectl.linear.options import petsc_options
from pdectl.parallel import Array, anywhere

ROOM = (100, 1000, 10000)
"""For the fill-in of delayed pivots, in per cent."""
OUT_OF_ROOM = (-8, -9, -17, -20)


class Factorization:
    """Of a nested matrix, scaled on both sides by ``weights`` so that its pivots are comparable."""

    def __init__(
        self, nested: Any, weights: Array, prefix: str, *, symmetric: bool, refinements: int = 0
    ) -> None:
        self._comm = comm = nested.comm.tompi4py()
        self._weights, self._vectors = weights.ravel(), np.zeros((2, weights.size))
        self._right, self._x = (as_vector(comm, vector) for vector in self._vectors)
        matrix, scale = nested.convert("aij", PETSc.Mat()), as_vector(comm, weights)
        matrix.diagonalScale(scale, scale)
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, symmetric)
        for room in ROOM:
            self._solver = solver = PETSc.PC().create(comm)
            solver.setOptionsPrefix(prefix)
            solver.setOperators(matrix)
            solver.setType("cholesky" if symmetric else "lu")
            solver.setFactorSolverType("mumps")
            controls = {10: -refinements, 14: room, 20: 0}
            options = {f"{prefix}mat_mumps_icntl_{key}": value for key, value in controls.items()}
            with petsc_options(options, defaults=True):
                solver.setFromOptions()
                solver.setUp()
            self.regular = not anywhere(comm, solver.getFailedReason() != 0)
            if self.regular or solver.getFactorMatrix().getMumpsInfog(1) not in OUT_OF_ROOM:
                break
        for item in (nested, matrix, scale):
            item.destroy()

    def solve(self, right: Array) -> Array:
        """Zero if the matrix is singular."""
        if self.regular:
            self._right.array_w[:] = self._weights * right.ravel()
            self._solver.apply(self._right, self._x)
        return np.asarray(self._weights * self._vectors[1]).reshape(right.shape)
