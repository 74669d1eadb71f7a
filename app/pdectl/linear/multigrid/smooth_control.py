"""Multigrid for a nodal source with a price on its gradient, at the cost of point sweeps.

The control is a third field. Its prolongation leaves out the nodes that are held (Kornhuber's
truncated basis), so the coarse K are Galerkin products. All masses are lumped, and A's levels stay.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pdectl.algebra import Matrix, per_weight
from pdectl.algebra.matrix import interleave
from pdectl.linear.multigrid.coarsening import coarsen
from pdectl.linear.multigrid.cycle import Cycle
from pdectl.linear.multigrid.galerkin import REGULAR, following
from pdectl.linear.multigrid.gathering import clean_up, gathered
from pdectl.linear.multigrid.patches.assembled import AssembledLevel
from pdectl.linear.multigrid.patches.cover import Everything
from pdectl.linear.multigrid.patches.survey import Survey
from pdectl.linear.multigrid.smoothers.three_fields import ThreeFieldLevel
from pdectl.linear.system import KKT, Layout, Triple
from pdectl.runtime.parallel import Array, anywhere


def sweeps_suffice(system: KKT, layout: Layout) -> bool:
    """Thin cells, and bounds that hold states at the nodes, need patches."""
    if layout.steps or layout.components > 1 or layout.program.holds_states:
        return False
    if system.R.matrix is None or system.H.matrix or system.N or not system.B.pointwise:
        return False
    nodes, A = layout.control_nodes(), system.A.matrix
    if nodes is None or A is None or anywhere(system.comm, nodes.column_sums == 0):
        return False
    return not Survey(A, layout.places()).thin


class SmoothControl:
    def __init__(self, layout: Layout, geometric: Sequence[Matrix], kind: str) -> None:
        self._layout, self._geometric, self._kind = layout, geometric, kind
        nodes = layout.control_nodes()
        assert nodes is not None
        self._nodes, self._known = nodes, tuple[Matrix, ...]()

    def update(self, system: KKT) -> None:
        A, K, nodes = system.A.matrix, system.R.matrix, self._nodes
        assert A is not None and K is not None
        if self._known != (A, K):
            self._known = A, K
            self._coarsen(A, K if _is_identity(nodes) else nodes.times(K).times(nodes.transpose))
        self._system, K, free = system, self._K, nodes @ (1.0 * system.free)
        h, shift = np.maximum(system.H.diagonal, 0), system.A.diagonal
        b, r = system.B @ (1.0 * system.free), free * (nodes @ np.abs(system.R.diagonal))
        own = free * K.diagonal + r
        # A coarser level moves a control as far as its neighbours would drag it along.
        shares, transfers = per_weight(free * K.diagonal, own), []
        for level, transfer, whole in zip(self._levels, self._transfers, self._whole, strict=True):
            level.update(K, h, shift, b, own)
            P = whole.scaled(shares)
            transfers.append(replace(transfer, others=(P,)))
            K, r = transfer.below(Matrix(K.petsc.ptap(P.petsc))), P.transposed_times(shares * r)
            h, shift, b = transfer.lump(h), transfer.lump(shift), transfer.lump(shares * b)
            own = K.diagonal + r
            shares = 1.0 * (own > 0)
        self._coarsest.update(self._assembled(K, h, shift, b, own), 3)
        self._cycle = Cycle(self._levels, self._coarsest, transfers, self._kind)
        clean_up(transfers)

    def __call__(self, right: Triple) -> Triple:
        forces = self._nodes @ (right.control * self._system.free)
        state, adjoint, control = self._cycle(np.stack([right.state, right.adjoint, forces]))
        return Triple(state, self._nodes.transposed_times(control), adjoint)

    def stiffness(self) -> Array:
        size = np.abs(self._system.R.size())
        return np.where(size > 0, size, 1.0)

    def _coarsen(self, A: Matrix, K: Matrix) -> None:
        operators, self._transfers = gathered(*coarsen(A, self._layout, self._geometric))
        self._levels = [ThreeFieldLevel(each) for each in operators[:-1]]
        self._K, self._last = K, operators[-1]
        self._coarsest = AssembledLevel(self._last, Everything(self._last), steps=1)
        self._whole = []
        """The control's prolongations, with no node held."""
        for transfer in self._transfers:
            self._whole.append(P := following(transfer.prolongation, K, 1.0 * (K.diagonal > 0)))
            K = transfer.below(Matrix(K.petsc.ptap(P.petsc)))

    def _assembled(self, K: Matrix, h: Array, shift: Array, b: Array, own: Array) -> Matrix:
        def diagonal(values: Array) -> Matrix:
            return Matrix.from_diagonal(K.comm, values)

        A, B, free = self._last + diagonal(shift), diagonal(-b), 1.0 * (own > 0)
        R = K.scaled(free, free) + diagonal(np.where(free, (1 + REGULAR) * own - K.diagonal, 1))
        return interleave([[diagonal(h), A.transpose, None], [A, None, B], [None, B, R]])


def _is_identity(picking: Matrix) -> bool:
    square = not anywhere(picking.comm, picking.rows != picking.columns)
    return square and not anywhere(picking.comm, picking.diagonal != 1)
