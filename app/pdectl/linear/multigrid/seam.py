"""An exact solve where a held state meets a free control.

Relaxing a node with a large h but no c of its own puts a force h·δy on the adjoint, which a
neighbour's c turns back into a change of state. Where that loop's gain hᵢcⱼ/a² exceeds one, point
smoothing diverges. Such nodes form thin seams, which are factorised and left out of the sweeps.
"""

from __future__ import annotations

import numpy as np
from petsc4py import PETSc

from pdectl.algebra import Block, Matrix
from pdectl.linear.condensed import TwoFields
from pdectl.linear.mumps import Factorization
from pdectl.linear.nest import two_field_nest
from pdectl.parallel import Array, count

MOST_NODES = 25_000
"""A rank. Beyond that, only the nodes with the highest gain are taken."""


class Seam:
    def __init__(self, A: Matrix, h: Array, shift: Array, c: Array, inside: Array) -> None:
        self.rows = rows = np.flatnonzero(inside).astype(np.int32)
        index = PETSc.IS().createGeneral(rows + A.petsc.getOwnershipRange()[0], comm=A.comm)
        part = Block(shift[rows], Matrix(A.petsc.createSubMatrix(index, index)))
        fields, a = TwoFields(h[rows], part, c[rows]), np.abs(A.diagonal + shift)[rows]
        total_h, total_c = A.comm.allreduce(np.array([fields.h.sum(), fields.c.sum()]))
        balance = np.sqrt(total_h / total_c) if total_c else 1.0
        weights = np.stack([fields.h + balance * a, fields.c + a / balance]) ** -0.5
        self.solve = Factorization(two_field_nest(fields), weights, "seam_", symmetric=True).solve


def find_seam(A: Matrix, h: Array, shift: Array, c: Array) -> Seam | None:
    a = np.abs(A.diagonal + shift)
    held, yielding = h / a, c / a
    # The strongest coupling is about a sixth of a row, so this is near the neighbours' largest.
    nearby = 4 * (A.absolute @ yielding - np.abs(A.diagonal) * yielding) / a
    gain, threshold = held * nearby / (1 + 40 * held * yielding), 1.0
    while count(A.comm, inside := gain > threshold):
        inside = A.absolute @ inside > 0
        if count(A.comm, inside) <= MOST_NODES * A.comm.size:
            return Seam(A, h, shift, c, inside)
        threshold *= 4
    return None
