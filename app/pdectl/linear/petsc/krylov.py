"""PETSc's Krylov methods, with a preconditioner that is a Python function."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from petsc4py import PETSc

from pdectl.algebra import as_vector
from pdectl.algebra.shells import Operator, Shell
from pdectl.runtime.parallel import Array

FIRST_RESTART, RESTART = 4, 60
"""PETSc makes its basis in lots of twenty vectors. Most solves need only a few."""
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

    def __init__(self, kind: str = "fgmres", prefix: str = "kkt_", *, frugal: bool = True) -> None:
        """A ``frugal`` GMRES restarts early, until a solve has shown that it needs more vectors."""
        self._kind, self._prefix, self._frugal = kind, prefix, frugal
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
        ksp.setGMRESRestart(FIRST_RESTART)
        ksp.setTolerances(atol=0.0)
        ksp.pc.setType("python")
        ksp.pc.setPythonContext(self._shell)
        ksp.setFromOptions()
        options, names = PETSc.Options(self._prefix), ("rtol", "max_it", "gmres_restart")
        self._given = {name for name in names if options.hasName(f"ksp_{name}")}
        self._short = self._frugal and ksp.type == "fgmres" and not self._given
        if "gmres_restart" not in self._given and not self._short:
            ksp.setGMRESRestart(RESTART)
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
        b, x, spent = as_vector(comm, right), as_vector(comm, solution), 0
        self._shell.action, self._shell.viewer = preconditioner, view
        try:
            if self._short:
                self._run(b, x, tolerance, min(most, 2 * FIRST_RESTART))
                if ksp.reason != ksp.ConvergedReason.DIVERGED_MAX_IT or ksp.its == most:
                    return Solved(solution, ksp.its, ksp.is_converged or ksp.norm == 0)
                self._short, spent = False, ksp.its
                ksp.setGMRESRestart(RESTART)
            self._run(b, x, tolerance, most - spent, guess=spent > 0)
            return Solved(solution, spent + ksp.its, ksp.is_converged or ksp.norm == 0)
        finally:
            # Python's collector cannot see a cycle that leads through PETSc.
            self._shell.action, self._shell.viewer = np.copy, None
            b.destroy()
            x.destroy()

    def _run(self, b: Any, x: Any, tolerance: float, most: int, *, guess: bool = False) -> None:
        limits = {"rtol": tolerance, "max_it": most}
        self.ksp.setTolerances(**{key: limits[key] for key in limits.keys() - self._given})
        self.ksp.setInitialGuessNonzero(guess)
        self.ksp.solve(b, x)
