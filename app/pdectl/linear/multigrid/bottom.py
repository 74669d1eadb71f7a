"""An earlier end of the hierarchy, for systems whose coarse levels are poor models.

With distant controls or an unknown coefficient, each level amplifies a few errors that the one
above must take back, and the iterations grow with the depth. So the cycle ends on the first level
that one rank factorises cheaply.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pdectl.algebra import Matrix
from pdectl.algebra.halo import taken
from pdectl.linear.multigrid.coarsening import Transfer
from pdectl.linear.multigrid.gathering import gathered
from pdectl.linear.multigrid.patches.cover import Everything
from pdectl.linear.multigrid.patches.multifrontal import Multifrontal
from pdectl.runtime.parallel import Array, largest, summed

NODES = 0.5
"""Its most, for each node that a rank has on the finest level."""


class Bottom:
    """On one rank; it has no rows on the others."""

    def __init__(self, A: Matrix, places: Array) -> None:
        self.A, self.places, self.x, csr = A, places, np.zeros((A.rows, 2)).T, A.csr()
        self.patch = Multifrontal(Everything(A), csr + 1j * csr.T, places, 2)

    def update(self, diagonals: tuple[Array, ...], _: object) -> None:
        h, shift, c = diagonals
        # With every control at a bound, an insulated problem would be singular.
        shift = shift + 1e-12 * self.A.diagonal
        self.patch.factorize(np.stack([h, shift, shift, -c], axis=1))

    def smooth(self, right: Array, *, from_zero: bool) -> None:
        self.x[:] = 0
        self.patch.correct(self.x.T, right.T, backward=False)


def shortened(
    operators: Sequence[Matrix],
    transfers: Sequence[Transfer],
    places: Sequence[Array],
    flops: float,
) -> tuple[list[Transfer], Bottom] | None:
    """Of a hierarchy that is not yet gathered; ``places`` are those of this rank's gathered levels.

    The bottom may take so many ``flops`` for each node that a rank has on the finest level.
    """
    comm = operators[0].comm
    sizes = [summed(comm, A.rows) for A in operators]
    share = sizes[0] / comm.size
    for depth in range(1, len(operators) - 1):
        if sizes[depth] > NODES * share:
            continue
        (*_, A), kept = gathered(operators[: depth + 1], transfers[:depth])
        own = places[depth] if depth < len(places) else np.zeros((0, 3))
        bottom = Bottom(A, taken(comm, own, np.arange(A.rows)))
        if largest(comm, bottom.patch.flops) <= flops * share:
            return kept, bottom
    return None
