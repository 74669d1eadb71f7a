"""The reduced model of a stationary problem, whose basis is the controls' responses S = A⁻¹B.

The basis's coefficients are the controls themselves, so one stage with the Hessian
SᵀHS + SᵀN + NᵀS + R is all that is left.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from pdectl.algebra import Block
from pdectl.algebra.halo import Halo
from pdectl.algebra.stencil import SAME
from pdectl.linear.riccati.one_stage import Cholesky
from pdectl.methods.reduced.galerkin import Galerkin, Rows, Series, Term
from pdectl.methods.reduced.stages import Reduced
from pdectl.runtime.parallel import Array, summed

CHUNK = 4096
"""The rows of H that are projected at a time."""


class Condensation(Galerkin):
    """Projects onto the responses. Only the rows in which a block has entries cost anything."""

    def equation(self, A: Block) -> list[Term]:
        return []

    def square(self, block: Block) -> list[Term]:
        S, whole = self.basis.fields, np.zeros((len(self.basis),) * 2)
        for sign in (1, -1):  # A product of an array with itself takes half the time.
            for rows in _chunks(sign * block.diagonal > 0):
                scaled = np.sqrt(sign * block.diagonal[rows, None]) * S[rows]
                whole += sign * (scaled.T @ scaled)
        if block.matrix is not None:
            csr = block.matrix.csr()
            csr.eliminate_zeros()
            halo = Halo(self._comm, len(S), csr.indices)
            ghosts, entries = halo.fetch(S), (csr.data, halo.local(csr.indices), csr.indptr)
            local = csr_array(entries, (len(S), len(S) + len(ghosts)))
            for rows in _chunks(np.diff(csr.indptr) > 0):
                own = local[rows]
                whole += S[rows].T @ (own[:, : len(S)] @ S + own[:, len(S) :] @ ghosts)
        return [Term(Series(summed(self._comm, whole)[None], np.ones((1, 1))), SAME, SAME)]


def _chunks(chosen: Array) -> list[Array]:
    rows = np.flatnonzero(chosen)
    return np.array_split(rows, len(rows) // CHUNK + 1) if len(rows) else []


class OneStage:
    """It has the attributes of ``Stages``: the largest violation, and then the controls."""

    steps, inputs = 1, slice(0)

    def __init__(self, model: Reduced, limits: Rows) -> None:
        self.held = self.size = 1 + model.positions.count
        self.limits, self.stage = self._dense(limits), np.zeros(limits.size, int)
        squares = self._dense(model.squares)
        self.curvature = ((squares.T * model.weights) @ squares)[None]
        hessian = self.curvature[0, 1:, 1:]
        hessian += model.H[0].series.matrices[0]
        if model.N is not None:
            hessian += model.N[0, 0] + model.N[0, 0].T
        np.add.at(hessian, model.R[:2], model.R.value)

    def riccati(self) -> Cholesky:
        return Cholesky()

    def state(self) -> slice:
        return slice(1, None)

    def control(self) -> tuple[Array, Array]:
        return np.zeros(self.size - 1, int), np.arange(1, self.size)

    def offsets(self, residual: Array) -> Array:
        """None, as each iterate solves the equation."""
        return np.zeros((1, self.size))

    def adjoint(self, costates: Array) -> Array:
        """No guess: the adjoint does not lie in the responses' span."""
        return np.zeros((1, self.size - 1))

    def _dense(self, rows: Rows) -> Array:
        dense = np.zeros((rows.size, self.size))
        dense[rows.row, 1:] = rows.vector
        np.add.at(dense[:, 1:], rows.controls[:2], rows.controls.value)
        return dense
