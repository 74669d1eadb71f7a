"""Smoothing along whole lines in time. A pair of fields has the shape (2, nodes, steps).

The lines' exact solves make the rate independent of Δt / h², so the steps need no coarsening.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from operator import add
from typing import Any

import numpy as np
from scipy import sparse

from pdectl.algebra import Matrix
from pdectl.algebra.halo import Halo
from pdectl.algebra.spacetime import Steps, Term, in_time
from pdectl.linear.multigrid.bands import Bands, by_lag
from pdectl.linear.multigrid.smoothers import line_sweeps
from pdectl.runtime.kernels import unsigned
from pdectl.runtime.parallel import Array, anywhere, summed

type Entries = tuple[Array, Array, Array]
"""Row starts, global columns, and values with a column for each step or one for all."""

NEIGHBOURS = 4.0
"""About how many held nodes push on one that yields."""


class LineLevel:
    """A multigrid level that is smoothed by ``line_sweeps``."""

    def __init__(self, A: Matrix) -> None:
        terms, steps, n, comm = in_time(A).terms, in_time(A).steps, in_time(A).shape[0], A.comm
        self._own = [(term.inner, term.blocks.matrix_diagonals(n)) for term in terms]

        forward = [_between_nodes(term.blocks) for term in terms]
        transposed = [
            entries
            if all(matrix.symmetric for matrix in term.blocks.distinct)
            else _between_nodes(term.blocks.mapped(lambda matrix: matrix.transpose))
            for term, entries in zip(terms, forward, strict=True)
        ]
        self._halo = Halo(comm, n, np.concatenate([e[1] for e in forward + transposed]))
        self._shares = (terms[0].inner.weight(0) / terms[0].inner.weight(0).max()) ** 2
        self._squares = Matrix.from_csr(comm, _squares(terms, forward, summed(comm, n)), n)
        self._couplings = _couplings(terms, forward, transposed, self._halo, steps)
        self._padded = np.zeros((2, n + len(self._halo.ghosts), steps))
        self._work = np.empty((6, steps))
        self.x = self._padded[:, :n]

    def described(self) -> tuple[str, str]:
        return "time lines", "each node's steps are solved together"

    def update(self, system: Bands) -> None:
        a, b, d = by_lag((system.a, system.b, system.d), self._own)
        h, c, chain = system.h, system.c, system.chain
        yielding = NEIGHBOURS * self._shares * (self._squares @ (c / (h * c + a * a)))
        least = chain.q if chain else c  # a tied step hardly yields by itself
        with np.errstate(divide="ignore"):
            added = np.maximum(yielding - least - a * a / h, 0)  # as in damping.py
        added = added if added.any() else np.zeros((len(added), 1))
        bands = h, system.g, a, b, d, c, added, *(chain or (added, added))
        own = (np.ascontiguousarray(x, float) for x in bands)
        two_step = anywhere(self._squares.comm, d)
        self._lines = line_sweeps.Lines._make((*own, two_step, chain is not None))

    def smooth(self, right: Array, *, from_zero: bool) -> None:
        """One sweep over the nodes, and one back."""
        if from_zero:
            self._padded[:] = 0
        else:
            self._exchange()
        self._call(line_sweeps.sweep, right, False)
        self._exchange()
        self._call(line_sweeps.sweep, right, True)

    def residual(self, right: Array) -> Array:
        self._exchange()
        residual = np.empty(self.x.shape)
        self._call(line_sweeps.residual, right, residual)
        return residual

    def _call(self, kernel: Any, right: Array, last: Any) -> None:
        b = np.ascontiguousarray(right)
        kernel(self._couplings, self._lines, b, self._padded, self._work, last)

    def _exchange(self) -> None:
        for field, padded in zip(self.x, self._padded, strict=True):
            self._halo.fetch(field, padded[len(field) :])


def _couplings(
    terms: Sequence[Term],
    forward: Sequence[Entries],
    transposed: Sequence[Entries],
    halo: Halo,
    steps: int,
) -> line_sweeps.Couplings:
    """Join the terms in flat arrays, so that one compiled sweep serves any number of them."""
    matrices, table = list(forward), []
    weights = np.zeros((len(terms), 1 + max(term.inner.reach for term in terms), steps))
    for number, (term, transpose) in enumerate(zip(terms, transposed, strict=True)):
        if distinct := transpose is not forward[number]:
            matrices.append(transpose)
        reach = term.inner.reach
        table.append((number, len(matrices) - 1 if distinct else number, reach))
        weights[number, : reach + 1] = term.inner.table(steps)[: reach + 1]
    starts, columns, values = zip(*matrices, strict=True)
    entries, sizes = np.array([(len(x), x.size) for x in values]).T
    return line_sweeps.Couplings(
        terms=np.array(table),
        weights=weights,
        start=np.stack(starts) + (entries.cumsum() - entries)[:, None],
        column=unsigned(halo.local(np.concatenate(columns))),
        layout=np.column_stack([sizes.cumsum() - sizes, [x.shape[1] for x in values]]),
        value=np.concatenate([x.ravel() for x in values]),
    )


def _between_nodes(blocks: Steps) -> Entries:
    """The matrices' entries off the diagonal."""
    csrs = {matrix: matrix.csr() for matrix in blocks.distinct}
    pattern = reduce(add, map(abs, csrs.values())).tocoo()
    rows, columns = pattern.coords
    apart = columns != rows + blocks.distinct[0].petsc.getOwnershipRange()[0]
    rows, columns = rows[apart], columns[apart]
    matrices = blocks.matrices[:1] if blocks.shared else blocks.matrices
    values = np.zeros((len(rows), len(matrices)))
    for step, matrix in enumerate(matrices):
        if matrix is not None and len(rows):
            values[:, step] = csrs[matrix][rows, columns]
    return np.searchsorted(rows, np.arange(pattern.shape[0] + 1)).astype(np.int32), columns, values


def _squares(terms: Sequence[Term], entries: Sequence[Entries], size: int) -> sparse.csr_array:
    """The squares of A's entries between two nodes at one time; the largest over the steps."""
    parts = (
        sparse.csr_array(
            (np.abs(values).max(axis=1) * term.inner.weight(0).max(), columns, start),
            (len(start) - 1, size),
        )
        for term, (start, columns, values) in zip(terms, entries, strict=True)
    )
    return reduce(add, parts).power(2)
