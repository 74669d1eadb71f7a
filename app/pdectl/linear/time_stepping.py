"""Solves with a space-time operator: one sweep forward in time, or one back for its transpose."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import lru_cache, reduce
from typing import Protocol

import numpy as np

from pdectl.algebra import Block, Matrix, add
from pdectl.algebra.spacetime import in_time
from pdectl.runtime.parallel import Array, anywhere

OTHERS = slice(1, None)
"""The lags of all steps but the present one."""
SAME = 1e-11
"""Time steps whose lengths differ by less are equal but for rounding."""


type Solve = Callable[[Block, Array], Array]


class Solves(Protocol):
    """Solves with an operator, and with its transpose."""

    def forward(self, right: Array, /) -> Array: ...

    def backward(self, right: Array, /) -> Array: ...


class Sweeps:
    """Forward and back substitution over the steps, with each step's rows divided by its duration.

    A step's operator then depends only on the steps' lengths, and equal ones are the same object.
    """

    def __init__(self, operator: Block) -> None:
        self.operator, self._A = operator, in_time(operator.matrix)
        self.durations = self._A.terms[0].inner.table(self._A.steps)[0]
        self.blocks = list(self._blocks())

    def __call__(
        self, load: Array, solve: Solve, *, transposed: bool, out: Array | None = None
    ) -> Array:
        """A⁻¹ load or A⁻ᵀ load, where ``solve`` does the same with one step's operator."""
        x, others = load.reshape(-1, self._A.steps).T.copy(), (self._A.row, self._A.column)
        for n in range(self._A.steps)[:: -1 if transposed else 1]:
            right = x[n] - others[transposed](n, x, OTHERS)
            x[n] = solve(self.blocks[n], right / self.durations[n])
        out = np.empty(len(load)) if out is None else out
        out.reshape(x.shape[::-1])[:] = x.T
        return out

    def _blocks(self) -> Iterator[Block]:
        A, added = self._A, self.operator.diagonal.reshape(-1, self._A.steps)
        shares = np.transpose([term.inner.weight(0) / self.durations for term in A.terms])
        diagonals = [term.blocks.diagonal for term in A.terms]
        varies = anywhere(
            A.comm, bool(added.any()) or any(x.shape[1] > 1 for x in diagonals if x is not None)
        )
        combined, block, known = lru_cache(1)(_combined), None, shares[0]
        for n in range(A.steps):
            equal = bool(np.all(np.abs(shares[n] - known) <= SAME * np.abs(known)))
            known = known if equal else shares[n]
            parts = zip(known, A.terms, strict=True)
            matrix = combined(*((share, term.blocks.matrices[n]) for share, term in parts))
            if block is None or varies or not equal or matrix is not block.matrix:
                diagonal = added[:, n] / self.durations[n]
                for share, own in zip(known, diagonals, strict=True):
                    diagonal += 0.0 if own is None else share * own[:, n % own.shape[1]]
                if not (new := Block(diagonal, matrix)).equals(block):
                    block = new
            assert block is not None
            yield block


class TimeStepping:
    """An ``Solves`` made of each step's. Consecutive steps with the same operator share theirs."""

    def __init__(self, operator: Block, inverse: Callable[[Block], Solves]) -> None:
        self.operator, self._sweep = operator, Sweeps(operator)
        self._inverses = {block: inverse(block) for block in dict.fromkeys(self._sweep.blocks)}

    def forward(self, load: Array) -> Array:
        return self._sweep(load, lambda A, b: self._inverses[A].forward(b), transposed=False)

    def backward(self, load: Array) -> Array:
        return self._sweep(load, lambda A, b: self._inverses[A].backward(b), transposed=True)


def _combined(*parts: tuple[float, Matrix | None]) -> Matrix | None:
    """Σ share · matrix. One matrix with the share 1 stays the same object."""
    scaled = (
        m if m is None or share == 1 else m.like(share * m.csr()) for share, m in parts if share
    )
    return reduce(add, scaled, None)
