"""Smoothing along whole lines in time. A pair of fields has the shape (2, nodes, steps).

The lines' exact solves make the rate independent of Δt / h², so the steps need no coarsening.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from operator import add
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pdectl.algebra import Matrix
from pdectl.algebra.chain import Chain
from pdectl.algebra.halo import Halo
from pdectl.algebra.spacetime import Stencil, Steps, Term, in_time
from pdectl.linear.condensed import TwoFields
from pdectl.linear.multigrid.smoothers import line_sweeps
from pdectl.runtime.kernels import unsigned
from pdectl.runtime.parallel import Array, anywhere, offset, summed

type Entries = tuple[Array, Array, Array]
"""Row starts, global columns, and values with a column for each step or one for all."""

NEIGHBOURS = 4.0
"""About how many held nodes push on one that yields."""


class Bands(NamedTuple):
    """What couples a node to itself in [[H, Aᵀ], [A, −c]]: lines, or one column for all steps."""

    h: Array
    g: Array
    """H's subdiagonal in time."""
    a: Array
    b: Array
    """A's subdiagonal in time."""
    d: Array
    """And the one below that."""
    c: Array
    v: Array
    f: Array
    """The diagonal and subdiagonal of a ``Chain`` in c's place; or no columns, if there is none."""


def bands(fields: TwoFields, curvature: Matrix | None) -> Bands:
    """Lumped in space but not in time: Crank–Nicolson's means do not see an oscillation."""
    A = in_time(fields.matrix)
    h, shift, c = (x.reshape(-1, A.steps) for x in (fields.h, fields.A.diagonal, fields.c))
    g = np.zeros((len(h), 1))
    own = [(t.inner, t.blocks.diagonal) for t in A.terms if t.blocks.diagonal is not None]
    a, b, d = _by_lag((shift if anywhere(A.comm, shift) else g, g, g), own)
    for term in in_time(curvature).terms if curvature else ():
        if (weight := term.outer.weight(0) * term.inner.weight(1)).any():
            g = g + weight * np.maximum(term.blocks.times(np.ones(h.shape)), 0)
    if g.shape[1] > 1:
        beside = Stencil(1.0, 1.0).transposed(g)
        h = h - beside
        h[:, 0] += g[:, 0]
        h = np.maximum(h, beside)
    v, f = np.zeros((2, len(h), 0)) if fields.chain is None else fields.chain
    return Bands(h, g, a, b, d, c, v, f)


def banded(bands: Sequence[Array] | Array) -> list[sparse.csr_array]:
    """H, A and C from full lines."""
    h, g, a, b, d, c = bands[:6]
    steps = np.arange(h.shape[1])

    def matrix(*diagonals: tuple[int, Array]) -> sparse.csr_array:
        given = {k: (x * (steps >= abs(k))).ravel()[abs(k) :] for k, x in diagonals}
        given = {k: x for k, x in given.items() if k == 0 or x.any()}
        return sparse.diags_array([*given.values()], offsets=[*given], shape=(h.size,) * 2).tocsr()

    return [matrix((0, h), (-1, g), (1, g)), matrix((0, a), (-1, b), (-2, d)), matrix((0, c))]


