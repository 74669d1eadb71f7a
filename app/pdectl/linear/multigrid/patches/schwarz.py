"""Restricted Schwarz: exact solves on overlapping patches, one after the other on each rank."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pdectl.kernels import Pointers
from pdectl.linear.multigrid.patches.cover import Cover
from pdectl.parallel import Array


class Lacking(NamedTuple):
    """What a patch adds to a node's c if the node's strongest control lies outside it."""

    compliance: Array
    sources: Array


class Schwarz(ABC):
    """``K`` has ``fields`` rows for each of the cover's nodes and each step, in that nesting.

    A complex one has a single row for two fields: A + iAᵀ stands for [[0, Aᵀ], [A, 0]].
    A subclass puts each patch's ``_members`` into the order of its factorisation.
    """

    def __init__(self, cover: Cover, K: csr_array, fields: int, steps: int) -> None:
        self._cover, self._shape = cover, (len(cover.nodes), steps, fields)
        self._macros = {"F": fields, "CROSSED": int(K.dtype == complex)}
        groups = (steps * cover.members[:, None] + np.arange(steps)).astype(np.int32)
        groups[~cover.core] ^= -1
        self._members, self._first = groups.ravel(), steps * cover.first.astype(np.int64)
        self._K = Pointers(len(cover.nodes) * steps, "start", "column", "value", "blocks", "place")
        self._K.set(
            start=K.indptr.astype(np.int32),
            column=K.indices.astype(np.int32),
            value=K.data,
            place=np.full(len(cover.nodes) * steps, -1, np.int32),
        )

    @abstractmethod
    def _factorize(self, damping: Array) -> None: ...

    @abstractmethod
    def _sweep(self, right: Array, change: Array, *, backward: bool) -> None: ...

    def factorize(self, blocks: Array | None = None, lacking: Lacking | None = None) -> None:
        """``blocks`` are added to K's diagonal ones. They are given for this rank's own nodes."""
        cover, (_, steps, fields) = self._cover, self._shape
        added = np.zeros(len(self._members))
        if lacking is not None:
            member = np.maximum(self._members, ~self._members)
            added = cover.gather(lacking.compliance).ravel()[member]
            at, sources = np.flatnonzero(added), cover.gather(lacking.sources)
            patch = np.searchsorted(self._first, at, side="right") - 1
            added[at] *= cover.outside(patch, sources[member[at] // steps])
        blocks = np.zeros((*self._shape, fields)) if blocks is None else cover.gather(blocks)
        self._K.set(blocks=blocks)
        self._factorize(added)

    def correct(self, x: Array, residual: Array, *, backward: bool) -> None:
        """Both have a row for each of this rank's nodes, and the fields last."""
        right = np.ascontiguousarray(self._cover.gather(residual))
        change = np.zeros_like(right)
        self._sweep(right, change, backward=backward)
        self._cover.add_to(x, change)
