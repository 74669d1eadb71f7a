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
from pdectl.algebra.newton_system import KKT, Triple, nest
from pdectl.algebra.spacetime import SpaceTime
from pdectl.runtime.parallel import Array, anywhere

STIFF = 0.9
"""A row is stiff if h or c makes up this share of its weight."""
NEIGHBOURS = 16
"""About how many entries of a row count."""


@dataclass(frozen=True, eq=False)
class TwoFields:
    h: Array
    A: Block
    c: Array
    chain: Array | None = None
    """The bands of a ``Chain`` that stands in c's place. See ``chained.py``."""

    @property
    def matrix(self) -> Matrix:
        assert self.A.matrix is not None
        return self.A.matrix

    def pair(self, first: Array, second: Array) -> Array:
        """In the order in memory that the smoothers read."""
        if isinstance(self.matrix, SpaceTime):
            return np.stack([first, second])
        return np.stack([first, second], axis=1).T

    def nested(self) -> Any:
        comm = self.matrix.comm
        A = self.A.assembled(comm)
        H, C = Matrix.from_diagonal(comm, self.h), Matrix.from_diagonal(comm, -self.c)
        return nest([[H, A.transpose], [A, C]])

    def __matmul__(self, x: Array) -> Array:
        state, adjoint = x
        first = self.h * state + self.A.transposed_times(adjoint)
        yielded = (
            self.c * adjoint if self.chain is None else Chain.with_bands(*self.chain) @ adjoint
        )
        return np.stack([first, self.A @ state - yielded])


class TwoFieldInverse(Protocol):
    def prepare(self, fields: TwoFields) -> None: ...

    def search(self, right: Array) -> tuple[Array, Array]:
        """``invert``, and ``multiply`` its result."""

    def invert(self, right: Array) -> Array:
        """Approximately. The result is valid until the next call."""

    def multiply(self, x: Array) -> Array:
        """By the system that it was prepared with."""


class Condensed:
    def __init__(self, system: KKT) -> None:
        self.system = system
        B, N = system.B, system.N
        self.compliance = np.zeros(B.columns)
        """free / R."""
        stiffness = system.R.size()
        np.divide(1.0, stiffness, out=self.compliance, where=system.free & (stiffness != 0))

        h, A = system.H.size(), system.A
        self.exact = B.pointwise and system.H.matrix is None and system.R.matrix is None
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
        self.lumped = TwoFields(h, A, c)

    @cached_property
    def definite(self) -> TwoFields:
        """With negative curvature dropped, which the preconditioners cannot take."""
        fields = self.lumped
        return (
            fields if self.convex else replace(fields, h=np.maximum(fields.h, 0), c=abs(fields.c))
        )

    def comply(self, force: Array) -> Array:
        """R⁻¹ on the free controls."""
        return np.asarray(self.compliance * force)

    def reduce(self, right: Triple) -> Array:
        control, N = self.comply(right.control), self.system.N
        state = right.state if N is None else right.state - N @ control
        return self.lumped.pair(state, right.adjoint + self.system.B @ control)

    def expand(self, x: Array, right: Triple) -> Triple:
        x = np.ascontiguousarray(x)
        force = right.control + self.system.B.transposed_times(x[1])
        if self.system.N is not None:
            force -= self.system.N.transposed_times(x[0])
        return Triple(x[0], self.comply(force), x[1])

    def residual_weights(self) -> Array:
        """1/√(the Schur complements' diagonal): rows with huge penalties then count like others."""
        return self._weights

    @cached_property
    def _weights(self) -> Array:
        fields, balance = self.definite, self.system.balance
        a = np.abs(fields.matrix.diagonal + fields.A.diagonal)
        state, adjoint = fields.h + balance * a, fields.c + a / balance
        if anywhere(self.system.B.comm, empty := a == 0):
            # A row without a pivot, as a pressure's, has what its neighbours pass on.
            A, near = fields.matrix.absolute, ~empty / np.sqrt(np.where(empty, 1, [state, adjoint]))
            passed = np.stack([A.transposed_times(near[1]), A @ near[0]]) ** 2 / NEIGHBOURS
            state, adjoint = [state, adjoint] + empty * np.where(passed > 0, passed, 1)
        return fields.pair(1 / np.sqrt(state), 1 / np.sqrt(adjoint))

    @cached_property
    def stiff_rows(self) -> tuple[tuple[Array, ...], Array]:
        """Where they are in a pair of fields, and their diagonal."""
        diagonal = self.lumped.pair(self.definite.h, -self.definite.c)
        stiff = np.nonzero(np.abs(diagonal) * self._weights**2 > STIFF)
        return stiff, diagonal[stiff]

    def three_field_weights(self) -> Triple:
        state, adjoint = self.residual_weights()
        control = np.sqrt(np.abs(self.compliance))
        return Triple(state, np.where(control > 0, control, 1.0), adjoint)
