"""A multigrid level whose sweeps run in ``point.c``."""

from __future__ import annotations

import ctypes
from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array

from pdectl.algebra import Matrix
from pdectl.algebra.halo import Halo
from pdectl.linear.multigrid.smoothers.kernels import kernels
from pdectl.parallel import Array

_POINTERS = ("start", "middle", "column", "a", "at", "h", "diagonal", "c", "damping")


class _Arguments(ctypes.Structure):
    _fields_ = (("n", ctypes.c_int64), *((name, ctypes.c_void_p) for name in _POINTERS))


class CompiledLevel:
    def __init__(self, A: Matrix) -> None:
        self._library, self._A = kernels("smoothers/point.c", A.comm), A
        csr, self._halo = _off_diagonal(A)
        n = A.rows
        rows = np.repeat(np.arange(n, dtype=np.int32), np.diff(csr.indptr))
        start = csr.indptr.astype(np.int32)
        a = np.ascontiguousarray(csr.data.real)
        self._arguments, self._arrays = _Arguments(n), dict[str, Array]()
        self._set(
            start=start,
            middle=(start[:-1] + np.bincount(rows[csr.indices < rows], minlength=n)).astype(
                np.int32
            ),
            column=csr.indices.astype(np.int32),
            a=a,
            at=a if A.symmetric else np.ascontiguousarray(csr.data.imag),
        )
        self._padded = np.zeros((n + len(self._halo.ghosts), 2))
        self._work, self._residual = np.empty(2 * n), np.empty((2, n))
        self.x = self._padded[:n].T

    def update(self, diagonals: tuple[Array, ...], damping: Array | None) -> None:
        h, shift, c = diagonals
        self._set(h=np.asarray(h, float), diagonal=self._A.diagonal + shift, c=np.asarray(c, float))
        self._arguments.damping = None
        if damping is not None:
            self._set(damping=damping)

    def smooth(self, right: Array, *, from_zero: bool) -> None:
        if from_zero:
            self._padded[self._A.rows :] = 0
        else:
            self._exchange()
        self._call(self._library.sweep, right, self._padded, self._work, int(from_zero))

    def residual(self, right: Array) -> Array:
        self._exchange()
        self._call(self._library.residual, right, self._padded, self._residual)
        return self._residual

    def multiply(self, x: Array) -> Array:
        self.x[:] = x
        self._exchange()
        self._call(self._library.residual, None, self._padded, self._residual)
        return self._residual

    def _set(self, **arrays: Array) -> None:
        for name, array in arrays.items():
            self._arrays[name] = kept = np.ascontiguousarray(array)
            setattr(self._arguments, name, kept.ctypes.data)

    def _call(self, kernel: Callable[..., int], *arguments: Array | int | None) -> None:
        plain = [
            np.ascontiguousarray(x).ctypes if isinstance(x, np.ndarray) else x for x in arguments
        ]
        kernel(ctypes.byref(self._arguments), *plain)

    def _exchange(self) -> None:
        self._halo.fetch(self._padded[: self._A.rows], self._padded[self._A.rows :])


def _off_diagonal(A: Matrix) -> tuple[csr_array, Halo]:
    """A + iAᵀ without its diagonal, in local columns."""
    csr = A.csr() if A.symmetric else A.csr() + 1j * A.transpose.csr()
    halo = Halo(A.comm, A.rows, csr.indices)
    columns = halo.local(csr.indices)
    csr.data[columns == np.repeat(np.arange(A.rows, dtype=np.int32), np.diff(csr.indptr))] = 0
    local = csr_array((csr.data, columns, csr.indptr), shape=(A.rows, A.rows + len(halo.ghosts)))
    local.eliminate_zeros()
    local.sort_indices()
    return local, halo
