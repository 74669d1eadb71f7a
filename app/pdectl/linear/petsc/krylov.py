"""PETSc's flexible GMRES on operators that are Python functions."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np
from petsc4py import PETSc

from pdectl.algebra import as_vector
from pdectl.linear.petsc.options import petsc_options
from pdectl.runtime.parallel import Array, Comm

type Operator = Callable[[Array], Array]

RESTART = 60
MOST_ITERATIONS = 240
SEPARATE_VECTORS = {"vec_mdot_use_gemv": 0, "vec_maxpy_use_gemv": 0}
"""One block for the Krylov basis is mapped afresh each time, which costs more than the solve."""


class Shell:
    """The context of a Python matrix or preconditioner."""

    def __init__(self, action: Operator) -> None:
        self._action = action

    def mult(self, _: Any, x: Any, y: Any) -> None:
        y.array_w[:] = self._action(x.array_r)

    apply = mult


def shell_solver(
    comm: Comm, size: int, operator: Operator, preconditioner: Operator, kind: str
) -> Any:
    """A PETSc Krylov method of this ``kind``, with the options prefix ``kkt_``. Destroy it."""
    matrix = PETSc.Mat().createPython([(size, None)] * 2, Shell(operator), comm=comm)
    matrix.setUp()
    ksp = PETSc.KSP().create(comm)
    ksp.setOptionsPrefix("kkt_")
    ksp.setOperators(matrix)
    ksp.setType(kind)
    ksp.pc.setType("python")
    ksp.pc.setPythonContext(Shell(preconditioner))
    matrix.destroy()
    return ksp


def has_options() -> bool:
    """Whether the user has set some for the outer Krylov method."""
    return any(name.startswith("kkt_ksp_") for name in PETSc.Options().getAll())


def gmres(
    comm: Comm,
    operator: Operator,
    preconditioner: Operator,
    right: Array,
    weights: Array,
    tolerance: float,
    most: int = MOST_ITERATIONS,
    patience: int | None = None,
) -> tuple[Array, int, bool]:
    """Minimises the true residual times ``weights``: a diverging smoother cannot fake success.

    It gives up if ``patience`` iterations in a row gain less than one per cent.
    """
    shape = right.shape
    ksp = shell_solver(
        comm,
        right.size,
        lambda x: (weights * operator(x.reshape(shape))).ravel(),
        lambda r: preconditioner(r.reshape(shape) / weights).ravel(),
        "fgmres",
    )
    ksp.setGMRESRestart(RESTART)
    ksp.setTolerances(rtol=tolerance, atol=0.0, max_it=most)
    ksp.setFromOptions()
    if patience:
        ksp.addConvergenceTest(_stagnation, args=(deque(maxlen=patience + 1),))
    solution = np.zeros(shape)
    with petsc_options(SEPARATE_VECTORS, defaults=True):
        b, x = as_vector(comm, weights * right), as_vector(comm, solution)
        try:
            ksp.solve(b, x)
            return solution, ksp.its, ksp.is_converged or ksp.norm == 0
        finally:
            for item in (ksp, b, x):
                item.destroy()


def _stagnation(_: Any, count: int, norm: float, norms: deque[float]) -> Any:
    norms.append(norm)
    stuck = len(norms) == norms.maxlen and norm > 0.99 * norms[0]
    reason = PETSc.KSP.ConvergedReason
    return reason.DIVERGED_BREAKDOWN if stuck else reason.ITERATING
