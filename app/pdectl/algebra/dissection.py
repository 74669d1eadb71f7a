"""The inverse of a sparse positive definite matrix by nested dissection, with its diagonal.

The diagonal needs only the inverse's entries within each front, which follow from those of the
front above it (Takahashi, Fagan and Chin; Lin and others, SelInv).
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from scipy.sparse import csr_array, triu

from pdectl.runtime.parallel import Array

LEAF = 150
"""So many unknowns are eliminated at once, as a dense block."""


@dataclass
class _Front:
    own: Array
    children: list[_Front]
    rim: Array = field(init=False)
    """The later unknowns that its own are tied to."""
    inverse: Array = field(init=False)
    coupling: Array = field(init=False)
    """The own block's inverse, and that times the block between it and the rim."""


class Dissection:
    """On one rank. ``places`` are coordinates in which the tied unknowns lie near each other."""

    def __init__(self, matrix: csr_array, places: Array) -> None:
        self._matrix, self._places, size = matrix, places, matrix.shape[0]
        self._side, self._slot = np.zeros(size, np.int8), np.zeros(size, int)
        self._done = np.zeros(size, bool)
        self._fronts: list[_Front] = []
        """Each after its children."""
        self._eliminate(self._cut(np.arange(size), np.array(triu(matrix, 1).tocoo().coords)))

    def solve(self, columns: Array) -> Array:
        x = np.array(columns, float)
        for front in self._fronts:
            x[front.rim] -= front.coupling.T @ x[front.own]
        for front in reversed(self._fronts):
            x[front.own] = front.inverse @ x[front.own] - front.coupling @ x[front.rim]
        return x

    def diagonal(self) -> Array:
        """Of the inverse."""
        found, waiting = np.zeros(len(self._slot)), [(self._fronts[-1], np.zeros((0, 0)))]
        while waiting:
            front, on_rim = waiting.pop()
            mixed = -front.coupling @ on_rim
            own = front.inverse - mixed @ front.coupling.T
            found[front.own], whole = own.diagonal(), np.block([[own, mixed], [mixed.T, on_rim]])
            self._number(front)
            waiting += [(x, whole[np.ix_(*2 * [self._slot[x.rim]])]) for x in front.children]
        return found

    def _cut(self, unknowns: Array, edges: Array) -> _Front:
        """Halve them across the axis with the smallest separator."""
        cuts, side = [], self._side
        for axis in self._places[unknowns].T if len(unknowns) > LEAF else ():
            if (first := axis < np.median(axis)).any():
                side[unknowns] = first
                across = edges[:, side[edges[0]] != side[edges[1]]].ravel()
                cuts.append((np.unique(across[side[across] == 0]), first))
        if not cuts:
            return _Front(unknowns, [])
        separator, side[unknowns] = min(cuts, key=lambda cut: len(cut[0]))
        side[separator] = 2
        ends, own = side[edges], side[unknowns]
        halves = [(unknowns[own == k], edges[:, (ends == k).all(axis=0)]) for k in (0, 1)]
        return _Front(separator, [self._cut(*half) for half in halves])

    def _eliminate(self, front: _Front) -> Array:
        """Returns what that adds to the block of its rim."""
        updates = [self._eliminate(child) for child in front.children]
        rows, count = self._matrix[front.own].tocoo(), len(front.own)
        later = ~self._done[rows.col]
        self._done[front.own] = True
        tied = np.unique(np.concatenate([rows.col, *(child.rim for child in front.children)]))
        front.rim = tied[~self._done[tied]]
        whole = np.zeros(2 * (self._number(front),))
        whole[rows.row[later], self._slot[rows.col[later]]] = rows.data[later]
        for child, update in zip(front.children, updates, strict=True):
            whole[np.ix_(*2 * [self._slot[child.rim]])] += update
        front.inverse = np.linalg.inv(whole[:count, :count])
        front.coupling = front.inverse @ whole[:count, count:]
        self._fronts.append(front)
        return np.asarray(whole[count:, count:] - whole[:count, count:].T @ front.coupling)

    def _number(self, front: _Front) -> int:
        members = np.concatenate([front.own, front.rim])
        self._slot[members] = np.arange(len(members))
        return len(members)
