"""Solves with a space-time operator: one sweep forward in time, or one back for its transpose."""

from __future__ import annotations

from functools import cache, reduce

import numpy as np

from pdectl.algebra import Block, Matrix, add
from pdectl.algebra.spacetime import in_time
from pdectl.linear.inverses import Inner, OperatorInverse
from pdectl.linear.system import Layout
from pdectl.runtime.parallel import Array


class TimeStepping(OperatorInverse):
    """Consecutive steps with the same operator share their solver."""

    def __init__(self, operator: Block, kind: Inner, layout: Layout, prefix: str) -> None:
        self.operator, A = operator, in_time(operator.matrix)
        # Divided by its duration, a step's operator depends only on the steps' lengths.
        self._durations = A.terms[0].inner.table(A.steps)[0]
        shares = [_rounded(t.inner.weight(0) / self._durations) for t in A.terms]
        diagonal = operator.diagonal.reshape(-1, A.steps) / self._durations
        for term, share in zip(A.terms, shares, strict=True):
            if term.blocks.diagonal is not None:
                diagonal = diagonal + share * term.blocks.diagonal

        @cache
        def combined(*parts: tuple[float, Matrix | None]) -> Matrix | None:
            return reduce(add, (m and m.like(share * m.csr()) for share, m in parts))

        self._past = [
            (lag, weights, term.blocks)
            for term in A.terms
            for lag, weights in enumerate(term.inner.table(A.steps)[1:], 1)
        ]
        self._solvers: list[OperatorInverse] = []
        for n in range(A.steps):
            parts = ((s[n], t.blocks.matrices[n]) for s, t in zip(shares, A.terms, strict=True))
            block = Block(diagonal[:, n].copy(), combined(*parts))
            same = n > 0 and block.equals(self._solvers[-1].operator)
            solver = self._solvers[-1] if same else OperatorInverse(block, kind, layout, prefix)
            self._solvers.append(solver)
        self.forward, self.backward = self._forward, self._backward

    def _forward(self, load: Array) -> Array:
        x = load.reshape(-1, len(self._solvers)).T.copy()
        for n, solver in enumerate(self._solvers):
            for lag, weights, blocks in self._past:
                if lag <= n:
                    x[n] -= weights[n] * (blocks.at(n) @ x[n - lag])
            x[n] = solver.forward(x[n] / self._durations[n])
        return x.T.ravel()

    def _backward(self, load: Array) -> Array:
        x = load.reshape(-1, len(self._solvers)).T.copy()
        for n, solver in reversed(list(enumerate(self._solvers))):
            x[n] = solver.backward(x[n]) / self._durations[n]
            for lag, weights, blocks in self._past:
                if lag <= n:
                    x[n - lag] -= weights[n] * blocks.at(n).transposed_times(x[n])
        return x.T.ravel()


def _rounded(values: Array) -> Array:
    """So that those which differ only by rounding are equal."""
    mantissas, exponents = np.frexp(values)
    return np.asarray(np.ldexp(mantissas.round(13), exponents))
