"""Exact solves on overlapping patches, one after the other; the ranks work side by side."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pdectl.kernels import Pointers, kernels
from pdectl.linear.multigrid.patches.cover import Cover
from pdectl.parallel import Array

_POINTERS = (
    "first", "member", "width", "offset", "start", "column", "value", "blocks", "damping",
    "factor", "inverse", "work", "place", "late",
)  # fmt: skip


class Lacking(NamedTuple):
    """What a patch adds to a node's c if the node's strongest control lies outside it."""

    compliance: Array
    sources: Array


class Schwarz:
    """``K`` has ``fields`` rows for each of the cover's nodes and each step, in that nesting.

    A complex one has a single row for two fields: A + iAᵀ stands for [[0, Aᵀ], [A, 0]].
    """

    def __init__(
        self, cover: Cover, K: csr_array, fields: int, steps: int = 1, late: Array | None = None
    ) -> None:
        """Nodes where ``late`` is not 0 are eliminated last, with that factor on their pivot."""
        self._library = kernels(__file__, cover.comm, F=fields, CROSSED=int(K.dtype == complex))
        self._cover, self._shape = cover, (len(cover.nodes), steps, fields)
        groups = (steps * cover.members[:, None] + np.arange(steps)).astype(np.int32)
        groups[~cover.core] ^= -1
        largest = steps * np.diff(cover.first).max(initial=0)
        self._arrays = Pointers(len(cover.first) - 1, *_POINTERS)
        self._arrays.set(
            first=steps * cover.first.astype(np.int64),
            member=groups,
            width=np.zeros(groups.size, np.int32),
            start=K.indptr.astype(np.int32),
            column=K.indices.astype(np.int32),
            value=K.data,
            work=np.empty(fields**2 * largest),
            place=np.full(len(cover.nodes) * steps, -1, np.int32),
        )
        if late is not None:
            self._arrays.set(late=cover.gather(late).repeat(steps))
        self._library.order(self._arrays)
        offset = np.append(0, np.cumsum(fields**2 * self._arrays["width"], dtype=np.int64))
        factor, inverse = np.empty(offset[-1]), np.empty(groups.size * fields**2)
        self._arrays.set(offset=offset, factor=factor, inverse=inverse)

    def factorize(self, blocks: Array | None = None, lacking: Lacking | None = None) -> None:
        """``blocks`` are added to K's diagonal ones. They are given for this rank's own nodes."""
        cover, (_, steps, fields) = self._cover, self._shape
        added = np.zeros(self._arrays["member"].size)
        if lacking is not None:
            member = self._arrays["member"].ravel()
            member = np.maximum(member, ~member)
            added = cover.gather(lacking.compliance).ravel()[member]
            at, sources = np.flatnonzero(added), cover.gather(lacking.sources)
            patch = np.searchsorted(self._arrays["first"], at, side="right") - 1
            added[at] *= cover.outside(patch, sources[member[at] // steps])
        blocks = np.zeros((*self._shape, fields)) if blocks is None else cover.gather(blocks)
        self._arrays.set(blocks=blocks, damping=added)
        self._library.factorize(self._arrays)

    def correct(self, x: Array, residual: Array, *, backward: bool) -> None:
        """Both have a row for each of this rank's nodes, and the fields last."""
        right = np.ascontiguousarray(self._cover.gather(residual))
        change = np.zeros_like(right)
        self._library.sweep(self._arrays, right, change, backward)
        self._cover.add_to(x, change)
