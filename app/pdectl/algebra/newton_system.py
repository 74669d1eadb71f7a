"""The Newton system that every method hands to every linear solver, as a PETSc nested matrix.

    [ H   N   Aᵀ ] [δstate  ]
    [ Nᵀ  R  −Bᵀ ] [δcontrol]  =  right side
    [ A  −B   0  ] [δadjoint]

Controls that are not ``free`` stay where they are: their rows and columns drop out.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pdectl.algebra.matrix import Block, Matrix
from pdectl.algebra.nesting import ScaledBlocks, nest
from pdectl.runtime.parallel import Array, Comm, summed


class Triple(NamedTuple):
    state: Array
    control: Array
    adjoint: Array

    def plus(self, other: Triple, factor: float = 1.0) -> Triple:
        return Triple(*(x + factor * y for x, y in zip(self, other, strict=True)))


class Border(NamedTuple):
    """Dense rows C: one, or a curve's. They add  Cᵀ diag(weights) C  to the Hessian.

    Each rank has all rows, with its own columns.
    """

    state: csr_array
    control: csr_array
    weights: Array
    curves: bool = True
    """Whether its rows follow each other in time. Those of several cases need not."""

    @classmethod
    def of(cls, state: Array, control: Array, weight: float) -> Border:
        """One row."""
        return cls(csr_array(state[None]), csr_array(control[None]), np.array([weight]))

    def read(self, comm: Comm, x: Triple) -> Array:
        """C x."""
        return summed(comm, np.asarray(self.state @ x.state + self.control @ x.control))

    def column(self, forces: Array) -> Triple:
        """Cᵀ forces."""
        return Triple(forces @ self.state, forces @ self.control, np.zeros(self.state.shape[1]))


@dataclass(eq=False)
class KKT:
    """A flat vector for it is each rank's share of the state, the control and the adjoint."""

    H: Block
    R: Block
    N: Matrix | None
    A: Block
    B: Matrix
    free: Array
    balance: float | Array
    """The size of the adjoint over that of the state. It weighs residuals of unlike units."""
    borders: Sequence[Border] = ()

    @property
    def comm(self) -> Comm:
        return self.B.comm

    def split(self, flat: Array) -> Triple:
        return Triple(*np.split(flat, [self.B.rows, self.B.rows + self.B.columns]))

    def __matmul__(self, x: Triple) -> Triple:
        """The product with the rows and columns of all controls, free or not."""
        state, control = self.curvature(x.state, x.control)
        state += self.A.transposed_times(x.adjoint)
        control -= self.B.transposed_times(x.adjoint)
        return self._bordered(Triple(state, control, self.A @ x.state - self.B @ x.control), x)

    def curvature(self, state: Array, control: Array) -> tuple[Array, Array]:
        """The product with the Hessian alone, without the borders."""
        if self.N is None:
            return self.H @ state, self.R @ control
        return self.H @ state + self.N @ control, self.N.transposed_times(state) + self.R @ control

    def control_column(self, control: Array) -> Triple:
        """The product with a step in the control alone."""
        nothing = np.zeros(self.B.rows)
        state = nothing if self.N is None else self.N @ control
        product = Triple(state, self.R @ control, -(self.B @ control))
        return self._bordered(product, Triple(nothing, control, nothing))

    def sparse(self) -> KKT:
        """The system with all time steps in one sparse matrix for each block."""
        H, R, A = (
            Block(x.diagonal, x.matrix and x.matrix.assembled) for x in (self.H, self.R, self.A)
        )
        return replace(self, H=H, R=R, N=self.N and self.N.assembled, A=A, B=self.B.assembled)

    def nested(self, weights: Sequence[Array] | None = None, *, explicit: bool = False) -> Any:
        """The PETSc nested matrix, in which a control that is not free has the identity's row.

        It leaves the borders out.

        Args:
            weights: For each of the three fields, the factors on its rows and on its columns.
            explicit: Store the entries of every block, as a factorisation needs them.
        """
        sizes = self.B.rows, self.B.columns, self.B.rows
        state, control, adjoint = weights or map(np.ones, sizes)
        control, block = control * self.free, ScaledBlocks(self.comm, explicit)
        H, R = block.square(self.H, state), block.square(self.R, control, ~self.free)
        N, Nt = block.pair(self.N, state, control) if self.N else (None, None)
        A, At = block.pair(self.A, adjoint, state)
        B, Bt = block.pair(self.B, -adjoint, control)
        corner = block.square(Block(np.zeros(self.B.rows)), adjoint) if explicit else None
        return nest([[H, N, At], [Nt, R, Bt], [A, B, corner]])

    def _bordered(self, product: Triple, x: Triple) -> Triple:
        for border in self.borders:
            product = product.plus(border.column(border.weights * border.read(self.comm, x)))
        return product
