"""The factors of a matrix, and of later ones with the same pattern."""

from __future__ import annotations

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy.sparse import csr_array, vstack

from pdectl.algebra import Matrix
from pdectl.algebra.shells import Operator
from pdectl.linear.petsc.factorization import factor_options
from pdectl.linear.petsc.solver import petsc_inverse
from pdectl.runtime.parallel import Array, anywhere, offset

SMALL = 30_000
"""Up to this many rows every rank factorises its own copy, whose solves are much faster."""
ROUNDING = 1e-12


class Factors:
    def __init__(self, prefix: str, most: float = SMALL) -> None:
        """``most`` takes the place of ``SMALL``."""
        self._prefix, self._most = prefix, most
        self._copy: Matrix
        self._known: tuple[csr_array, bool] | None = None

    def of(self, matrix: Matrix, *, symmetric: bool) -> Operator:
        """Its inverse. That of an earlier matrix is no longer valid."""
        comm = matrix.comm
        pivots = anywhere(comm, matrix.diagonal == 0)  # which PETSc's own LU does not do
        if matrix.petsc.getSize()[0] > self._most or pivots:
            options = factor_options(symmetric=symmetric)
            return petsc_inverse(matrix, self._prefix, {"ksp_type": "preonly"} | options)
        # PETSc's PCREDUNDANT would take a communicator for each matrix, and MPI has few.
        whole = csr_array(vstack(comm.allgather(matrix.csr())))
        self._factorize(whole, symmetric)
        sizes, first = comm.allgather(matrix.rows), offset(comm, matrix.rows)
        gathered, solve = np.empty(whole.shape[0]), self._solve

        def apply(right: Array) -> Array:
            comm.Allgatherv(np.ascontiguousarray(right, float), [gathered, sizes])
            return solve(gathered)[first : first + sizes[comm.rank]]

        return apply

    def _factorize(self, whole: csr_array, symmetric: bool) -> None:
        """The ordering takes several times as long as the numbers, so it is kept."""
        if self._known is not None and self._known[1] == symmetric:
            old = self._known[0]
            if np.array_equal(old.indptr, whole.indptr) and np.array_equal(
                old.indices, whole.indices
            ):
                sizes = np.abs(whole.diagonal()).repeat(np.diff(whole.indptr))
                if not (np.abs(whole.data - old.data) <= ROUNDING * sizes).all():
                    self._copy.petsc.setValuesCSR(whole.indptr, whole.indices, whole.data)
                    self._copy.petsc.assemble()
                    self._known = whole, symmetric
                return
        order = "metisnd" if PETSc.Sys.hasExternalPackage("metis") else "nd"
        options = {"ksp_type": "preonly", "pc_factor_mat_ordering_type": order}
        options["pc_type"] = "cholesky" if symmetric else "lu"
        self._copy = Matrix.from_csr(MPI.COMM_SELF, whole.copy(), whole.shape[1])
        self._solve, self._known = (
            petsc_inverse(self._copy, self._prefix, options),
            (whole, symmetric),
        )
