"""MINRES with the block-diagonal preconditioner diag(A₀, S₀) (Rees, Stoll and Wathen, 4.1)."""

from __future__ import annotations

from typing import Annotated, Any

import numpy as np
from petsc4py import PETSc
from pydantic import Field, PositiveInt

from pdectl.algebra.shells import shell_matrix
from pdectl.linear.petsc.krylov import Krylov
from pdectl.linear.system import KKT, Layout, Solution, Triple
from pdectl.papers.nonstandard_cg import Norm
from pdectl.papers.rees_stoll_wathen.mass_and_schur import MassAndSchur
from pdectl.runtime.parallel import Array, dot


class BlockMinres:
    name = "block-minres"

    def __init__(
        self,
        layout: Layout,
        *,
        chebyshev_steps: PositiveInt = 10,
        cycles: PositiveInt = 2,
        tolerance: Annotated[float, Field(gt=0, lt=1)] = 1e-6,
        norm: Norm = "preconditioned",
        max_iterations: PositiveInt = 3000,
    ) -> None:
        """``tolerance`` is the least reduction, however little a method asks for."""
        self._comm, self._blocks = (
            layout.comm,
            MassAndSchur(layout, self.name, chebyshev_steps, cycles),
        )
        self._tolerance, self._norm, self._max_iterations = tolerance, norm, max_iterations

    def update(self, system: KKT) -> None:
        self._blocks.update(system)

    def precondition(self, residual: Array) -> Array:
        blocks = self._blocks
        primal, dual = blocks.K.split(residual)
        return np.concatenate([blocks.invert_masses(primal), blocks.invert_schur(dual)])

    def solve(self, right: Triple, tolerance: float) -> Solution:
        comm, K = self._comm, self._blocks.K
        load, tolerance = K.pack(right), min(tolerance, self._tolerance)
        minres = Krylov("minres").use(shell_matrix(comm, (len(load), len(load)), K.__matmul__))
        if self._norm == "euclidean":
            minres.ksp.setConvergenceTest(self._euclidean_test, args=(load, tolerance))
        found = minres.solve(load, self.precondition, tolerance, self._max_iterations)
        return Solution(K.unpack(found.x), found.iterations, found.converged)

    def _euclidean_test(self, ksp: Any, count: int, _: float, load: Array, tolerance: float) -> Any:
        residual = load - self._blocks.K @ ksp.getSolution().array_r
        reason = PETSc.KSP.ConvergedReason
        if dot(self._comm, residual, residual) <= tolerance**2 * dot(self._comm, load, load):
            return reason.CONVERGED_RTOL
        return reason.ITERATING if count < self._max_iterations else reason.DIVERGED_MAX_IT
