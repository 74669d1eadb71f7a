"""Coarsening in space alone, down to so few nodes that all steps can be solved at once."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pdectl.algebra import Matrix
from pdectl.linear.multigrid.coarsening import (
    gamg_prolongations,
    smoothable,
    without_fixed,
)
from pdectl.linear.spacetime.lines import on_lines
from pdectl.linear.spacetime.operators import Term
from pdectl.linear.system import Layout
from pdectl.parallel import Array

FEW = 30
"""Unknowns of one step on the coarsest level."""


def prolongations(stiffness: Matrix, layout: Layout, fixed: Array) -> list[Matrix]:
    """From the finest down: geometric as far as there are meshes, and GAMG's below them."""
    found, kernel = [], layout.near_kernel
    for P in without_fixed(layout.prolongations, fixed):
        if _size(stiffness) <= FEW:
            break
        found.append(P)
        stiffness = smoothable(_galerkin(stiffness, P))
        if kernel is not None:
            single = np.diff(P.csr().indptr) == 1
            kernel = np.array([P.transposed_times(mode * single) for mode in kernel])
    if _size(stiffness) > FEW:
        found += gamg_prolongations(stiffness, kernel, layout.components, FEW)
    return found


def coarser(terms: Sequence[Term], P: Matrix) -> list[Term]:
    """The first term is the stiffness, which coarse levels must upwind."""
    blocks = [term.blocks.mapped(lambda matrix: _galerkin(matrix, P)) for term in terms]
    blocks[0] = blocks[0].mapped(smoothable)
    return [replace(term, blocks=each) for term, each in zip(terms, blocks, strict=True)]


def lumped(lines: Array, P: Matrix) -> Array:
    """For each step, a diagonal that stands for Pᵀ diag P."""
    return on_lines(P.absolute).transposed_times(lines * P.row_sums[:, None])


def _size(A: Matrix) -> int:
    return int(A.petsc.getSize()[0])


def _galerkin(A: Matrix, P: Matrix) -> Matrix:
    return Matrix(A.petsc.ptap(P.petsc)).pruned()
