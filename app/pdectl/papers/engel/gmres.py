"""Flexible GMRES on a system that is known by its product, in a weighted norm."""

from __future__ import annotations

from collections import deque
from typing import Any

from petsc4py import PETSc

from pdectl.algebra.shells import Operator, shell_matrix
from pdectl.linear.petsc.krylov import Krylov, Solved
from pdectl.runtime.parallel import Array, Comm


def gmres(
    comm: Comm,
    operator: Operator,
    preconditioner: Operator,
    right: Array,
    weights: Array,
    tolerance: float,
    patience: int | None = None,
) -> Solved:
    """Minimise the residual times ``weights``.

    It gives up if ``patience`` iterations in a row gain less than one per cent.
    """
    matrix = shell_matrix(comm, (len(right), len(right)), lambda x: weights * operator(x))
    krylov = Krylov(frugal=False).use(matrix)
    if patience:
        krylov.ksp.addConvergenceTest(_stagnation, args=(deque(maxlen=patience + 1),))
    return krylov.solve(weights * right, lambda left: preconditioner(left / weights), tolerance)


def _stagnation(_: Any, count: int, norm: float, norms: deque[float]) -> Any:
    norms.append(norm)
    stuck = len(norms) == norms.maxlen and norm > 0.99 * norms[0]
    reason = PETSc.KSP.ConvergedReason
    return reason.DIVERGED_BREAKDOWN if stuck else reason.ITERATING
