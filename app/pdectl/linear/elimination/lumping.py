"""B with one entry in each column, as if the control's mass were lumped there too.

With a consistent B, a free control among held ones acts on all its neighbours, but in one direction
only. A diagonal c would count each neighbour as controlled, and GMRES would need an iteration for
nearly every node at the edge of the active set once the cost is small.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from pdectl.algebra import Block, Matrix
from pdectl.algebra.spacetime import SpaceTime
from pdectl.linear.system import KKT
from pdectl.runtime.parallel import total


def with_lumped_action(system: KKT, lump: Callable[[Matrix], Matrix]) -> KKT:
    """The system with ``lump`` applied to B, where the control has a consistent mass."""
    B = system.B
    if system.R.matrix is None:
        return system
    if isinstance(B, SpaceTime):
        terms = [replace(term, blocks=term.blocks.mapped(lump)) for term in B.terms]
        return replace(system, B=SpaceTime(B.comm, B.shape, terms))
    if lump(B) is B:
        return system
    return replace(system, H=Block(system.H.lumped()), R=Block(system.R.lumped()), B=lump(B))


def lumped_action(B: Matrix) -> Matrix:
    """Each column's sum, in the row of its largest entry; or B, if it is not like a nodal mass."""
    comm, sums, columns = B.comm, B.transposed_times(np.ones(B.rows)), B.transpose.csr()
    lengths, size = np.diff(columns.indptr), np.abs(columns.data)
    filled, starts = lengths > 0, columns.indptr[:-1][lengths > 0]
    peaks = np.repeat(np.maximum.reduceat(size, starts), lengths[filled])
    # A derivative's entries cancel, and a cell's are all alike.
    whole = total(comm, size)
    if total(comm, np.abs(sums)) < 0.9 * whole or total(comm, peaks) <= 1.4 * whole:
        return B
    at_peak = np.flatnonzero(size == peaks)
    rows = columns.indices[at_peak[np.searchsorted(at_peak, starts)]]
    single = csr_array((sums[filled], rows, np.append(0, np.cumsum(filled))), shape=columns.shape)
    return B.transpose.like(single).transpose
