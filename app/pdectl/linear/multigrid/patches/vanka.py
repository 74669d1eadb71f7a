"""Vanka's patches: some multipliers, such as pressures, with the unknowns that they constrain.

After Vanka, "Block-implicit multigrid solution of Navier-Stokes equations in primitive variables".
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pdectl.algebra import Matrix, per_weight
from pdectl.algebra.matrix import picking
from pdectl.linear.multigrid.patches.cover import Cover, Seeds, Shape
from pdectl.runtime.parallel import Array, summed

DESCRIBED = "vanka", "a multiplier has no pivot of its own"
CLUSTER = Shape(side=2.5, core=0.0, overlap=0.0)
"""Of the multipliers that share a patch, in spacings. On thin cells they form a line."""
WITHIN = 0.2
"""An unknown is in a multiplier's star where its hat function has at least this value."""
LEAST_SHARE, SAFETY = 0.1, 1.3
"""Of a multiplier's Schur complement, that its star must have; and on the estimate of the rest."""


class Vanka(NamedTuple):
    cover: Cover
    late: Array
    """For each multiplier, the factor on its pivot; 0 for the other unknowns."""
    sweeps: int


class Listed(Cover):
    """Each row of a matrix that is not empty lists a patch."""

    def __init__(self, patches: Matrix) -> None:
        self.comm, self.owned, csr = patches.comm, patches.columns, patches.csr()
        nodes, members = np.unique(csr.indices, return_inverse=True)
        self._choose(nodes)
        self._list(np.unique(csr.indptr), members, np.ones(len(members), bool))

    def outside(self, patches: Array, points: Array) -> Array:
        return np.ones(len(patches), bool)


def clusters(A: Matrix, hats: Matrix, multipliers: Array, places: Array) -> Vanka:
    """Each has a few multipliers, and all that they constrain."""
    comm, pick = A.comm, picking(A.comm, np.flatnonzero(multipliers), A.rows)
    reach = _pattern(pick.times(A))
    points, count = places[multipliers], np.maximum(reach.row_sums, 1)
    squares = sum(
        reach @ x**2 - 2 * own * (reach @ x) + own**2 * reach.row_sums
        for x, own in zip(places.T, points.T, strict=True)
    )
    shape = Shape(*(x * np.sqrt(np.abs(squares) / count) for x in CLUSTER))
    balls = Cover(
        reach.times(reach.transpose), points, Seeds(np.arange(len(points)), 2, points, shape)
    )
    entries = np.ones(len(balls.members)), balls.nodes[balls.members], balls.first
    size = len(balls.first) - 1, summed(comm, len(points))
    grouped = Matrix.from_csr(comm, csr_array(entries, shape=size), len(points))
    return Vanka(
        Listed(grouped.times(reach + pick.times(_stars(hats, multipliers)))), 1.0 * multipliers, 1
    )


def stars(A: Matrix, hats: Matrix, multipliers: Array) -> Vanka:
    """Each has one multiplier, and the unknowns in the cells around it but not on their rim.

    That takes a tenth of the memory in 3D. The pivot is raised for what the rim would add to it.
    """
    own, rows = _stars(hats, multipliers).csr(), A.scaled(1.0 * multipliers).csr()
    squares = rows.multiply(rows).tocsr()
    share = per_weight(squares.multiply(own).sum(axis=1), squares.sum(axis=1))
    squares.data *= np.repeat(share < LEAST_SHARE, np.diff(squares.indptr))
    factors = SAFETY / np.where(share < LEAST_SHARE, 1, share)
    return Vanka(Listed(_pattern(A.like(own + squares))), factors * multipliers, 2)


def _stars(hats: Matrix, multipliers: Array) -> Matrix:
    # Where hats are many and low, as on algebraic levels, an unknown needs a star all the same.
    columns = hats.transpose.csr()
    highest = np.repeat(columns.max(axis=1).toarray().ravel(), np.diff(columns.indptr))
    columns.data = 1.0 * (columns.data >= np.minimum(WITHIN, highest))
    csr = hats.like(columns).transpose.csr()
    return _pattern(hats.like(csr + Matrix.from_diagonal(hats.comm, 1.0 * multipliers).csr()))


def _pattern(matrix: Matrix) -> Matrix:
    csr = matrix.csr()
    csr.eliminate_zeros()
    csr.data[:] = 1
    return matrix.like(csr)
