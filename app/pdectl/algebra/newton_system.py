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
from petsc4py import PETSc

from pdectl.algebra.matrix import Block, Matrix
from pdectl.runtime.parallel import Array, Comm, dot, summed


class Triple(NamedTuple):
    state: Array
    control: Array
    adjoint: Array

    def plus(self, other: Triple, factor: float = 1.0) -> Triple:
        return Triple(*(x + factor * y for x, y in zip(self, other, strict=True)))


class Border(NamedTuple):
    """A dense row r. It adds  weight · rᵀr  to the Hessian."""

    state: Array
    control: Array
    weight: float

    def read(self, comm: Comm, x: Triple) -> float:
        return dot(comm, self.state, x.state) + dot(comm, self.control, x.control)

    @property
    def column(self) -> Triple:
        return Triple(self.state, self.control, np.zeros_like(self.state))


@dataclass(frozen=True)
class _Entry:
    """The context of one block of the nested matrix, which so holds no copy of it."""

    block: Block | Matrix
    sign: float = 1.0
    transposed: bool = False

    def times(self, values: Array) -> Array:
        product = self.block.transposed_times(values) if self.transposed else self.block @ values
        return product if self.sign > 0 else -product

    def mult(self, _: Any, x: Any, y: Any) -> None:
        y.array_w[:] = self.times(x.array_r)


@dataclass(eq=False)
class KKT:
    """A vector for ``nested`` is each rank's share of the state, the control and the adjoint."""

    H: Block
    R: Block
    N: Matrix | None
    A: Block
    B: Matrix
    free: Array
    balance: float | Array
    """The size of the adjoint over that of the state. It weighs residuals of unlike units."""
    borders: Sequence[Border] = ()

    def __post_init__(self) -> None:
        H, R, N, A, B, self.comm = self.H, self.R, self.N, self.A, self.B, self.B.comm
        mixed = [_Entry(N), _Entry(N, transposed=True)] if N else [None, None]
        entries: list[list[_Entry | None]] = [
            [_Entry(H), mixed[0], _Entry(A, transposed=True)],
            [mixed[1], _Entry(R), _Entry(B, -1.0, transposed=True)],
            [_Entry(A), _Entry(B, -1.0), None],
        ]
        sizes = [(size, summed(self.comm, size)) for size in (B.rows, B.columns, B.rows)]
        shells = [
            [
                entry and PETSc.Mat().createPython((rows, columns), entry, comm=self.comm)
                for entry, columns in zip(row, sizes, strict=True)
            ]
            for row, rows in zip(entries, sizes, strict=True)
        ]
        self.nested = Matrix(PETSc.Mat().createNest(shells, comm=self.comm))
        self.H, self.N, self.R = self.block(0, 0), self.block(0, 1), self.block(1, 1)
        self.A, self.B = self.block(2, 0), self.block(2, 1)

    def block(self, row: int, column: int) -> Any:
        """Of the nested matrix, without its sign and transposition."""
        shell = self.nested.petsc.getNestSubMatrix(row, column)
        return shell.getPythonContext().block if shell else None

    def split(self, flat: Array) -> Triple:
        return Triple(*np.split(flat, [self.B.rows, self.B.rows + self.B.columns]))

    def __matmul__(self, x: Triple) -> Triple:
        """With the rows and columns of all controls, free or not."""
        return self._bordered(self.split(self.nested @ np.concatenate(x)), x)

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
        """With all time steps in one sparse matrix for each block."""
        H, R, A = (
            Block(x.diagonal, x.matrix and x.matrix.assembled) for x in (self.H, self.R, self.A)
        )
        return replace(self, H=H, R=R, N=self.N and self.N.assembled, A=A, B=self.B.assembled)

    def assembled(self) -> Any:
        """The nested matrix with AIJ blocks. A control that is not free has the identity's row."""
        system, comm, free = self.sparse(), self.comm, self.free.astype(float)
        A, B = system.A.assembled(comm), system.B.scaled(columns=-free)
        R = Block(
            np.where(free, system.R.diagonal, 1),
            system.R.matrix and system.R.matrix.scaled(free, free),
        )
        N = system.N and system.N.scaled(columns=free)
        return nest(
            [
                [system.H.assembled(comm), N, A.transpose],
                [N and N.transpose, R.assembled(comm), B.transpose],
                [A, B, Matrix.from_diagonal(comm, np.zeros(A.rows))],
            ]
        )

    def _bordered(self, product: Triple, x: Triple) -> Triple:
        for border in self.borders:
            product = product.plus(border.column, border.weight * border.read(self.comm, x))
        return product


def nest(blocks: list[list[Matrix | None]]) -> Any:
    """A vector for it is each rank's share of the first field, then of the second, and so on."""
    comm = next(block for block in blocks[0] if block).comm
    return PETSc.Mat().createNest([[b and b.petsc for b in row] for row in blocks], comm=comm)
