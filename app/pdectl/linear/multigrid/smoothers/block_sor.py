"""PETSc's block SOR as the point smoother of two fields."""

from __future__ import annotations

import numpy as np
from petsc4py import PETSc

from pdectl.algebra import Matrix, as_vector
from pdectl.linear.multigrid.systems import Diagonals
from pdectl.runtime.parallel import Array


class BlockedLevel:
    """A level as a matrix of 2×2 blocks. The compiled level is tested against this one."""

    def __init__(self, A: Matrix) -> None:
        self._A = A
        self._added: Array | None = None
        """What the damping adds to the diagonal."""
        stored = Matrix.from_diagonal(A.comm, 1 + np.abs(A.diagonal)).csr()
        both = A.csr() + 1j * A.transpose.csr() + stored
        both.sort_indices()
        first = A.petsc.getOwnershipRange()[0]
        rows = np.repeat(np.arange(first, first + A.rows), np.diff(both.indptr))
        self._own = both.indices == rows
        self._blocks = np.zeros((both.nnz, 2, 2))
        self._blocks[:, 0, 1], self._blocks[:, 1, 0] = both.data.imag, both.data.real
        self._pattern = (both.indptr.astype(PETSc.IntType), both.indices.astype(PETSc.IntType))
        self.matrix = self._empty()
        self._interleaved = np.zeros((3, A.rows, 2))
        self._x, self._right, self._product = (as_vector(A.comm, v) for v in self._interleaved)
        self.x = self._interleaved[0].T

    def update(self, system: Diagonals, damping: Array | None) -> None:
        h, shift, c, _ = system
        self._added = None if damping is None else np.stack([0 * damping, -damping])
        self.matrix = self._empty()  # SOR would keep the old one's inverted diagonal blocks
        self._fill(h, shift, c if damping is None else c + damping)

    def smooth(self, right: Array, *, from_zero: bool) -> None:
        if from_zero:
            self.x[:] = 0
        kinds = PETSc.Mat.SORType
        halves = [kinds.LOCAL_FORWARD_SWEEP, kinds.LOCAL_BACKWARD_SWEEP]
        for kind in [kinds.LOCAL_SYMMETRIC_SWEEP] if self._added is None else halves:
            damped = right if self._added is None else right + self._added * self.x
            self._right.array_w[:] = damped.T.ravel()
            self.matrix.SOR(self._right, self._x, sortype=kind)

    def residual(self, right: Array) -> Array:
        self.matrix.mult(self._x, self._product)
        residual: Array = right - self._interleaved[2].T
        return residual if self._added is None else residual + self._added * self.x

    left_over = residual

    def _empty(self) -> PETSc.Mat:
        size = [(2 * self._A.rows, None)] * 2
        return PETSc.Mat().createBAIJ(size, 2, csr=self._pattern, comm=self._A.comm)

    def _fill(self, h: Array, shift: Array, c: Array) -> None:
        a = self._A.diagonal + shift
        self._blocks[self._own] = np.stack([h, a, a, -c], axis=1).reshape(-1, 2, 2)
        self.matrix.setValuesBlockedCSR(*self._pattern, self._blocks.ravel())
        self.matrix.assemble()
