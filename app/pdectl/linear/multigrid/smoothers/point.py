"""A multigrid level whose sweeps run in ``point.c``."""

from __future__ import annotations

import numpy as np

from pdectl.algebra import Matrix
from pdectl.algebra.halo import Halo
from pdectl.kernels import Pointers, kernels
from pdectl.parallel import Array

_LOWER = "lower_start", "lower_column", "lower_value"
_UPPER = "upper_start", "upper_column", "upper_value"


class CompiledLevel:
    def __init__(self, A: Matrix) -> None:
        self._kernels, self._A = kernels(__file__, A.comm, SYMMETRIC=int(A.symmetric)), A
        csr, n = A.csr() if A.symmetric else A.csr() + 1j * A.transpose.csr(), A.rows
        csr.sort_indices()
        self._halo = Halo(A.comm, n, csr.indices)
        columns = self._halo.local(csr.indices)
        self._level = level = Pointers(n, *_LOWER, *_UPPER, "h", "diagonal", "c", "damping")
        for names in (_LOWER, _UPPER):
            room = np.zeros(n + 1, np.int32), np.empty_like(columns), np.empty_like(csr.data)
            level.set(**dict(zip(names, room, strict=True)))
        self._kernels.split(level, csr.indptr.astype(np.int32), columns, csr.data)
        for start, *entries in (_LOWER, _UPPER):
            level.set(**{name: level[name][: level[start][-1]].copy() for name in entries})
        self._padded, self._work = np.zeros((n + len(self._halo.ghosts), 2)), np.empty((n, 2))
        self.x = self._padded[:n].T

    def update(self, diagonals: tuple[Array, ...], damping: Array | None) -> None:
        h, shift, c = (np.asarray(x, float) for x in diagonals)
        self._level.set(h=h, diagonal=self._A.diagonal + shift, c=c, damping=damping)

    def smooth(self, right: Array, *, from_zero: bool) -> None:
        if from_zero:
            self._padded[self._A.rows :] = 0
        else:
            self._exchange()
        pairs = np.ascontiguousarray(right.T)
        self._kernels.sweep(self._level, pairs, self._padded, self._work, from_zero)

    def left_over(self, right: Array) -> Array:
        self._exchange()
        self._kernels.complete(self._level, self._padded, self._work)
        return self._work.T

    def residual(self, right: Array | None) -> Array:
        self._exchange()
        pairs = None if right is None else np.ascontiguousarray(right.T)
        self._kernels.residual(self._level, pairs, self._padded, self._work)
        return self._work.T

    def multiply(self, x: Array) -> Array:
        self.x[:] = x
        return self.residual(None)

    def _exchange(self) -> None:
        self._halo.fetch(self._padded[: self._A.rows], self._padded[self._A.rows :])
