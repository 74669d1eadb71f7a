"""A multigrid level with the control as a third field. Its sweeps run in ``three_fields.c``."""

from __future__ import annotations

import ctypes

import numpy as np
from scipy.sparse import csr_array

from pdectl.algebra import Matrix
from pdectl.algebra.halo import Halo
from pdectl.kernels import kernels
from pdectl.parallel import Array


class _Level(ctypes.Structure):
    _fields_ = (("n", ctypes.c_int64), ("arrays", ctypes.c_void_p * 13))


class ThreeFieldLevel:
    def __init__(self, A: Matrix) -> None:
        self._library, self._A = kernels(__file__, A.comm), A
        self._operators = [_between_nodes(A)]
        self._operators += [self._operators[0] if A.symmetric else _between_nodes(A.transpose)]
        self._K: Matrix | None = None

    def update(self, K: Matrix, h: Array, shift: Array, b: Array, r: Array) -> None:
        """R is K with the diagonal ``r``. Where that is zero, the control stays where it is."""
        if K is not self._K:
            self._connect(K)
        self._diagonals = [np.ascontiguousarray(x) for x in (h, self._A.diagonal + shift, b, r)]
        arrays = (x.ctypes.data for x in (*self._sparse, *self._diagonals))
        self._level = ctypes.byref(_Level(self._A.rows, (ctypes.c_void_p * 13)(*arrays)))

    def smooth(self, right: Array, *, from_zero: bool) -> None:
        if from_zero:
            self._padded[:] = 0
        else:
            self._exchange()
        self._library.sweep(self._level, np.ascontiguousarray(right), self._padded)

    def residual(self, right: Array) -> Array:
        self._exchange()
        right, left = np.ascontiguousarray(right), np.empty(right.shape)
        self._library.residual(self._level, right, self._padded, left)
        return left

    def _connect(self, K: Matrix) -> None:
        self._K, n, matrices = K, K.rows, [*self._operators, _between_nodes(K)]
        self._halo = halo = Halo(K.comm, n, np.concatenate([csr.indices for csr in matrices]))
        self._sparse = [
            array
            for csr in matrices
            for array in (csr.indptr.astype(np.int32), halo.local(csr.indices), csr.data)
        ]
        self._padded = np.zeros((n + len(halo.ghosts), 3))
        self.x = self._padded[:n].T

    def _exchange(self) -> None:
        self._halo.fetch(self._padded[: self._A.rows], self._padded[self._A.rows :])


def _between_nodes(matrix: Matrix) -> csr_array:
    csr = matrix.csr()
    rows = np.arange(*matrix.petsc.getOwnershipRange(), dtype=csr.indices.dtype)
    csr.data[csr.indices == rows.repeat(np.diff(csr.indptr))] = 0
    csr.eliminate_zeros()
    return csr
