"""A spatial matrix applied to all time steps at once.

An array of lines has one row for each spatial unknown, and one column for each step.
"""

from __future__ import annotations

from weakref import WeakKeyDictionary

import numpy as np
from scipy.sparse import csr_array

from pdectl.algebra import Matrix
from pdectl.parallel import Array, Route


class Halo:
    """The lines of other ranks that some global ``columns`` of a matrix refer to."""

    def __init__(self, matrix: Matrix, columns: Array) -> None:
        starts, comm = matrix.petsc.getOwnershipRangesColumn(), matrix.comm
        self._first, self._last = starts[comm.rank : comm.rank + 2]
        self.ghosts = np.unique(columns[self._foreign(columns)])
        self._route = Route(comm, np.searchsorted(starts, self.ghosts, side="right") - 1)
        self._asked = self._route.send(self.ghosts) - self._first

    def local(self, columns: Array) -> Array:
        """The owned columns are numbered first, and the ghosts after them."""
        foreign, local = self._foreign(columns), (columns - self._first).astype(np.int32)
        local[foreign] = self._last - self._first + np.searchsorted(self.ghosts, columns[foreign])
        return np.asarray(local)

    def fetch(self, lines: Array) -> Array:
        return self._route.answer(lines[self._asked])

    def add_back(self, ghost_lines: Array, lines: Array) -> None:
        np.add.at(lines, self._asked, self._route.send(ghost_lines))

    def _foreign(self, columns: Array) -> Array:
        return np.asarray((columns < self._first) | (columns >= self._last))


class OnLines:
    """Reads the matrix once for all steps."""

    def __init__(self, matrix: Matrix) -> None:
        csr = matrix.csr()
        self._halo = halo = Halo(matrix, csr.indices)
        shape = (matrix.rows, matrix.columns + len(halo.ghosts))
        local = csr_array((csr.data, halo.local(csr.indices), csr.indptr), shape=shape)
        self._own, foreign = local[:, : matrix.columns], local[:, matrix.columns :]
        self._border = np.flatnonzero(np.diff(foreign.indptr))
        self._foreign, self._parallel = foreign[self._border], matrix.comm.size > 1

    def __matmul__(self, lines: Array) -> Array:
        product: Array = self._own @ lines
        if self._parallel:
            product[self._border] += self._foreign @ self._halo.fetch(lines)
        return product

    def transposed_times(self, lines: Array) -> Array:
        product: Array = self._own.T @ lines
        if self._parallel:
            self._halo.add_back(self._foreign.T @ lines[self._border], product)
        return product


_KNOWN: WeakKeyDictionary[Matrix, OnLines] = WeakKeyDictionary()


def on_lines(matrix: Matrix) -> OnLines:
    if matrix not in _KNOWN:
        _KNOWN[matrix] = OnLines(matrix)
    return _KNOWN[matrix]
