"""Restricted Schwarz: exact solves on overlapping patches, one after the other on each rank."""

from __future__ import annotations

from abc import ABC, abstractmethod
from copy import copy
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array

from pdectl.algebra import Matrix
from pdectl.linear.multigrid.patches.cover import Cover
from pdectl.runtime.kernels import unsigned
from pdectl.runtime.parallel import Array


class Lacking(NamedTuple):
    """What a patch adds to a node's c if the node's strongest control lies outside it."""

    compliance: Array
    sources: Array


class Graph(NamedTuple):
    """The groups that each group is coupled to, in compressed rows. Some are listed repeatedly."""

    start: Array
    neighbour: Array


def graph_of(K: csr_array, fields: int) -> Graph:
    """The graph of a matrix as ``Schwarz`` takes it."""
    rows = 1 if K.dtype == complex else fields
    return Graph(unsigned(K.indptr[::rows]), unsigned(K.indices // rows))


def crossed(cover: Cover, A: Matrix) -> csr_array:
    """[[0, Aᵀ], [A, 0]] on a cover's nodes, in the complex form that ``Schwarz`` takes."""
    own = cover.restricted(A)
    return own + 1j * own.T


class Schwarz(ABC):
    """The patches of a cover, cut from a symmetric matrix K.

    K has ``fields`` rows for each of the cover's nodes and each step, in that nesting.
    A complex one has a single row for two fields: A + iAᵀ stands for [[0, Aᵀ], [A, 0]].
    The fields of one node and step form a group. ``_members`` lists each patch's groups, from its
    entry in ``_first`` on, and ``_core`` says which of them the patch changes.
    """

    flops = 0.0
    """The work of a factorisation on this rank, where that is known."""

    def __init__(self, cover: Cover, fields: int, steps: int) -> None:
        self._instances: dict[int, Self] = {}
        self._cover, self._shape = cover, (len(cover.nodes), steps, fields)
        self._members = unsigned((steps * cover.members[:, None] + np.arange(steps)).ravel())
        self._core, self._first = cover.core.repeat(steps), steps * cover.first.astype(np.int64)

    def instance(self, number: int) -> Self:
        """The same patches for another system. It shares all but the ``_factors``."""
        if number and number not in self._instances:
            self._instances[number] = twin = copy(self)
            twin._instances = {}
            vars(twin).pop("_factors", None)
        return self._instances.get(number, self)

    @abstractmethod
    def _factorize(self, blocks: Array, damping: Array) -> None:
        """The factors alone subtract each member's ``damping`` from its adjoint's diagonal."""

    @abstractmethod
    def _sweep(self, right: Array, change: Array, *, backward: bool) -> None: ...

    def factorize(self, blocks: Array | None = None, lacking: Lacking | None = None) -> None:
        """Factorise K plus the diagonal ``blocks``, which are given for this rank's own nodes."""
        cover, (_, steps, fields) = self._cover, self._shape
        added = np.zeros(len(self._members))
        if lacking is not None:
            added = cover.gather(lacking.compliance).ravel()[self._members]
            at, sources = np.flatnonzero(added), cover.gather(lacking.sources)
            patch = np.searchsorted(self._first, at, side="right") - 1
            added[at] *= cover.outside(patch, sources[self._members[at] // steps])
        blocks = np.zeros((*self._shape, fields)) if blocks is None else cover.gather(blocks)
        self._factorize(np.ascontiguousarray(blocks).reshape(-1, fields, fields), added)

    def correct(self, x: Array, residual: Array, *, backward: bool) -> None:
        """Add the patches' solutions to ``x``. The arrays have a row a node, and fields last."""
        right = np.ascontiguousarray(self._cover.gather(residual))
        change = np.zeros_like(right)
        self._sweep(right, change, backward=backward)
        self._cover.add_to(x, change)
