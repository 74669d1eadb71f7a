"""A few fields whose span holds the responses of  M ẏ + K y = loads  to any signal.

They are a block Krylov basis of (K + sM)⁻¹M, with the one shift s that suits both the horizon and
the step. See Druskin and Knizhnerman, Extended Krylov subspaces, and van den Eshof and Hochbruck,
Preconditioning Lanczos approximations to the matrix exponential.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from pdectl.algebra import Block, per_weight
from pdectl.algebra.skeleton import skeleton
from pdectl.linear.equation.kept import Inverse
from pdectl.linear.equation.projection import TIGHTEST
from pdectl.runtime.parallel import Array, Comm, summed

MOST_FIELDS = 300
"""The Krylov method ends there."""
DEPENDENT = 1e-7
"""A vector with a smaller share outside the span adds only rounding."""
INEXACT, LOOSEST = 3e-3, 3e-5
"""A solve's error over the tolerance, since the errors add up; and its largest. Later blocks count
less, so theirs may be rougher (Simoncini and Szyld)."""


class Basis:
    """Its ``fields`` are columns, and orthonormal with the ``weights`` on their entries.

    Each lies in one of the ``parts``, which are the fields of a mixed state.
    """

    def __init__(
        self, comm: Comm, weights: Array, parts: Sequence[Array | slice] = (slice(None),)
    ) -> None:
        self.comm, self.weights, self._parts = comm, weights, parts
        self.part = np.zeros(0, int)
        """That of each column."""
        self.fields = np.zeros((len(weights), 0))

    def __len__(self) -> int:
        return int(self.fields.shape[1])

    def tested(self, forces: Array) -> Array:
        """Vᵀ forces."""
        return summed(self.comm, np.asarray(self.fields.T @ forces))

    def outside(self, vectors: Array) -> Array:
        """The columns' parts that are orthogonal to the span."""
        return np.asarray(vectors - self.fields @ self.tested(self.weights[:, None] * vectors))

    def norms(self, vectors: Array) -> Array:
        """Of the columns."""
        squares: Array = np.einsum("i,ij,ij->j", self.weights, vectors, vectors)
        return np.asarray(np.sqrt(summed(self.comm, squares)))

    def extend(self, vectors: Array) -> Array:
        """Add the columns to the span. Returns the new fields."""
        return np.hstack([self._extend(*each) for each in self._split(vectors)])

    def _split(self, vectors: Array) -> Iterator[tuple[int, Array]]:
        for number, rows in enumerate(self._parts):
            own = vectors if isinstance(rows, slice) else np.zeros_like(vectors)
            own[rows] = vectors[rows]
            yield number, own

    def _extend(self, part: int, vectors: Array) -> Array:
        new = vectors * per_weight(np.ones(vectors.shape[1]), self.norms(vectors))
        for least in (DEPENDENT, 0.5):  # The second pass mends the rounding of the first.
            new = self.outside(new)
            gram = summed(self.comm, np.asarray(new.T @ (self.weights[:, None] * new)))
            squares, mixes = np.linalg.eigh(np.nan_to_num(gram))
            new = new @ (mixes[:, squares > least**2] / np.sqrt(squares[squares > least**2]))
        self.fields = np.hstack([self.fields, new])
        self.part = np.append(self.part, np.full(new.shape[1], part))
        return np.asarray(new)

    def enrich(self, lines: Array, tolerance: float, most: int) -> None:
        """Add the ``most`` fields that are most needed to hold the columns to this share."""
        for part, own in self._split(lines):
            missed = self.outside(own)
            whole, worst = (self.norms(x).max() for x in (own, missed))
            if worst > tolerance * whole:
                root = np.sqrt(self.weights)[:, None]
                chosen = skeleton(self.comm, root * missed, tolerance * whole / worst, most)
                self._extend(part, chosen.columns / root)


def block_krylov(
    comm: Comm,
    K: Block,
    M: Block,
    loads: Array,
    inverse: Inverse,
    *,
    rates: tuple[float, float],
    tolerance: float,
    free: Array,
    parts: Sequence[Array | slice] = (slice(None),),
) -> Basis:
    """A basis that grows until its last block no longer changes the responses.

    Args:
        loads: One in each column.
        inverse: It is renewed for the shifted operator.
        rates: Of the slowest and the fastest signal: one over the horizon, and over the step.
        tolerance: The share of a response that may be left out.
        free: The unknowns without a Dirichlet value.
    """
    shift = float(np.sqrt(np.prod(rates)))
    inverse.renew(shifted := K + M.scaled(shift))
    basis = Basis(comm, np.abs(shifted.full_diagonal()), parts)
    block, shares, reduced = loads, np.ones(loads.shape[1]), [np.zeros((0, 0))] * 2
    while len(shares) and len(basis) < MOST_FIELDS:
        pairs = zip(
            np.ascontiguousarray(block.T),
            np.clip(INEXACT * tolerance / shares, TIGHTEST, LOOSEST),
            strict=True,
        )
        solved = np.transpose([free * inverse.solve(shifted, *pair) for pair in pairs])
        if not (new := basis.extend(solved)).shape[1]:
            break
        reduced = [_grown(basis, new, *pair) for pair in zip((K, M), reduced, strict=True)]
        tested, frequencies = basis.tested(loads), (rates[0], 1j * shift, 2 * rates[1])
        responses = np.hstack(
            [np.linalg.solve(reduced[0] + z * reduced[1], tested) for z in frequencies]
        )
        sizes = np.sqrt(
            (basis.part[:, None] == basis.part[-new.shape[1] :]).T @ np.abs(responses) ** 2
        )
        last = responses[-new.shape[1] :] / np.where(sizes > 0, sizes, np.inf)
        mixes, shares, _ = np.linalg.svd(np.hstack([last.real, last.imag]), full_matrices=False)
        block, shares = M @ (new @ mixes[:, shares > tolerance]), shares[shares > tolerance]
    return basis


def _grown(basis: Basis, new: Array, block: Block, known: Array) -> Array:
    """Vᵀ block V, from what it was before the ``new`` fields were added."""
    columns, old = basis.tested(block @ new), len(known)
    symmetric = block.matrix is None or block.matrix.symmetric
    rows = (columns if symmetric else basis.tested(block.transposed_times(new))).T
    return np.block([[known, columns[:old]], [rows]])