def _by_lag(bands: Sequence[Array], diagonals: Sequence[tuple[Stencil, Array]]) -> list[Array]:
    """A's diagonal and subdiagonals in time, with some more terms added."""
    return [
        band + sum(s.weight(lag) * diagonal for s, diagonal in diagonals if lag <= s.reach)
        for lag, band in enumerate(bands)
    ]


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

    def update(self, bands: Bands) -> Bands:
        """Returns them with the level's own diagonals. ``damp`` must follow."""
        a, b, d = _by_lag((bands.a, bands.b, bands.d), self._own)
        self._bands = Bands(*map(np.ascontiguousarray, bands._replace(a=a, b=b, d=d)))
        self._two_step = anywhere(self._squares.comm, d)
        self._chain = Chain.with_bands(bands.v, bands.f) if bands.v.shape[1] else None
        h, c = bands.h, bands.c
        yielding = NEIGHBOURS * self._shares * (self._squares @ (c / (h * c + a * a)))
        least = self._chain.q if self._chain else c  # a tied step hardly yields by itself
        with np.errstate(divide="ignore"):
            self.near: Array = np.maximum(yielding - least - a * a / h, 0)
            """What the sweeps add to c for the neighbours' controls; see ``damping.py``."""
        return self._bands

    def damp(self, distant: Array | None) -> None:
        added = self.near if distant is None else np.maximum(self.near, distant)
        self.near = np.ascontiguousarray(added) if added.any() else np.zeros((len(added), 1))
        chain = (self._chain.rho, self._chain.q) if self._chain else (self.near, self.near)
        own = (np.ascontiguousarray(x, float) for x in (*self._bands[:6], self.near, *chain))
        self._lines = line_sweeps.Lines._make((*own, self._two_step, self._chain is not None))

    def smooth(self, right: Array, *, from_zero: bool) -> None:
        """One sweep over the nodes, and one back."""
        if from_zero:
            self._padded[:] = 0
        else:
            self._exchange()
        self._call(line_sweeps.sweep, right, False)
        self._exchange()
        self._call(line_sweeps.sweep, right, True)

    def residual(self, right: Array | None) -> Array:
        """None stands for a right side of zero."""
        self._exchange()
        residual = np.empty(self.x.shape)
        self._call(line_sweeps.residual, right, residual)
        return residual

    left_over = residual

    def multiply(self, x: Array) -> Array:
        np.negative(x, out=self.x)
        return self.residual(None)

    def _call(self, kernel: Any, right: Array | None, last: Any) -> None:
        b = (
            np.empty((0, 0, 0))
            if right is None
            else np.ascontiguousarray(right).reshape(self.x.shape)
        )
        kernel(self._couplings, self._lines, b, self._padded, self._work, last)

    def _exchange(self) -> None:
        for field, padded in zip(self.x, self._padded, strict=True):
            self._halo.fetch(field, padded[len(field) :])


class CoarsestLevel:
    """A handful of nodes. Every rank factorises its own copy, which is banded in time."""

    def __init__(self, A: Matrix) -> None:
        self._comm, n = A.comm, in_time(A).shape[0]
        self._A = sparse.vstack(self._comm.allgather(A.assembled.csr()))
        first, self._nodes = offset(self._comm, n), summed(self._comm, n)
        self._mine, self.x = slice(first, first + n), np.zeros((2, n, in_time(A).steps))

    def update(self, diagonals: tuple[Array, ...], balance: float | Array) -> None:
        lines = np.stack([np.broadcast_to(x, self.x.shape[1:]) for x in diagonals if x.shape[1]])
        H, own, C = banded(lines := self._gathered(lines))
        A = self._A + own
        # With this scaling, the factorisation's pivots do not depend on the units.
        size = np.abs(A.diagonal())
        scales = [(H.diagonal() + balance * size) ** -0.5, (C.diagonal() + size / balance) ** -0.5]
        blocks = [[H, A.T], [A, -C]]
        if len(lines) == len(Bands._fields):
            blocks = _with_chain(H, A, Chain.with_bands(*lines[-2:]))
            scales += [1 / scales[1], scales[1]]
        self._scale = np.concatenate(scales)
        scale, whole = sparse.diags_array(self._scale), sparse.block_array(blocks)
        try:
            self._solve = splu((scale @ whole @ scale).tocsc()).solve
        except RuntimeError:  # singular or not finite; the Krylov method reports the failure
            self._solve = np.zeros_like

    def smooth(self, right: Array, *, from_zero: bool) -> None:
        whole = self._gathered(right)
        padded = np.pad(whole.ravel(), (0, len(self._scale) - whole.size))
        solution = (self._scale * self._solve(self._scale * padded))[: whole.size]
        self.x[:] = solution.reshape(whole.shape)[:, self._mine]

    def _gathered(self, fields: Array) -> Array:
        whole = np.zeros((len(fields), self._nodes, fields.shape[2]))
        whole[:, self._mine] = fields
        return summed(self._comm, whole)


def _with_chain(H: Any, A: Any, chain: Chain) -> list[list[Any]]:
    """The chain is dense. Two more fields, C p and G⁻ᵀp, keep the system sparse."""
    one, Q = sparse.eye_array(chain.q.size), sparse.diags_array(chain.q.ravel())
    G = one - sparse.dia_array((np.roll(chain.rho.ravel(), -1), -1), shape=one.shape)
    return [
        [H, A.T, None, None],
        [A, None, -one, None],
        [None, -one, None, G.T],
        [None, None, G, -Q],
    ]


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
    """Of the entries of A that couple two nodes at one time; the largest over the steps."""
    parts = (
        sparse.csr_array(
            (np.abs(values).max(axis=1) * term.inner.weight(0).max(), columns, start),
            (len(start) - 1, size),
        )
        for term, (start, columns, values) in zip(terms, entries, strict=True)
    )
    return reduce(add, parts).power(2)
