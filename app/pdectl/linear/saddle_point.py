"""The Newton system as a 2 × 2 saddle point whose blocks are nested matrices:

[ a   bᵀ ] [primal]      primal: state and control
[ b  −c  ] [dual  ]      dual: the adjoint, and any multipliers of active bounds
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pdectl.algebra import Block, Matrix, add, per_weight
from pdectl.linear.nest import nest
from pdectl.linear.system import KKT, Triple
from pdectl.parallel import Array, Comm
from pdectl.program import Program


class SaddlePoint:
    """A vector for it is this rank's share of each field in turn."""

    def __init__(self, a: list[list[Matrix | None]], b: list[list[Matrix | None]]) -> None:
        self.a, self.b = Matrix(nest(a)), Matrix(nest(b))
        self.c = np.zeros(self.b.rows)

    def split(self, x: Array) -> tuple[Array, Array]:
        return x[: self.a.rows], x[self.a.rows :]

    def __matmul__(self, x: Array) -> Array:
        primal, dual = self.split(x)
        first = self.a @ primal + self.b.transposed_times(dual)
        return np.concatenate([first, self.b @ primal - self.c * dual])


class OnFreeControls(SaddlePoint):
    """Without the controls that are at a bound: Rees, Stoll and Wathen's (46)."""

    def __init__(self, system: KKT, fixed: Array) -> None:
        comm, self._free = system.B.comm, system.free
        keep = selection(comm, system.free)
        # No step moves a Dirichlet value, so any positive entry may stand in its empty row.
        self.H = system.H.shifted(
            fixed * system.balance * np.abs(system.A.assembled(comm).diagonal)
        )
        R = system.R.matrix and keep.times(system.R.matrix).times(keep.transpose)
        self.R = Block(system.R.diagonal[system.free], R)
        N = system.N and system.N.times(keep.transpose)
        B = system.B.scaled(-np.ones(system.B.rows)).times(keep.transpose)
        super().__init__(
            [[self.H.assembled(comm), N], [N and N.transpose, self.R.assembled(comm)]],
            [[system.A.assembled(comm), B]],
        )

    def pack(self, right: Triple) -> Array:
        return np.concatenate([right.state, right.control[self._free], right.adjoint])

    def unpack(self, x: Array) -> Triple:
        (primal, adjoint), control = self.split(x), np.zeros(len(self._free))
        state, control[self._free] = np.split(primal, [len(adjoint)])
        return Triple(state, control, adjoint)


@dataclass(frozen=True, eq=False)
class HeldStates:
    """The weights W that hold  state + ε control  at exact bounds, and the Hessian without them."""

    program: Program
    system: KKT

    @cached_property
    def weights(self) -> Array:
        program, H, N = self.program, self.system.H, self.system.N
        mixing = program.bounds.mixing
        if not program.exact or (mixing is not None and N is None):
            return np.zeros(len(H.diagonal))
        weights = np.minimum(H.diagonal, H.lumped() - program.observation)
        if mixing is not None and N is not None:
            weights = np.minimum(H.diagonal, per_weight(N.row_sums, mixing.row_sums))
        return np.where((weights > program.observation) & (program.bounds.weights > 0), weights, 0)

    @cached_property
    def active(self) -> Array:
        return self.weights > 0

    @cached_property
    def H(self) -> Block:
        return self.system.H.shifted(-self.weights)

    @cached_property
    def R(self) -> Block:
        R, mixing = self.system.R, self.program.bounds.mixing
        if mixing is None:
            return R
        return R.shifted(-mixing.column_sums * mixing.transposed_times(self.weights))

    @cached_property
    def N(self) -> Matrix | None:
        mixing = self.program.bounds.mixing
        return add(self.system.N, mixing and mixing.scaled(-self.weights))


class WithMultipliers(SaddlePoint):
    """With a row and a multiplier for each active bound: Herzog and Sachs's (3.8).

        [ A  −B ]   the PDE
    b = [ 0   P ]   the controls at a bound
        [ P  εP ]   the states at an exact bound; c = 1 / W, which is next to nothing for a pin
    """

    def __init__(self, held: HeldStates) -> None:
        system, comm, mixing = held.system, held.program.comm, held.program.bounds.mixing
        self._free, states = system.free, selection(comm, held.active)
        super().__init__(
            [
                [held.H.assembled(comm), held.N],
                [held.N and held.N.transpose, held.R.assembled(comm)],
            ],
            [
                [system.A.assembled(comm), system.B.scaled(-np.ones(system.B.rows))],
                [None, selection(comm, ~system.free)],
                [states, mixing and states.times(mixing)],
            ],
        )
        self.c[self.b.rows - states.rows :] = 1 / held.weights[held.active]

    def pack(self, right: Triple) -> Array:
        bounds = np.zeros(self.b.rows - len(right.adjoint))
        return np.concatenate([right.state, right.control * self._free, right.adjoint, bounds])

    def unpack(self, x: Array) -> Triple:
        (primal, dual), states = self.split(x), self.a.rows - len(self._free)
        return Triple(primal[:states], primal[states:] * self._free, dual[:states])


def selection(comm: Comm, chosen: Array) -> Matrix:
    """P: the ``chosen`` rows of the identity."""
    identity = Matrix.from_diagonal(comm, np.ones(len(chosen)))
    return identity.like(identity.csr()[np.flatnonzero(chosen)])
