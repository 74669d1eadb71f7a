"""The two-field system in time, by what couples each node to itself."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pdectl.algebra import Matrix
from pdectl.algebra.chain import Chain
from pdectl.algebra.matrix import interleave
from pdectl.algebra.spacetime import in_time
from pdectl.algebra.stencil import Stencil
from pdectl.linear.elimination.condensed import TwoFields
from pdectl.linear.multigrid.coarsening import Transfer
from pdectl.runtime.parallel import Array, anywhere


class Bands(NamedTuple):
    """The bands of [[H, Aᵀ], [A, −c]] along each line in time, or one column for all steps."""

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

    @classmethod
    def of(cls, fields: TwoFields) -> Bands:
        """Lump in space but not in time: Crank–Nicolson's means do not see an oscillation."""
        A = in_time(fields.matrix)
        h, shift, c = (x.reshape(-1, A.steps) for x in (fields.h, fields.A.diagonal, fields.c))
        g = np.zeros((len(h), 1))
        own = [(t.inner, t.blocks.diagonal) for t in A.terms if t.blocks.diagonal is not None]
        a, b, d = by_lag((shift if anywhere(A.comm, shift) else g, g, g), own)
        for term in in_time(fields.H.matrix).terms if fields.H and fields.H.matrix else ():
            if (weight := term.outer.weight(0) * term.inner.weight(1)).any():
                g = g + weight * np.maximum(term.blocks.times(np.ones(h.shape)), 0)
        if g.shape[1] > 1:
            beside = Stencil(1.0, 1.0).transposed(g)
            h = h - beside
            h[:, 0] += g[:, 0]
            h = np.maximum(h, beside)
        v, f = np.zeros((2, len(h), 0)) if fields.chain is None else fields.chain
        return cls(h, g, a, b, d, c, v, f)

    @property
    def chain(self) -> Chain | None:
        return Chain.with_bands(self.v, self.f) if self.v.shape[1] else None

    def coarser(self, transfer: Transfer) -> tuple[Bands, Transfer]:
        """The next level's system, and the transfer."""
        return Bands(*map(transfer.lump, self)), transfer

    def assembled(self, A: Matrix) -> Matrix:
        """The whole matrix, whose fields take turns.

        A chain is dense. Two more fields, C p and G⁻ᵀp, keep the matrix sparse.
        """
        steps = np.arange(self.h.shape[1])

        def banded(*diagonals: tuple[int, Array]) -> Matrix:
            lines = {k: np.broadcast_to(x, self.h.shape) * (steps >= abs(k)) for k, x in diagonals}
            given = {k: x.ravel()[abs(k) :] for k, x in lines.items() if k == 0 or x.any()}
            own = sparse.diags_array([*given.values()], offsets=[*given], shape=(self.h.size,) * 2)
            return Matrix.from_own(A.comm, own.tocsr())

        H = banded((0, self.h), (-1, self.g), (1, self.g))
        A = A.assembled + banded((0, self.a), (-1, self.b), (-2, self.d))
        if (chain := self.chain) is None:
            return interleave([[H, A.transpose], [A, banded((0, -self.c))]])
        minus, G = banded((0, -np.ones(1))), banded((0, np.ones(1)), (-1, -chain.rho))
        return interleave(
            [
                [H, A.transpose, None, None],
                [A, None, minus, None],
                [None, minus, None, G.transpose],
                [None, None, G, banded((0, -chain.q))],
            ]
        )


def by_lag(bands: Sequence[Array], diagonals: Sequence[tuple[Stencil, Array]]) -> list[Array]:
    """A's diagonal and subdiagonals in time, with some more terms added."""
    return [
        band + sum(s.weight(lag) * diagonal for s, diagonal in diagonals if lag <= s.reach)
        for lag, band in enumerate(bands)
    ]
