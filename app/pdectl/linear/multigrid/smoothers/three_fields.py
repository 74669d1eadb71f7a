"""Collective Gauss–Seidel on state, adjoint and control, for

[ h   Aᵀ   0 ]
[ A   0   −b ]      with h and b diagonal.
[ 0  −b    R ]
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pdectl.algebra import Matrix
from pdectl.algebra.halo import Halo
from pdectl.runtime.kernels import Rows, helper, index, kernel, rows
from pdectl.runtime.parallel import Array


class _Level(NamedTuple):
    """The matrices without their diagonals, and the diagonals. r is 0 where no control is free."""

    A: Rows
    At: Rows
    R: Rows
    h: Array
    a: Array
    b: Array
    r: Array


class ThreeFieldLevel:
    def __init__(self, A: Matrix) -> None:
        self._A = A
        self._operators = [_between_nodes(A)]
        self._operators += [self._operators[0] if A.symmetric else _between_nodes(A.transpose)]
        self._K: Matrix | None = None

    def update(self, K: Matrix, h: Array, shift: Array, b: Array, r: Array) -> None:
        """R is K with the diagonal ``r``. Where that is zero, the control stays where it is."""
        if K is not self._K:
            self._connect(K)
        diagonals = (np.ascontiguousarray(x) for x in (h, self._A.diagonal + shift, b, r))
        self._level = _Level._make((*self._sparse, *diagonals))

    def smooth(self, right: Array, *, from_zero: bool) -> None:
        if from_zero:
            self._padded[:] = 0
        else:
            self._exchange()
        _sweep(self._level, np.ascontiguousarray(right), self._padded)

    def residual(self, right: Array) -> Array:
        self._exchange()
        right, left = np.ascontiguousarray(right), np.empty(right.shape)
        _residual(self._level, right, self._padded, left)
        return left

    def _connect(self, K: Matrix) -> None:
        self._K, n, matrices = K, K.rows, [*self._operators, _between_nodes(K)]
        self._halo = halo = Halo(K.comm, n, np.concatenate([csr.indices for csr in matrices]))
        self._sparse = [rows(csr.indptr, halo.local(csr.indices), csr.data) for csr in matrices]
        self._padded = np.zeros((n + len(halo.ghosts), 3))
        self.x = self._padded[:n].T

    def _exchange(self) -> None:
        self._halo.fetch(self._padded[: self._A.rows], self._padded[self._A.rows :])


def _between_nodes(matrix: Matrix) -> csr_array:
    csr = matrix.csr()
    own = np.arange(*matrix.petsc.getOwnershipRange(), dtype=csr.indices.dtype)
    csr.data[csr.indices == own.repeat(np.diff(csr.indptr))] = 0
    csr.eliminate_zeros()
    return csr


@kernel
def _sweep(level: _Level, right: Array, x: Array) -> None:
    """One sweep forward and one back. ``right`` has a row for each field, and x for each node."""
    n = len(level.h)
    for visit in range(2 * n):
        i = index(min(visit, 2 * n - 1 - visit))
        h, a, b, r = level.h[i], level.a[i], level.b[i], level.r[i]
        compliance = 1 / r if r else 0.0
        c = b * b * compliance
        scale = 1 / (h * c + a * a)
        first = _less(right[0, i], level.At, i, x, 1)
        alone = compliance * _less(right[2, i], level.R, i, x, 2) if r else 0.0
        second = _less(right[1, i], level.A, i, x, 0) + b * alone
        adjoint = scale * (a * first - h * second)
        x[i, 0], x[i, 1] = scale * (c * first + a * second), adjoint
        x[i, 2] = alone + compliance * b * adjoint


@kernel
def _residual(level: _Level, right: Array, x: Array, left: Array) -> None:
    for node in range(len(level.h)):
        i = index(node)
        h, a, b, r = level.h[i], level.a[i], level.b[i], level.r[i]
        y, p, u = x[i, 0], x[i, 1], x[i, 2]
        left[0, i] = _less(right[0, i], level.At, i, x, 1) - h * y - a * p
        left[1, i] = _less(right[1, i], level.A, i, x, 0) - a * y + b * u
        left[2, i] = _less(right[2, i], level.R, i, x, 2) - r * u + b * p if r else 0.0


@helper
def _less(right: float, matrix: Rows, i: index, x: Array, field: int) -> float:
    """``right`` less the product of row i with one field."""
    for k in range(index(matrix.start[i]), index(matrix.start[i + index(1)])):
        right -= matrix.value[k] * x[matrix.column[k], index(field)]
    return right
