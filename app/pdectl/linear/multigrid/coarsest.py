"""The last level, which is solved exactly: one patch of all its nodes."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from pdectl.algebra import Matrix, as_vector
from pdectl.linear.multigrid.coarsening import spatial
from pdectl.linear.multigrid.patches.cover import Cover, Everything
from pdectl.linear.multigrid.patches.multifrontal import Multifrontal, in_blocks
from pdectl.linear.multigrid.patches.schwarz import Schwarz, crossed
from pdectl.linear.multigrid.systems import Diagonals, System
from pdectl.linear.petsc.options import petsc_options
from pdectl.runtime.parallel import Array, summed

ANCHOR = 1e-12
"""This share of A's diagonal keeps an insulated problem regular with every control at a bound."""


class Coarsest:
    """PETSc factorises it; or, where its nodes' ``places`` are given, nested dissection does."""

    def __init__(self, A: Matrix, places: Array | None = None, late: Array | None = None) -> None:
        """``late`` marks the nodes that have no pivot of their own, such as pressures."""
        self._A, self._places, self._late = A, places, late
        self._cover, self._steps = Everything(spatial(A)), getattr(A, "steps", 1)

    @cached_property
    def two_fields(self) -> Schwarz:
        """The patch for a stationary system that only adds diagonals to A."""
        return self._patch(crossed(self._cover, self._A), 2)

    def update(self, system: System) -> None:
        self._patches: list[Schwarz] = []  # Their memory is needed for the next.
        if (K := system.assembled(self._A)) is not None:
            self._fields = K.petsc.getSize()[0] // max(summed(K.comm, self._A.rows), 1) or 4
            self._patches.append(self._patch(self._cover.restricted(K), self._fields))
            self._patches[0].factorize()
        elif isinstance(system, Diagonals):
            self._fields, anchor = 2, ANCHOR * self._A.diagonal
            for n, each in enumerate(system.instances()):
                self._patches.append(self.two_fields.instance(n))
                self._patches[n].factorize(each._replace(shift=each.shift + anchor).blocks())
        self.select(0)

    def select(self, instance: int) -> None:
        self._selected = self._patches[instance]

    def smooth(self, right: Array, *, from_zero: bool) -> None:
        x, padded = np.zeros((2, self._cover.owned * self._steps, self._fields))
        padded.T[: len(right)] = right.reshape(len(right), len(x))
        shape = self._cover.owned, self._steps, self._fields
        self._selected.correct(x.reshape(shape), padded.reshape(shape), backward=False)
        self.x = x.T[: len(right)].reshape(right.shape)

    def _patch(self, K: sparse.csr_array, fields: int) -> Schwarz:
        if self._places is None:
            return BlockLU(self._cover, K, fields, self._steps, self._late)
        return Multifrontal(self._cover, K, self._places, fields, self._steps)


class BlockLU(Schwarz):
    """PETSc's LU with each node's fields as one pivot, so that their units do not matter."""

    def __init__(
        self, cover: Cover, K: sparse.csr_array, fields: int, steps: int, late: Array | None
    ) -> None:
        super().__init__(cover, fields, steps)
        late = None if late is None else cover.gather(late).repeat(steps)
        if not (size := len(self._members)):
            return
        K = in_blocks(K, fields)
        # Each block's number, from 1. The last number stands for a diagonal block of zeros.
        numbers = sparse.csr_array(
            (np.arange(1, len(K.data) + 1), K.indices, K.indptr), (size, size)
        )
        numbers += sparse.diags_array((numbers.diagonal() == 0) * (len(K.data) + 1), dtype=int)
        self._order, self._ordering = np.arange(size), "nd"
        if late is not None:
            order = reverse_cuthill_mckee(numbers)
            self._order, self._ordering = order[np.argsort(late[order], kind="stable")], "natural"
        numbers = numbers[self._order][:, self._order].sorted_indices()
        self._pattern = tuple(x.astype(PETSc.IntType) for x in (numbers.indptr, numbers.indices))
        self._blocks = np.concatenate([K.data, np.zeros((1, fields, fields))])[numbers.data - 1]
        self._own = numbers.indices == np.arange(size).repeat(np.diff(numbers.indptr))

    @cached_property
    def _factors(self) -> Any:
        fields, pc = self._shape[2], PETSc.PC().create(PETSc.COMM_SELF)
        size = fields * len(self._order)
        pc.setOperators(PETSc.Mat().createBAIJ(size, fields, csr=self._pattern, comm=pc.comm))
        pc.setOptionsPrefix("coarse_")
        pc.setType("lu")
        with petsc_options({"coarse_pc_factor_mat_ordering_type": self._ordering}, defaults=True):
            pc.setFromOptions()
        return pc

    def _factorize(self, blocks: Array, damping: Array) -> None:
        if len(self._members):
            values, matrix = self._blocks.copy(), self._factors.getOperators()[0]
            values[self._own] += blocks[self._order]
            matrix.setValuesBlockedCSR(*self._pattern, values.ravel())
            matrix.assemble()
            self._factors.setUp()

    def _sweep(self, right: Array, change: Array, *, backward: bool) -> None:
        if len(self._members):
            b = right.reshape(len(self._order), -1)[self._order]
            x, comm = np.empty_like(b), self._factors.comm
            self._factors.apply(as_vector(comm, b), as_vector(comm, x))
            change.reshape(b.shape)[self._order] = x
