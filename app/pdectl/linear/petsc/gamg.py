"""PETSc's algebraic multigrid: as a solver for one block, and as a source of prolongations."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from petsc4py import PETSc

from pdectl.algebra import Matrix, as_vector, per_weight, prune
from pdectl.linear.petsc.options import petsc_options
from pdectl.runtime.parallel import Array, summed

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
"""The least share of its row's largest that a prolongation's entry must have to be kept.

On thin cells, smaller entries would fill the coarse levels.
"""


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
    """GAMG's prolongations for the symmetric part of A, from the finest level down.

    Args:
        A: The operator on the finest level.
        modes: Its near kernel, one vector a row. Without them, each component's constant.
        components: The unknowns of each node.
        coarsest: About the number of rows at which the coarsening ends.
    """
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
    found = [P for P in found if P.petsc.getSize()[1]]
    return list(_truncated(found, np.ones(A.rows))) if components == 1 else found


def _truncated(prolongations: Sequence[Matrix], smooth: Array) -> Iterator[Matrix]:
    """Drop the small entries, but interpolate the finest level's ``smooth`` vector as before.

    GAMG normalises its columns, so a constant is no constant on the coarser levels. To keep the
    row sums instead would make the iteration counts grow with the number of levels.
    """
    for P in prolongations:
        smooth = _preimage(P, smooth)
        kept = P.like(prune(P.csr(), SLIGHT))
        # The least change of each row, relative to its entries, that makes up for the loss.
        shares = per_weight(P @ smooth - kept @ smooth, kept.absolute @ smooth**2)
        yield kept + kept.absolute.scaled(shares, smooth)


def _preimage(P: Matrix, fine: Array) -> Array:
    """The coarse vector that P takes closest to ``fine``. PETSc does not hand out GAMG's own."""
    coarse = np.zeros(P.columns)
    lsqr = PETSc.KSP().create(P.comm)
    lsqr.setType("lsqr")
    lsqr.pc.setType("none")
    lsqr.setOperators(P.petsc)
    lsqr.setTolerances(rtol=1e-3, max_it=20)
    lsqr.solve(as_vector(P.comm, fine), as_vector(P.comm, coarse))
    lsqr.destroy()
    return coarse
