"""A Newton system on one level, apart from A, and the way to the next coarser one.

A's levels are built once. What changes from step to step is lumped, or else a Galerkin product.
A control that is a third field has Kornhuber's truncated basis: its prolongation leaves out the
nodes that are at a bound.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy.sparse import csr_array, diags_array

from pdectl.algebra import Matrix, interleaved, per_weight
from pdectl.algebra.matrix import interleave
from pdectl.linear.elimination.assembled import AssembledFields
from pdectl.linear.elimination.condensed import TwoFields
from pdectl.linear.elimination.third_field import ThreeFields
from pdectl.linear.multigrid.bands import Bands
from pdectl.linear.multigrid.coarsening import Transfer
from pdectl.runtime.parallel import Array, anywhere

REGULAR = 1e-9
"""Coarse functions of few free controls may be dependent. This share of the diagonal parts them."""

type System = Diagonals | Bands | Sparse


def finest(fields: TwoFields, steps: int | None) -> System:
    """The system on the finest level."""
    if isinstance(fields, AssembledFields):
        return Sparse(fields.rest, fields.shares, steps or 1)
    if steps:
        return Bands.of(fields)
    control = None
    if isinstance(fields, ThreeFields):
        K, stiffness = fields.K, fields.free * fields.K.diagonal
        # A coarser level moves a control as far as its neighbours would drag it along.
        shares = per_weight(stiffness, stiffness + fields.r)
        control = Control(K, K, fields.b, fields.r, stiffness + fields.r, shares)
    return Diagonals(fields.h, fields.A.diagonal, fields.c, control)


class Control(NamedTuple):
    """The third field of ``third_field.py``."""

    K: Matrix
    unheld: Matrix
    """K as it would be with no control at a bound."""
    b: Array
    r: Array
    pivots: Array
    """R's diagonal; zero where the control stays."""
    shares: Array
    """How much of each control the coarser level may move."""


class Diagonals(NamedTuple):
    """h, c and the ``shift`` on A's diagonal. With a column for each time step, they are lines."""

    h: Array
    shift: Array
    c: Array
    control: Control | None = None

    def instances(self) -> Iterator[Diagonals]:
        """The system of each column."""
        if self.h.ndim == 1:
            return iter([self])
        return (Diagonals(*each) for each in zip(*(x.T.copy() for x in self[:3]), strict=True))

    def blocks(self) -> Array:
        """Each node's 2×2 block, but for A's own diagonal."""
        return np.stack([self.h, self.shift, self.shift, -self.c], axis=1)

    def coarser(self, transfer: Transfer) -> tuple[Diagonals, Transfer]:
        """The next level's system, and the transfer for all its fields."""
        lumped = Diagonals(transfer.lump(self.h), transfer.lump(self.shift), transfer.lump(self.c))
        if self.control is None:
            return lumped, transfer
        K, unheld, b, r, _, shares = self.control
        whole, unheld = _unheld(transfer, unheld)
        P = whole.scaled(shares)
        K, r = transfer.below(Matrix(K.petsc.ptap(P.petsc))), P.transposed_times(shares * r)
        pivots = K.diagonal + r
        control = Control(K, unheld, transfer.lump(shares * b), r, pivots, 1.0 * (pivots > 0))
        return lumped._replace(control=control), replace(transfer, others=(P,))

    def assembled(self, A: Matrix) -> Matrix | None:
        """The whole matrix, whose fields take turns; None where A and ``blocks`` are all of it."""
        if self.control is None:
            return None
        K, pivots, free = self.control.K, self.control.pivots, 1.0 * (self.control.pivots > 0)
        own = np.where(free, (1 + REGULAR) * pivots - K.diagonal, 1)
        h, shift, B, r = (
            Matrix.from_diagonal(K.comm, x) for x in (self.h, self.shift, -self.control.b, own)
        )
        A, R = A + shift, K.scaled(free, free) + r
        return interleave([[h, A.transpose, None], [A, None, B], [None, B, R]])


class Sparse(NamedTuple):
    """What ``AssembledFields`` has of the same names. Each time step is a node to the transfers."""

    rest: Matrix
    shares: Array | None
    steps: int

    @property
    def fields(self) -> int:
        return 2 if self.shares is None else 3

    def coarser(self, transfer: Transfer) -> tuple[Sparse, Transfer]:
        """The next level's system, and the transfer for all its fields."""
        rest, shares, steps = self
        if steps > 1:
            if transfer not in _in_time:
                _in_time[transfer] = interleaved(transfer.prolongation, steps)
            transfer = replace(transfer, prolongation=_in_time[transfer])
        if shares is not None:
            R = Matrix.from_csr(rest.comm, rest.csr()[2::3][:, 2::3], len(shares))
            transfer = replace(transfer, others=(_following(transfer.prolongation, R, shares),))
        each = list(enumerate(transfer.by_field))
        P = interleave([[P if i == j else None for j, _ in each] for i, P in each])
        rest = transfer.below(Matrix(rest.petsc.ptap(P.petsc)))
        shares = None if shares is None else 1.0 * (rest.diagonal[2::3] != 0)
        return Sparse(rest, shares, steps), transfer

    def assembled(self, A: Matrix) -> Matrix:
        """The whole matrix, whose fields take turns."""
        rest, fields = self.rest, self.fields
        if A not in _crossed or _crossed[A][0] != fields:
            blocks: list[list[Matrix | None]] = [[None] * fields for _ in range(fields)]
            blocks[0][1], blocks[1][0] = A.assembled.transpose, A.assembled
            _crossed[A] = fields, interleave(blocks).csr()
        added, own = np.zeros((A.rows, fields)), rest.diagonal.reshape(-1, fields)[:, 2:]
        added[:, 2:] = np.where(own == 0, 1, REGULAR * own)
        regular = Matrix.from_diagonal(A.comm, added.ravel())
        return rest.like(rest.csr() + regular.csr() + _crossed[A][1])


# What the next Newton step can use again, for as long as the hierarchy lives.
_in_time = WeakKeyDictionary[Transfer, Matrix]()
_crossed = WeakKeyDictionary[Matrix, tuple[int, csr_array]]()
_for_controls = WeakKeyDictionary[Transfer, tuple[Matrix, Matrix, Matrix]]()


def _unheld(transfer: Transfer, K: Matrix) -> tuple[Matrix, Matrix]:
    """The control's prolongation and the coarser K, were no control at a bound."""
    if transfer not in _for_controls or _for_controls[transfer][0] is not K:
        P = _following(transfer.prolongation, K, 1.0 * (K.diagonal > 0))
        _for_controls[transfer] = K, P, transfer.below(Matrix(K.petsc.ptap(P.petsc)))
    return _for_controls[transfer][1:]


def _following(P: Matrix, R: Matrix, shares: Array) -> Matrix:
    """The control's prolongation from the state's, with the ``shares`` as its row sums.

    A control does not vanish on a Dirichlet wall: there it follows its neighbours in R.
    """
    P = P.absolute
    if anywhere(P.comm, empty := (P.row_sums == 0) & (shares != 0)):
        P = P + R.like(abs(diags_array(1.0 * empty) @ R.csr())).times(P)
    return P.scaled(per_weight(shares, P.row_sums))
