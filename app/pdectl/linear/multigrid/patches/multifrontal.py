"""A few large patches, each factorised by nested dissection.

On these systems that takes a third of MUMPS's time: the pivots are known, and so are the places.
"""

from __future__ import annotations

import ctypes
from functools import cache, cached_property
from itertools import pairwise

import numpy as np
from scipy.linalg import cython_blas
from scipy.sparse import csr_array

from pdectl.geometry.limits import fits
from pdectl.kernels import Pointers, kernels
from pdectl.linear.multigrid.patches.cover import Cover
from pdectl.linear.multigrid.patches.schwarz import Schwarz
from pdectl.parallel import Array, summed

MOST_FLOPS = 3e6
"""For each node and step of its level. That is the work of a few hundred cycles."""
_POINTERS = "member", "rims", "spare", "front", "factor", "inverse", "work"
_FRONT = np.dtype([(x, np.int64) for x in "pivots end rim left rims_at factor_at".split()])


class Multifrontal(Schwarz):
    """``flops`` and ``bytes`` say what this rank's factorisation would take."""

    def __init__(
        self, cover: Cover, K: csr_array, places: Array, fields: int, steps: int = 1
    ) -> None:
        """``places`` are those of this rank's nodes."""
        super().__init__(cover, K, fields, steps)
        self._library = kernels(__file__, cover.comm, **self._macros)
        points = np.empty((len(cover.nodes), steps, 4), np.float32)
        places = cover.gather(places)
        points[..., :3], points[..., 3] = (places - places[:1])[:, None], np.arange(steps)
        self.flops, self._lengths = 0.0, list[dict[str, int]]()
        self._patches = [
            self._ordered(self._members[a:b], points) for a, b in pairwise(self._first)
        ]
        self.bytes = 8 * sum(sum(lengths.values()) for lengths in self._lengths)

    @cached_property
    def affordable(self) -> bool:
        """Otherwise damping must keep its nodes stable. Collective."""
        comm, (_, steps, _) = self._cover.comm, self._shape
        flops, size, nodes = summed(comm, np.array([self.flops, self.bytes, self._cover.owned]))
        return bool(flops <= MOST_FLOPS * nodes * steps) and fits(comm, 2 * size)

    def _ordered(self, members: Array, points: Array) -> Pointers:
        size, fields = len(members), self._macros["F"]
        patch, fronts = Pointers(size, *_POINTERS), np.zeros(2 * size + 1, _FRONT)
        patch.set(member=members, spare=np.zeros(2 * size, np.int32), front=fronts)
        count = self._library.order(self._K, patch, points, np.empty((size, 32), np.uint8))
        fronts = fronts[: int(count) + 1].copy()
        own, rim = fields * (fronts["end"] - fronts["pivots"]), fields * fronts["rim"]
        fronts["rims_at"][1:] = np.cumsum(fronts["rim"][:-1])
        fronts["factor_at"][1:] = np.cumsum(own * (own + rim))[:-1]
        patch.set(front=fronts, rims=np.empty(fronts["rims_at"][-1], np.int32))
        self._library.list_rims(self._K, patch)
        self.flops += float(np.sum(own * (own**2 / 3 + own * rim + rim**2)))
        factor, work = int(fronts["factor_at"][-1]), int(self._library.workspace(patch))
        self._lengths.append({"factor": factor, "inverse": size * fields**2, "work": work})
        return patch

    def _factorize(self, damping: Array) -> None:
        """Not before its first use: its price may yet put the solver off."""
        self._damping: Array | None = damping

    def _eliminate(self, damping: Array) -> None:
        for patch, lengths in zip(self._patches, self._lengths, strict=False):
            patch.set(**{name: np.empty(length) for name, length in lengths.items()})
        self._lengths = []
        for patch, first in zip(self._patches, self._first, strict=False):
            self._library.factorize(self._K, patch, damping[first:], _dgemm())

    def _sweep(self, right: Array, change: Array, *, backward: bool) -> None:
        if self._damping is not None:
            self._eliminate(self._damping)
            self._damping = None
        for patch in self._patches[:: -1 if backward else 1]:
            self._library.relax(self._K, patch, right, change)


@cache
def _dgemm() -> ctypes.c_void_p:
    """The address of SciPy's, as Cython modules get it."""
    capsule, python = cython_blas.__pyx_capi__["dgemm"], ctypes.pythonapi
    name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", python))
    signature = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    return ctypes.c_void_p(signature(("PyCapsule_GetPointer", python))(capsule, name(capsule)))
