"""Symmetric block Gauss–Seidel over the time steps: one sweep forward in time, and one back.

Each step's state and adjoint form a stationary system, whose operator is s K + diag(m) up to
lumping. With the adjoint scaled by s, all steps share the levels of one K.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pdectl.algebra import Block
from pdectl.algebra.spacetime import in_time
from pdectl.linear.elimination.condensed import TwoFields
from pdectl.linear.multigrid.bands import Bands
from pdectl.linear.multigrid.coarsening import spatial
from pdectl.runtime.parallel import Array


class StepSweep:
    """``stationary`` has the steps' systems, with a column for each in its diagonals."""

    def __init__(self, fields: TwoFields) -> None:
        self._A = A = in_time(fields.matrix)
        bands, stiffness = Bands.of(fields), A.terms[0]
        K = spatial(A)
        self._scales = s = stiffness.inner.table(A.steps)[0]
        ones, own = np.ones(bands.h.shape), fields.A.diagonal.reshape(bands.h.shape)
        sums = own + sum(term.inner.weight(0) * term.blocks.times(ones) for term in A.terms)
        chain, c = bands.chain, bands.v if bands.chain else bands.c
        shift = sums / s - (K @ np.ones(K.columns))[:, None]
        self.stationary = TwoFields(bands.h, Block(shift, K), c / s**2)
        lines = bands.h, bands.g, own, c, chain.rho if chain else 0 * bands.g[:, :1]
        self._lines = [np.broadcast_to(np.ascontiguousarray(x.T), ones.T.shape) for x in lines]

    def __call__(self, right: Array, invert: Callable[[int, Array], Array]) -> Array:
        """Solve roughly. ``invert`` does so for one step's stationary system."""
        A, (h, g, own, c, rho) = self._A, self._lines
        first, second = (x.reshape(-1, A.steps).T.copy() for x in right)
        y, p, past = np.zeros((3, *first.shape))

        def relax(n: int, later: Array | float) -> None:
            """``past`` and ``later`` sum the other steps' adjoints along a chain."""
            adjoint = first[n] - h[n] * y[n] - own[n] * p[n] - A.column(n, p)
            if n:
                adjoint -= g[n] * y[n - 1]
            if n + 1 < A.steps:
                adjoint -= g[n + 1] * y[n + 1]
            state = second[n] - own[n] * y[n] - A.row(n, y) + past[n] + c[n] * (p[n] + later)
            change = invert(n, np.stack([adjoint, state / self._scales[n]]))
            y[n] += change[0]
            p[n] += change[1] / self._scales[n]

        # Each step starts from its neighbour, or the cycles' errors would add up over the steps.
        for n in range(A.steps):
            if n:
                y[n], past[n] = y[n - 1], rho[n] * (past[n - 1] + c[n - 1] * p[n - 1])
            relax(n, 0.0)
        later, change = np.zeros((2, first.shape[1]))
        for n in reversed(range(A.steps - 1)):
            later, before = rho[n + 1] * (p[n + 1] + later), p[n].copy()
            p[n] += change
            relax(n, later)
            change = p[n] - before
        return np.stack([y.T.ravel(), p.T.ravel()])
