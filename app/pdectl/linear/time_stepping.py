"""Solves with a space-time operator: one sweep forward in time, or one back for its transpose."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, reduce
from typing import Protocol

import numpy as np

from pdectl.algebra import Block, Matrix, add
from pdectl.algebra.spacetime import in_time
from pdectl.runtime.parallel import Array

OTHERS = slice(1, None)
"""The lags of all steps but the present one."""


class Inverse(Protocol):
    """Solves with an operator, and with its transpose."""

    def forward(self, right: Array, /) -> Array: ...

    def backward(self, right: Array, /) -> Array: ...


class TimeStepping:
    """An ``Inverse`` made of each step's. Consecutive steps with the same operator share theirs."""

    def __init__(self, operator: Block, inverse: Callable[[Block], Inverse]) -> None:
        self.operator = operator
        self._A = A = in_time(operator.matrix)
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

        self._solvers: list[Inverse] = []
        before = None
        for n in range(A.steps):
            parts = ((s[n], t.blocks.matrices[n]) for s, t in zip(shares, A.terms, strict=True))
            block = Block(diagonal[:, n].copy(), combined(*parts))
            self._solvers.append(self._solvers[-1] if block.equals(before) else inverse(block))
            before = block

    def forward(self, load: Array) -> Array:
        x = load.reshape(-1, len(self._solvers)).T.copy()
        for n, solver in enumerate(self._solvers):
            x[n] = solver.forward((x[n] - self._A.row(n, x, OTHERS)) / self._durations[n])
        return x.T.ravel()

    def backward(self, load: Array) -> Array:
        x = load.reshape(-1, len(self._solvers)).T.copy()
        for n, solver in reversed(list(enumerate(self._solvers))):
            x[n] = solver.backward(x[n] - self._A.column(n, x, OTHERS)) / self._durations[n]
        return x.T.ravel()


def _rounded(values: Array) -> Array:
    """Round off the last digits, so that values which differ only in those are equal."""
    mantissas, exponents = np.frexp(values)
    return np.asarray(np.ldexp(mantissas.round(13), exponents))
