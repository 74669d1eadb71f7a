"""Solves with one block of the Newton system: the PDE's operator, or the free controls' Hessian."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy.sparse import csr_array, vstack

from pdectl.algebra import Block, Matrix, per_weight
from pdectl.algebra.shells import Operator
from pdectl.linear.petsc.factorization import factor_options
from pdectl.linear.petsc.gamg import GAMG, with_near_kernel
from pdectl.linear.petsc.solver import petsc_inverse
from pdectl.linear.system import Layout
from pdectl.runtime.parallel import Array, anywhere, offset

type Inner = Literal["direct", "gamg"]
type Relaxation = Literal["ilu", "gauss-seidel"]

SMALL = 30_000
"""Up to this many rows every rank factorises its own copy, whose solves are much faster."""
RELAXATIONS: dict[str, dict[str, Any]] = {
    # Without overlap, the error along the ranks' borders would be smoothed poorly.
    "ilu": {"ksp_type": "preonly", "pc_type": "asm", "sub_pc_type": "ilu"},
    "gauss-seidel": {"ksp_type": "preonly", "pc_type": "sor"},
}


class OperatorInverse:
    """``forward`` solves with the operator, ``backward`` with its transpose; or they relax."""

    def __init__(self, operator: Block, kind: Inner | Relaxation, layout: Layout, prefix: str):
        self.operator = operator
        A = operator.assembled(layout.comm)
        symmetric = A.symmetric

        def inverse(matrix: Matrix) -> Operator:
            if kind == "direct":
                return _factorization(matrix, prefix, symmetric=symmetric)
            if kind != "gamg":
                return petsc_inverse(matrix, prefix, RELAXATIONS[kind])
            matrix = with_near_kernel(matrix, layout.near_kernel, layout.components)
            return petsc_inverse(
                matrix, prefix, GAMG | {"ksp_type": "cg" if symmetric else "gmres"}
            )

        self.forward = inverse(A)
        self.backward = self.forward if symmetric else inverse(A.transpose)


class ControlInverse:
    """R⁻¹ on the free controls, and zero on the others. A consistent mass takes Jacobi CG."""

    def __init__(self, R: Block, free: Array, tolerance: float = 1e-13) -> None:
        self._factor = per_weight(1.0 * free, R.diagonal)
        self._solve: Operator | None = None
        if R.matrix is not None:
            self._factor = mask = 1.0 * free
            block = Block(np.where(free, R.diagonal, 1.0), R.matrix.scaled(mask, mask))
            defaults = {"ksp_type": "cg", "pc_type": "jacobi", "ksp_rtol": tolerance}
            self._solve = petsc_inverse(block.assembled(R.matrix.comm), "control_mass_", defaults)

    def __call__(self, force: Array) -> Array:
        scaled: Array = self._factor * force
        return scaled if self._solve is None else self._solve(scaled)


def _factorization(matrix: Matrix, prefix: str, *, symmetric: bool) -> Operator:
    comm = matrix.comm
    pivots = anywhere(comm, matrix.diagonal == 0)  # which PETSc's own LU does not do
    if matrix.petsc.getSize()[0] > SMALL or pivots:
        options = factor_options(symmetric=symmetric)
        return petsc_inverse(matrix, prefix, {"ksp_type": "preonly"} | options)
    # PETSc's PCREDUNDANT would take a communicator for each matrix, and MPI has few.
    whole = csr_array(vstack(comm.allgather(matrix.csr())))
    order = "metisnd" if PETSc.Sys.hasExternalPackage("metis") else "nd"
    options = {"ksp_type": "preonly", "pc_factor_mat_ordering_type": order}
    options["pc_type"] = "cholesky" if symmetric else "lu"
    solve = petsc_inverse(Matrix.from_csr(MPI.COMM_SELF, whole, whole.shape[1]), prefix, options)
    sizes, first = comm.allgather(matrix.rows), offset(comm, matrix.rows)
    gathered = np.empty(whole.shape[0])

    def apply(right: Array) -> Array:
        comm.Allgatherv(np.ascontiguousarray(right, float), [gathered, sizes])
        return solve(gathered)[first : first + sizes[comm.rank]]

    return apply
