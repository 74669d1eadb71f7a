"""The Newton system as a PETSc nested matrix."""

from __future__ import annotations

from typing import Any

import numpy as np
from petsc4py import PETSc

from pdectl.algebra import Block, Matrix
from pdectl.linear.condensed import TwoFields
from pdectl.linear.system import KKT


def nest(blocks: list[list[Matrix | None]]) -> Any:
    """A vector for it is each rank's share of the first field, then of the second, and so on."""
    comm = next(block for block in blocks[0] if block).comm
    return PETSc.Mat().createNest([[b and b.petsc for b in row] for row in blocks], comm=comm)


def two_field_nest(fields: TwoFields) -> Any:
    comm = fields.matrix.comm
    A = fields.A.assembled(comm)
    H, C = Matrix.from_diagonal(comm, fields.h), Matrix.from_diagonal(comm, -fields.c)
    return nest([[H, A.transpose], [A, C]])


def three_field_nest(system: KKT) -> Any:
    """The row and column of a control that is not free are the identity's."""
    comm, free = system.B.comm, system.free.astype(float)
    A, B = system.A.assembled(comm), system.B.scaled(columns=-free)
    R = system.R.matrix and system.R.matrix.scaled(free, free)
    N = system.N and system.N.scaled(columns=free)
    return nest(
        [
            [system.H.assembled(comm), N, A.transpose],
            [
                N and N.transpose,
                Block(np.where(free, system.R.diagonal, 1), R).assembled(comm),
                B.transpose,
            ],
            [A, B, Matrix.from_diagonal(comm, np.zeros(A.rows))],
        ]
    )
