"""PETSc's algebraic multigrid: as a solver for one block, and as a source of prolongations."""

from __future__ import annotations

import numpy as np
from petsc4py import PETSc

from pdectl.algebra import Matrix, as_vector, per_weight, prune
from pdectl.linear.petsc.options import petsc_options
from pdectl.parallel import Array, summed

GAMG = {
    "ksp_rtol": 1e-11,
    "ksp_max_it": 200,
    "pc_type": "gamg",
    "pc_gamg_threshold": 0.01,
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "sor",
}
TRANSFERS = {
    "transfer_pc_gamg_threshold": 0.01,
    "transfer_pc_gamg_esteig_ksp_type": "cg",
    # Only the prolongations are used, so the smoothers need no set-up.
    "transfer_mg_levels_ksp_type": "richardson",
    "transfer_mg_levels_pc_type": "none",
    "transfer_mg_coarse_pc_type": "none",
}
SLIGHT = 0.03
"""Of a prolongation's row. On thin cells, smaller entries would fill the coarse levels."""


def with_near_kernel(A: Matrix, modes: Array | None, components: int) -> Matrix:
    """A copy that tells GAMG its block size, and the rows that it nearly maps to zero."""
    copy = Matrix.from_csr(A.comm, A.csr(), A.columns, components)
    if modes is not None:
        basis = np.linalg.solve(np.linalg.cholesky(summed(A.comm, modes @ modes.T)), modes)
        vectors = [as_vector(A.comm, mode) for mode in basis]
        copy.petsc.setNearNullSpace(PETSc.NullSpace().create(vectors=vectors, comm=A.comm))
    return copy


def gamg_prolongations(
    A: Matrix, modes: Array | None, components: int, coarsest: int
) -> list[Matrix]:
    """From the finest down, to about ``coarsest`` rows."""
    symmetric = A if A.symmetric else A.like((A.csr() + A.transpose.csr()) / 2)
    operator = with_near_kernel(symmetric, modes, components).petsc
    operator.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    gamg = PETSc.PC().create(A.comm)
    gamg.setOptionsPrefix("transfer_")
    gamg.setOperators(operator)
    gamg.setType("gamg")
    with petsc_options(TRANSFERS | {"transfer_pc_gamg_coarse_eq_limit": coarsest}, defaults=True):
        gamg.setFromOptions()
        gamg.setUp()
    found = [Matrix(gamg.getMGInterpolation(k)) for k in range(gamg.getMGLevels() - 1, 0, -1)]
    gamg.destroy()
    operator.destroy()
    return [_truncated(P) if components == 1 else P for P in found if P.petsc.getSize()[1]]


def _truncated(P: Matrix) -> Matrix:
    """With the same row sums."""
    csr = P.csr()
    sums = csr.sum(axis=1)
    prune(csr, SLIGHT)
    csr.data *= np.repeat(per_weight(sums, csr.sum(axis=1)), np.diff(csr.indptr))
    return P.like(csr)
