"""PETSc's MINRES on the block system (Schiela and Ulbrich, section 2.4), preconditioned by

    T = [ I     0 ] [ H  0 ] [ I  H⁻¹Aᵀ ]
        [ AH⁻¹  I ] [ 0  Q ] [ 0  I     ]

The right side (13) has no first component, and then no residual has one: T⁻¹ of a residual is the
pair of Q⁻¹. MINRES minimises rᵀQ⁻¹r, and as Q ≤ 2K (lemma 3.6), twice that bounds the squared
energy error.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from petsc4py import PETSc

from pdectl.algebra.shells import shell_matrix
from pdectl.linear.petsc.krylov import Krylov
from pdectl.papers.schiela_ulbrich.schur import Schur
from pdectl.runtime.parallel import Array

REASON = PETSc.KSP.ConvergedReason


class SchurMinres(Schur):
    name = "schur-minres"

    def iterate(self, load: Array, tolerance: float) -> tuple[Array, int, bool]:
        comm, size = self._comm, len(load)
        solution, nothing = np.zeros((2, size)), np.zeros(size)
        _, square = self.precondition(load)
        if not square > 0:
            return solution, 0, square == 0
        # PETSc's tests for a breakdown are absolute.
        scale = np.sqrt(square)
        right = np.concatenate([nothing, -load / scale])

        def energy_test(ksp: Any, iteration: int, norm: float) -> int:
            if 2 * norm**2 <= tolerance**2 * abs(ksp.getRhs().dot(ksp.getSolution())):
                return int(REASON.CONVERGED_RTOL)
            return int(REASON.ITERATING if np.isfinite(norm) else REASON.DIVERGED_NANORINF)

        def product(pair: Array) -> Array:
            return np.concatenate([nothing, -self.schur(pair.reshape(2, size))])

        minres = Krylov("minres").use(shell_matrix(comm, (2 * size, 2 * size), product))
        minres.ksp.setConvergenceTest(energy_test)
        x, iterations, converged = minres.solve(
            right, lambda left: self.precondition(left[size:])[0], tolerance, self._max_iterations
        )
        return scale * x.reshape(2, size), iterations, converged
