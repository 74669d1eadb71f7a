"""The factors of a matrix, and of later ones with the same pattern."""

from __future__ import annotations

from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy.sparse import csr_array, vstack

from pdectl.algebra import Matrix
from pdectl.algebra.shells import Operator
from pdectl.linear.petsc.factorization import factor_options
from pdectl.linear.petsc.solver import petsc_inverse
from pdectl.runtime.parallel import Array, Comm, anywhere, offset

SMALL = 30_000
"""Up to this many rows every rank factorises its own copy, whose solves are much faster."""
WIDE = 300
"""From this cross-section on, dense fronts save more than a few dozen slower solves cost."""
AT_ONCE = 64
"""So many loads share one pass over a rank's factors."""
ROUNDING = 1e-12


class Factors:
    def __init__(self, prefix: str, most: float = SMALL, *, frontal: bool = False) -> None:
        """
        Args:
            most: Takes the place of ``SMALL``.
            frontal: Use dense fronts. They are far faster for a wide cross-section or many loads
                at once, and PETSc's own factors for one load after the other.
        """
        self._prefix, self._most, self._frontal = prefix, most, frontal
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
            if right.ndim > 1:
                return _shared_out(comm, solve, right, sizes)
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
        options: dict[str, Any] = {"ksp_type": "preonly", "pc_factor_mat_ordering_type": order}
        options["pc_type"] = "cholesky" if symmetric else "lu"
        if self._frontal:
            options = factor_options(symmetric=symmetric) | {"ksp_type": "preonly"}
            options["mat_mumps_icntl_27"] = AT_ONCE
        self._copy = Matrix.from_csr(MPI.COMM_SELF, whole.copy(), whole.shape[1])
        self._solve, self._known = (
            petsc_inverse(self._copy, self._prefix, options),
            (whole, symmetric),
        )


def _shared_out(comm: Comm, solve: Operator, right: Array, sizes: list[int]) -> Array:
    """Each rank solves for some of the columns. The ranks have ``sizes`` rows of them."""
    parts = [np.ascontiguousarray(x) for x in np.array_split(right, comm.size, axis=1)]
    own = np.empty((sum(sizes), width := parts[comm.rank].shape[1]))
    counts = [size * width for size in sizes]
    for rank, part in enumerate(parts):
        comm.Gatherv(part, [own, counts], rank)
    own = np.ascontiguousarray(solve(own)) if width else own
    for rank, part in enumerate(parts):
        comm.Scatterv([own, counts], part, rank)
    return np.hstack(parts)
