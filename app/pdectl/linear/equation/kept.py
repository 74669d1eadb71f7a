"""Solves with a sequence of similar operators, by the factors or the cycle of an earlier one."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Protocol

import numpy as np
from petsc4py import PETSc

from pdectl.algebra import Block
from pdectl.algebra.shells import shell_matrix
from pdectl.linear.elimination.condensed import TwoFieldInverse, TwoFields
from pdectl.linear.factors import SMALL, WIDE, Factors
from pdectl.linear.inverses import OperatorInverse
from pdectl.linear.low_rank.pde_solves import WIDEST, factorizes
from pdectl.linear.petsc.krylov import MOST_ITERATIONS, Krylov
from pdectl.linear.system import Layout
from pdectl.linear.time_stepping import SAME, Solves
from pdectl.runtime.parallel import Array, anywhere, summed

type NewCycle = Callable[[Layout], TwoFieldInverse]

RENEWAL = 40
"""About how many iterations new factors or a new cycle cost."""
DIGIT = 1.5
"""The iterations that a fresh cycle takes for each digit, until it has shown its own number."""


ALL_COPIES = 1_200_000
"""The most rows in the factors of all ranks together."""
WIDEST_FOR_LOADS, FLOPS, FEW_LOADS = 4000, 1e4, 8
"""The widest cross-section, whose factors take about 2 GB. Its cube may be so much for each row of
each load, beyond the first few."""
NARROW = 100
"""Up to this cross-section a factorisation beats multigrid, even for a single solve."""


def factorizes_once(step: Layout, *, repeated: bool) -> bool:
    """Whether factorising one step's operator pays. It is ``repeated`` if it serves many solves."""
    if repays_factors(step, step.loads):
        return True
    pays = repeated or bool(step.fields) or step.components * step.cross_section() <= NARROW
    return (pays and factorizes(Block(step.program.weights), step)) or (
        repeated and _suits_copies(step)
    )


def repays_factors(step: Layout, loads: int) -> bool:
    """Whether so many right sides are solved for faster by a factorisation, and it fits."""
    width, rows = step.components * step.cross_section(), summed(step.comm, len(step.program.fixed))
    return bool(width <= WIDEST_FOR_LOADS and width**3 < FLOPS * (loads - FEW_LOADS) * rows)


def _suits_copies(step: Layout) -> bool:
    """Whether each rank's own factors are the fastest way to many solves."""
    rows = summed(step.comm, len(step.program.weights)) * max(step.comm.size, 2)
    return step.components * step.cross_section() <= WIDEST and rows <= ALL_COPIES


class Inverse(Protocol):
    """Solves with a sequence of operators. ``KeptInverse`` describes the methods."""

    @property
    def direct(self) -> bool: ...

    def renew(self, A: Block) -> None: ...

    def exact(self, A: Block) -> bool: ...

    def solve(
        self, A: Block, right: Array, reduction: float, *, transposed: bool = False
    ) -> Array: ...


def by_columns(
    inverse: Inverse, A: Block, right: Array, reduction: float, *, transposed: bool
) -> Array:
    """Solve for one column after the other."""
    columns = np.ascontiguousarray(right.T)
    return np.stack([inverse.solve(A, x, reduction, transposed=transposed) for x in columns], 1)


class KeptInverse:
    """It is renewed once the changed operators have cost as many iterations as that does."""

    def __init__(
        self, layout: Layout, cycle: NewCycle, *, direct: bool, repeated: bool = False
    ) -> None:
        many, width = layout.loads > FEW_LOADS, layout.components * layout.cross_section()
        copies = many and layout.comm.size * width**2 <= WIDEST_FOR_LOADS**2
        most = np.inf if copies or (repeated and _suits_copies(layout)) else SMALL
        factors = partial(Factors, "pde_", most, frontal=many or (width > WIDE and not repeated))
        self._factors = factors(), factors()
        self._layout, self.direct = layout, direct
        self._cycle = None if direct else _Cycle(cycle(layout))
        self._known: Block | None = None
        self._krylov, self._scaled = Krylov(prefix="pde_"), Scaled()
        size = len(layout.program.weights)
        self._shell = shell_matrix(layout.comm, (size, size), self._scaled)
        self._digit = 0.0 if direct else DIGIT

    def renew(self, A: Block) -> None:
        """Factorise this operator, or set the cycle up for it, unless that is done."""
        if self.fits(A):
            return
        self._inverse: Solves | None = None  # Its memory is free for the next.
        PETSc.garbage_cleanup(self._layout.comm)
        if self._cycle is None:
            self._inverse = OperatorInverse(A, "direct", self._layout, "pde_", self._factors)
        else:
            self._inverse = self._cycle.of(A)
        with np.errstate(divide="ignore"):  # A mixed state has zeros, but is never iterated on.
            self._scaled.weights = np.abs(A.full_diagonal()) ** -0.5
        self._known, self._wasted = A, 0.0

    def fits(self, A: Block) -> bool:
        """Whether it was made for this operator."""
        known = self._known
        if known is A or known is None or known.matrix is not A.matrix:
            return known is A
        differs = abs(A.diagonal - known.diagonal) > SAME * abs(known.diagonal)
        if same := not anywhere(self._layout.comm, differs):
            self._known = A
        return same

    def exact(self, A: Block) -> bool:
        """Whether it has this operator's factors."""
        return self.direct and self.fits(A)

    def solve(self, A: Block, right: Array, reduction: float, *, transposed: bool = False) -> Array:
        """A⁻¹ right or A⁻ᵀ right, with a residual that falls by the factor ``reduction``.

        ``right`` may have several columns.
        """
        if self._known is None or self._layout.fields or self._wasted >= RENEWAL:
            self.renew(A)
        assert self._inverse is not None
        fresh, digits = self.fits(A), max(-np.log10(reduction), 1.0)
        invert = self._inverse.backward if transposed else self._inverse.forward
        if fresh and self.direct:
            return invert(right)
        if right.ndim > 1:
            return by_columns(self, A, right, reduction, transposed=transposed)
        scaled, weights, due = self._scaled, self._scaled.weights, self._digit * digits
        scaled.times = A.transposed_times if transposed else A.__matmul__
        most = MOST_ITERATIONS if fresh else int(due + RENEWAL)
        x, iterations, converged = self._krylov.use(self._shell).solve(
            weights * right, lambda b: invert(b / weights) / weights, reduction, most
        )
        if fresh:
            self._digit = max(self._digit, iterations / digits)
            return np.asarray(weights * x)
        self._wasted += max(iterations - due, 0)
        if converged:
            return np.asarray(weights * x)
        self.renew(A)
        return self.solve(A, right, reduction, transposed=transposed)


class Scaled:
    """The operator of the moment, with about 1 on its diagonal."""

    weights = np.zeros(0)

    def __init__(self) -> None:
        self.times = Block(self.weights).__matmul__

    def __call__(self, x: Array) -> Array:
        return np.asarray(self.weights * self.times(self.weights * x))


class _Cycle:
    """The Newton system's multigrid cycle, with nothing between the state and the adjoint."""

    def __init__(self, multigrid: TwoFieldInverse) -> None:
        self._multigrid = multigrid

    def of(self, A: Block) -> _Cycle:
        zero = np.zeros(len(A.diagonal))
        self._multigrid.prepare(TwoFields(zero, A, zero))
        return self

    def forward(self, right: Array) -> Array:
        return np.asarray(self._multigrid.invert(np.stack([0 * right, right]))[0])

    def backward(self, right: Array) -> Array:
        return np.asarray(self._multigrid.invert(np.stack([right, 0 * right]))[1])
