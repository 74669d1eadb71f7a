"""Coarsening in space alone, down to so few nodes that all steps can be solved at once."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from petsc4py import PETSc

from pdectl.algebra import Matrix
from pdectl.linear.multigrid.coarsening import (
    GAMG,
    _smoothable,
    _without_fixed,
    orthonormal_space,
)
from pdectl.linear.options import petsc_options
from pdectl.linear.spacetime.lines import on_lines
from pdectl.linear.spacetime.operators import Term
from pdectl.linear.system import Layout
from pdectl.parallel import Array

FEW = 30
"""Unknowns of one step on the coarsest level."""


def prolongations(stiffness: Matrix, layout: Layout, fixed: Array) -> list[Matrix]:
    """From the finest down: geometric as far as there are meshes, and GAMG's below them."""
    found, kernel = [], layout.near_kernel
    for P in _without_fixed(layout.prolongations, fixed):
        if _size(stiffness) <= FEW:
            break
        found.append(P)
        stiffness = _smoothable(_galerkin(stiffness, P))
        if kernel is not None:
            single = np.diff(P.csr().indptr) == 1
            kernel = np.array([P.transposed_times(mode * single) for mode in kernel])
    return found + (_gamg(stiffness, kernel, layout.components) if _size(stiffness) > FEW else [])


def coarser(terms: Sequence[Term], P: Matrix) -> list[Term]:
    """The first term is the stiffness, which coarse levels must upwind."""
    blocks = [term.blocks.mapped(lambda matrix: _galerkin(matrix, P)) for term in terms]
    blocks[0] = blocks[0].mapped(_smoothable)
    return [replace(term, blocks=each) for term, each in zip(terms, blocks, strict=True)]


def lumped(lines: Array, P: Matrix) -> Array:
    """For each step, a diagonal that stands for Pᵀ diag P."""
    return on_lines(P.absolute).transposed_times(lines * P.row_sums[:, None])


def _size(A: Matrix) -> int:
    return int(A.petsc.getSize()[0])


def _galerkin(A: Matrix, P: Matrix) -> Matrix:
    return Matrix(A.petsc.ptap(P.petsc)).pruned()


def _gamg(A: Matrix, kernel: Array | None, components: int) -> list[Matrix]:
    operator = Matrix.from_csr(A.comm, (A.csr() + A.transpose.csr()) / 2, A.columns, components)
    operator.petsc.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    if kernel is not None:
        operator.petsc.setNearNullSpace(orthonormal_space(A, kernel))
    gamg = PETSc.PC().create(A.comm)
    gamg.setOptionsPrefix("transfer_")
    gamg.setOperators(operator.petsc)
    gamg.setType("gamg")
    with petsc_options(GAMG | {"transfer_pc_gamg_coarse_eq_limit": FEW}, defaults=True):
        gamg.setFromOptions()
        gamg.setUp()
    found = [Matrix(gamg.getMGInterpolation(k)) for k in range(gamg.getMGLevels() - 1, 0, -1)]
    gamg.destroy()
    return [P for P in found if P.petsc.getSize()[1]]
