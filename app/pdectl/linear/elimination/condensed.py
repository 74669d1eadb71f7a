"""The Newton system without the control, and with its masses lumped:

    [ diag(h)   Aᵀ     ] [δstate  ]
    [ A       −diag(c) ] [δadjoint]      c = B diag(free / R) Bᵀ

For a lumped nodal control this is the system itself; otherwise it is a preconditioner for it.
Pairs of fields are arrays of shape (2, n).
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from pdectl.algebra import Block, Matrix
from pdectl.algebra.chain import Chain
from pdectl.algebra.nesting import ScaledBlocks, nest
from pdectl.algebra.newton_system import KKT, Triple
from pdectl.runtime.parallel import Array, anywhere

NEIGHBOURS = 16
"""About how many entries of a row count."""


@dataclass(frozen=True, eq=False)
class TwoFields:
    """The system for state and adjoint."""

    h: Array
    A: Block
    c: Array
    chain: Array | None = None
    """The bands of a ``Chain`` that stands in c's place. See ``chained.py``."""
    H: Block | None = None
    """The block that h lumps, for a preconditioner that can do better."""

    @property
    def matrix(self) -> Matrix:
        assert self.A.matrix is not None
        return self.A.matrix

    def nested(self, weights: Array, *, explicit: bool = False) -> Any:
        """The PETSc nested matrix, with a pair of ``weights`` on its rows and on its columns."""
        block, (state, adjoint) = ScaledBlocks(self.matrix.comm, explicit), weights
        H, (A, At) = block.square(Block(self.h), state), block.pair(self.A, adjoint, state)
        if self.chain is None:
            return nest([[H, At], [A, block.square(Block(-self.c), adjoint)]])
        chain = Chain.with_bands(*self.chain)
        return nest(
            [[H, At], [A, block.shell(A.rows, lambda x: -adjoint * (chain @ (adjoint * x)))]]
        )

    def __matmul__(self, x: Array) -> Array:
        state, adjoint = x
        first = self.h * state + self.A.transposed_times(adjoint)
        yielded = (
            self.c * adjoint if self.chain is None else Chain.with_bands(*self.chain) @ adjoint
        )
        return np.stack([first, self.A @ state - yielded])


class TwoFieldInverse(Protocol):
    """An approximate inverse of ``TwoFields``."""

    def another(self, layout: Any) -> TwoFieldInverse: ...

    def prepare(self, fields: TwoFields) -> None: ...

    def invert(self, right: Array) -> Array:
        """Solve roughly. The result is valid until the next call."""


class Condensed:
    """Eliminates the control by R's diagonal. The other eliminations are its subclasses."""

    def __init__(self, system: KKT) -> None:
        self.system = system
        B, N = system.B, system.N
        self.compliance = np.zeros(B.columns)
        """free / R."""
        stiffness = system.R.size()
        np.divide(1.0, stiffness, out=self.compliance, where=system.free & (stiffness != 0))
        h, A = system.H.size(), system.A
        self.exact = B.pointwise and system.H.matrix is None and system.R.matrix is None
        """Whether ``lumped`` is the system itself."""
        self.exact = self.exact and not anywhere(B.comm, system.free & (stiffness == 0))
        if N is not None:
            self.exact = self.exact and (B.absolute + N.absolute).pointwise
        if N is not None and self.exact:
            coupling = self.compliance * N.transposed_times(np.ones(N.rows))
            h, A = h - N @ coupling, A.shifted(B @ coupling)
        elif N is not None and N.pointwise:
            h = h - N.absolute @ (self.compliance * N.column_sums)
        c = B.absolute @ (self.compliance * B.column_sums)
        self.convex = not anywhere(B.comm, (h < 0) | (c < 0))
        self.lumped = TwoFields(h, A, c, H=system.H)

    @cached_property
    def definite(self) -> TwoFields:
        """The lumped system without negative curvature, which the preconditioners cannot take."""
        fields = self.lumped
        return (
            fields if self.convex else replace(fields, h=np.maximum(fields.h, 0), c=abs(fields.c))
        )

    @property
    def fields(self) -> TwoFields:
        """The system that the preconditioner inverts."""
        return self.definite

    def comply(self, force: Array) -> Array:
        """R⁻¹ on the controls that are eliminated."""
        return np.asarray(self.compliance * force)

    def reduce(self, right: Triple) -> Array:
        """The right side for ``fields``."""
        control, N = self.comply(right.control), self.system.N
        state = right.state if N is None else right.state - N @ control
        return np.stack([state, right.adjoint + self.system.B @ control])

    def expand(self, x: Array, right: Triple) -> Triple:
        """The whole step, from the solution ``x`` for ``fields``."""
        x = np.ascontiguousarray(x)
        force = right.control + self.system.B.transposed_times(x[1])
        if self.system.N is not None:
            force -= self.system.N.transposed_times(x[0])
        return Triple(x[0], self.comply(force), x[1])

    @cached_property
    def weights(self) -> Array:
        """1/√(the Schur complements' diagonal): rows with huge penalties then count like others."""
        fields, balance = self.definite, self.system.balance
        a = np.abs(fields.matrix.diagonal + fields.A.diagonal)
        sizes = np.stack([fields.h + balance * a, fields.c + a / balance])
        if anywhere(self.system.B.comm, empty := a == 0):
            # A row without a pivot, as a pressure's, has what its neighbours pass on.
            A, near = fields.matrix.absolute, ~empty / np.sqrt(np.where(empty, 1, sizes))
            passed = np.stack([A.transposed_times(near[1]), A @ near[0]]) ** 2 / NEIGHBOURS
            sizes += empty * np.where(passed > 0, passed, 1)
        return np.asarray(1 / np.sqrt(sizes))

    def three_field_weights(self) -> Triple:
        """``weights``, with the control's between them."""
        (state, adjoint), size = self.weights, np.abs(self.system.R.size())
        return Triple(state, np.where(size > 0, size, 1.0) ** -0.5, adjoint)
