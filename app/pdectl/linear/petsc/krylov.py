"""PETSc's Krylov methods, with a preconditioner that is a Python function."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from petsc4py import PETSc

from pdectl.algebra import as_vector
from pdectl.algebra.shells import Operator, Shell
from pdectl.runtime.parallel import Array

RESTART = 60
MOST_ITERATIONS = 240


class Solved(NamedTuple):
    x: Array
    iterations: int
    converged: bool


class Krylov:
    """One PETSc solver for a sequence of matrices, so that its vectors are made once for each size.

    The default, flexible GMRES, minimises the true residual: a diverging smoother cannot fake
    success. The user's options under the ``prefix`` win over all arguments.
    """

    def __init__(self, kind: str = "fgmres", prefix: str = "kkt_", restart: int = RESTART) -> None:
        self._kind, self._prefix, self._restart = kind, prefix, restart
        self._shell, self.ksp = Shell(np.copy), PETSc.KSP()

    def use(self, matrix: Any) -> Krylov:
        """Solve with this PETSc matrix from now on."""
        if self.ksp and self.ksp.getOperators()[0].getSize() == matrix.getSize():
            self.ksp.setOperators(matrix)
            return self
        ksp = self.ksp.create(matrix.comm)
        ksp.setOptionsPrefix(self._prefix)
        ksp.setOperators(matrix)
        ksp.setType(self._kind)
        ksp.setGMRESRestart(self._restart)
        ksp.setTolerances(atol=0.0)
        ksp.pc.setType("python")
        ksp.pc.setPythonContext(self._shell)
        ksp.setFromOptions()
        self._given = [PETSc.Options(self._prefix).hasName(x) for x in ("ksp_rtol", "ksp_max_it")]
        return self

    def solve(
        self,
        right: Array,
        preconditioner: Operator,
        tolerance: float,
        most: int = MOST_ITERATIONS,
        view: Callable[[Any], None] | None = None,
    ) -> Solved:
        """Reduce the residual by ``tolerance``, in ``most`` iterations at most.

        Args:
            right: This rank's share of the right side.
            preconditioner: An approximate inverse of the matrix.
            view: Describes the preconditioner to a PETSc viewer, for ``ksp_view``.
        """
        ksp, comm, solution = self.ksp, self.ksp.comm.tompi4py(), np.zeros(right.size)
        rtol, max_it = (
            None if given else x for given, x in zip(self._given, (tolerance, most), strict=True)
        )
        ksp.setTolerances(rtol=rtol, max_it=max_it)
        b, x = as_vector(comm, right), as_vector(comm, solution)
        self._shell.action, self._shell.viewer = preconditioner, view
        try:
            ksp.solve(b, x)
            return Solved(solution, ksp.its, ksp.is_converged or ksp.norm == 0)
        finally:
            # Python's collector cannot see a cycle that leads through PETSc.
            self._shell.action, self._shell.viewer = np.copy, None
            b.destroy()
            x.destroy()
