"""A mixed state's levels: each field is coarsened by itself, and all take one step at a time."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import accumulate

import numpy as np

from pdectl.algebra import Matrix, add, per_weight
from pdectl.algebra.halo import Halo
from pdectl.algebra.matrix import picking
from pdectl.linear.system import Layout
from pdectl.runtime.parallel import Array

MULTIPLIER = -1
"""The kind of its unknowns. Each other component of the state has a number of its own."""


def kinds_of(layout: Layout) -> Array | None:
    """Of one step's unknowns."""
    if not layout.fields:
        return None
    kinds, first = np.zeros(layout.fields[0].gather.columns), 0
    for field in layout.fields:
        own = first + np.arange(field.gather.rows) % field.components
        kinds += field.gather.transposed_times(0 * own + MULTIPLIER if field.laplacian else own)
        first += field.components
    return kinds


def joined(
    layout: Layout, descents: Sequence[Iterator[Matrix]], gathers: list[Matrix]
) -> Iterator[Matrix]:
    """Each coarser level's prolongation. ``gathers`` follow the level that is reached."""
    for steps in zip(*descents, strict=False):
        sizes = [P.columns for P in steps]
        coarse = [
            picking(layout.comm, np.arange(end - size, end), sum(sizes))
            for size, end in zip(sizes, accumulate(sizes), strict=True)
        ]
        parts = zip(gathers, steps, coarse, strict=True)
        whole = reduce(add, (fine.transpose.times(P).times(own) for fine, P, own in parts), None)
        assert whole is not None
        gathers[:] = coarse
        yield whole


def alike(A: Matrix, kinds: Array | None) -> Matrix:
    """Only the entries that join unknowns of one component."""
    if kinds is None:
        return A
    csr = A.csr()
    halo = Halo(A.comm, A.rows, csr.indices)
    theirs = np.concatenate([kinds, halo.fetch(kinds)])[halo.local(csr.indices)]
    csr.data *= theirs == np.repeat(kinds, np.diff(csr.indptr))
    csr.eliminate_zeros()
    return A.like(csr)


def coarser_kinds(kinds: Array | None, P: Matrix) -> Array | None:
    """Each of the coarser level's unknowns has about the mean of those that it moves."""
    if kinds is None:
        return None
    return np.rint(per_weight(P.absolute.transposed_times(kinds), P.column_sums))


def coarser_hats(hats: Matrix, P: Matrix) -> Matrix:
    """Each coarse multiplier's basis function, at about the place of each coarse unknown."""
    whole = Matrix(hats.petsc.ptap(P.petsc))
    return whole.scaled(columns=per_weight(np.ones(whole.columns), whole.column_sums))
