"""One large patch on each rank, factorised by nested dissection.

That takes less than half of MUMPS's time, since the pivots are known, and so are the nodes' places.
"""

from __future__ import annotations

from functools import cache, cached_property, partial

import numpy as np
from scipy import sparse

from pdectl.linear.multigrid.patches.cover import Cover
from pdectl.linear.multigrid.patches.fronts import Factors, factorize, solve, update_places
from pdectl.linear.multigrid.patches.ordering import dissection
from pdectl.linear.multigrid.patches.schwarz import Schwarz, graph_of
from pdectl.runtime.kernels import rows
from pdectl.runtime.parallel import Array, summed

MOST_FLOPS = 3e6
"""The work of a few hundred cycles, for each node and step of the level."""
MOST_BYTES = 4e9
"""The memory of a level's factors, for each rank."""


class Multifrontal(Schwarz):
    """A cover's only patch. ``flops`` and ``bytes`` are what factorising it takes here."""

    def __init__(
        self, cover: Cover, K: sparse.csr_array, places: Array, fields: int, steps: int = 1
    ) -> None:
        """``places`` are those of this rank's nodes."""
        super().__init__(cover, fields, steps)
        points = np.empty((len(cover.nodes), steps, 4), np.float32)
        places = cover.gather(places)
        points[..., :3], points[..., 3] = (places - places[:1])[:, None], np.arange(steps)
        self._K = cache(partial(in_blocks, K, fields))
        self._fronts = dissection(graph_of(K, fields), points.reshape(-1, 4))
        own = fields * (self._fronts.end - self._fronts.pivots)
        rim = fields * np.diff(self._fronts.rim_at)
        self._L_at = np.append(0, np.cumsum(own * (own + rim)))
        self._update_at, self._room = update_places(self._fronts, rim**2)
        self._panel = int(np.diff(self._L_at).max())
        self.flops = float(np.sum(own * (own**2 / 3 + own * rim + rim**2)))
        self.bytes = 8 * int(self._L_at[-1] + self._room + self._panel)

    def affordable(self, instances: int = 1) -> bool:
        """Whether its time and memory are worth it; if not, damping must serve. Collective."""
        comm, (_, steps, _) = self._cover.comm, self._shape
        flops, size, nodes = summed(comm, np.array([self.flops, self.bytes, self._cover.owned]))
        return bool(
            flops <= MOST_FLOPS * nodes * steps and instances * size <= MOST_BYTES * comm.size
        )

    @cached_property
    def _factors(self) -> Factors:
        fields = int(self._shape[2])
        inverse = np.empty((len(self._members), fields, fields))
        return Factors((0,) * fields, self._L_at, np.empty(self._L_at[-1]), inverse)

    def _factorize(self, blocks: Array, damping: Array) -> None:
        """Deferred to the first sweep, since the solver may yet decide against the patch."""
        blocks[:, 1, 1] -= damping
        self._pending: Array | None = blocks

    def _sweep(self, right: Array, change: Array, *, backward: bool) -> None:
        if not right.size:
            return
        if self._pending is not None:
            self._eliminate(self._pending)
            self._pending = None
        y = right.reshape(len(self._core), -1).take(self._fronts.order, axis=0)
        z = np.empty_like(y)
        solve(self._fronts, self._factors, y.ravel(), z.ravel(), np.empty(y.size))
        x = z.take(self._fronts.place, axis=0)
        x[~self._core] = 0
        change[:] = x.reshape(change.shape)

    def _eliminate(self, blocks: Array) -> None:
        K = self._K()
        work = np.empty(self._room), np.empty(self._panel), np.empty((2, len(blocks)), np.int64)
        matrix = rows(K.indptr, K.indices, K.data)
        factorize(matrix, blocks, self._fronts, self._factors, self._update_at, *work)


def in_blocks(K: sparse.csr_array, fields: int) -> sparse.bsr_array:
    """A matrix as ``Schwarz`` takes it, with a real block for each pair of groups."""
    if K.dtype != complex:
        return K.tobsr((fields, fields))
    blocks = np.zeros((K.nnz, 2, 2))
    blocks[:, 0, 1], blocks[:, 1, 0] = K.data.imag, K.data.real
    return sparse.bsr_array((blocks, K.indices, K.indptr), shape=(2 * K.shape[0],) * 2)
