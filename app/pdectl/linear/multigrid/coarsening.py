"""The scalar hierarchy of A: geometric levels as far as they go, GAMG's below them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np
from petsc4py import PETSc

from pdectl.algebra import Block, Matrix, as_vector
from pdectl.linear.options import petsc_options
from pdectl.linear.system import Layout
from pdectl.linear.upwind import edge_diffusion
from pdectl.parallel import Array, anywhere, largest

GAMG = {
    "transfer_pc_gamg_threshold": 0.01,
    "transfer_pc_gamg_esteig_ksp_type": "cg",
    # Only the prolongations are used, so the smoothers need no set-up.
    "transfer_mg_levels_ksp_type": "richardson",
    "transfer_mg_levels_pc_type": "none",
    "transfer_mg_coarse_pc_type": "none",
}


@dataclass(frozen=True, eq=False)
class Transfer:
    """Between a level and the next coarser one."""

    prolongation: Matrix

    def lump(self, diagonal: Array) -> Array:
        """A diagonal that stands for Pᵀ diag P, so that a Newton step multiplies no matrices."""
        P = self.prolongation
        return P.absolute.transposed_times(diagonal * P.row_sums)


def coarsen(
    A: Matrix, layout: Layout, geometric: Sequence[Matrix]
) -> tuple[list[Matrix], list[Transfer]]:
    """Galerkin operators from the finest down, and the transfers between them."""
    operators, transfers = [A], []
    kernel = layout.near_kernel

    def algebraic() -> Iterator[Matrix]:
        if not _small(operators[-1]):
            yield from gamg_prolongations(operators[-1], kernel, layout.components)

    for P in chain(without_fixed(geometric, layout.program.fixed), algebraic()):
        if _small(operators[-1]):
            break
        operators.append(smoothable(Matrix(operators[-1].petsc.ptap(P.petsc)).pruned()))
        transfers.append(Transfer(P))
        if kernel is not None and len(transfers) <= len(geometric):
            single = np.diff(P.csr().indptr) == 1
            kernel = np.array([P.transposed_times(mode * single) for mode in kernel])
        if _small(operators[-1]):
            break
    return operators, transfers


def _small(A: Matrix) -> bool:
    """Whether a factorisation in every Newton step costs next to nothing."""
    rows = A.petsc.getSize()[0]
    return bool(
        rows <= 150
        or (rows <= 1200 and A.petsc.getInfo(PETSc.Mat.InfoType.GLOBAL_SUM)["nz_used"] <= 12000)
    )


def without_fixed(prolongations: Sequence[Matrix], fixed: Array) -> Iterator[Matrix]:
    """A coarse node is fixed if the fine node at its place is."""
    for P in prolongations:
        if not anywhere(P.comm, fixed):
            yield P
            fixed = np.zeros(P.columns, bool)
            continue
        coarse = P.transposed_times(fixed & (np.diff(P.csr().indptr) == 1)) > 0
        yield P.scaled(1.0 * ~fixed, 1.0 * ~coarse).pruned()
        fixed = coarse


def smoothable(A: Matrix) -> Matrix:
    """Give empty rows a diagonal, and upwind: coarse levels have high Péclet numbers."""
    empty = A.diagonal == 0
    repair = Block(empty * (largest(A.comm, np.abs(A.diagonal)) or 1.0))
    if not A.symmetric:
        symmetric = A.like((A.csr() + A.transpose.csr()) / 2)
        repair += edge_diffusion(A.like(A.csr() - symmetric.csr()), symmetric)
    elif not anywhere(A.comm, empty):
        return A
    return A + repair.assembled(A.comm)


def gamg_prolongations(
    A: Matrix, kernel: Array | None, components: int, coarsest: int = 100
) -> list[Matrix]:
    csr = A.csr() if A.symmetric else (A.csr() + A.transpose.csr()) / 2
    operator = Matrix.from_csr(A.comm, csr, A.columns, components).petsc
    operator.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    if kernel is not None:
        operator.setNearNullSpace(orthonormal_space(A, kernel))
    gamg = PETSc.PC().create(A.comm)
    gamg.setOptionsPrefix("transfer_")
    gamg.setOperators(operator)
    gamg.setType("gamg")
    with petsc_options(GAMG | {"transfer_pc_gamg_coarse_eq_limit": coarsest}, defaults=True):
        gamg.setFromOptions()
        gamg.setUp()
    found = [Matrix(gamg.getMGInterpolation(k)) for k in range(gamg.getMGLevels() - 1, 0, -1)]
    gamg.destroy()
    operator.destroy()
    return [P for P in found if P.petsc.getSize()[1]]


def orthonormal_space(A: Matrix, modes: Array) -> PETSc.NullSpace:
    gram = A.comm.allreduce(modes @ modes.T)
    basis = np.linalg.solve(np.linalg.cholesky(gram), modes)
    return PETSc.NullSpace().create(vectors=[as_vector(A.comm, v) for v in basis], comm=A.comm)
