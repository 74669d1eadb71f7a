"""Many small patches, each factorised within its skyline."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from pdectl.kernels import Pointers, kernels
from pdectl.linear.multigrid.patches.cover import Cover
from pdectl.linear.multigrid.patches.schwarz import Schwarz
from pdectl.parallel import Array

_POINTERS = "first", "member", "width", "offset", "factor", "inverse", "work", "late"


class Skyline(Schwarz):
    def __init__(
        self, cover: Cover, K: csr_array, fields: int, steps: int = 1, late: Array | None = None
    ) -> None:
        """Nodes where ``late`` is not 0 are eliminated last, with that factor on their pivot."""
        super().__init__(cover, K, fields, steps)
        self._library, size = kernels(__file__, cover.comm, **self._macros), len(self._members)
        self._patches = patches = Pointers(len(cover.first) - 1, *_POINTERS)
        patches.set(
            first=self._first,
            member=self._members,
            width=np.zeros(size, np.int32),
            work=np.empty(fields**2 * np.diff(self._first).max(initial=0)),
            late=None if late is None else cover.gather(late).repeat(steps),
        )
        self._library.order(self._K, patches)
        offset = np.append(0, np.cumsum(fields**2 * patches["width"], dtype=np.int64))
        patches.set(offset=offset, factor=np.empty(offset[-1]), inverse=np.empty(size * fields**2))

    def _factorize(self, damping: Array) -> None:
        self._library.factorize(self._K, self._patches, damping)

    def _sweep(self, right: Array, change: Array, *, backward: bool) -> None:
        self._library.sweep(self._K, self._patches, right, change, backward)
