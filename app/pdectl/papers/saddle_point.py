"""The Newton system as a 2 × 2 saddle point whose blocks are nested matrices:

[ a   bᵀ ] [primal]      primal: state and control
[ b  −c  ] [dual  ]      dual: the adjoint, and any multipliers of active bounds
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pdectl.algebra import Block, Matrix, add, per_weight
from pdectl.algebra.nesting import nest
from pdectl.linear.system import KKT, Triple
from pdectl.program import Program
from pdectl.runtime.parallel import Array, Comm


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
    """The weights W that hold  state + ε control  at its bounds, and the Hessian without them."""

    program: Program
    system: KKT

    @cached_property
    def weights(self) -> Array:
        mixing, H, N = self.program.bounds.by_control, self.system.H, self.system.N
        if mixing is None or N is None:
            return np.zeros(len(H.diagonal))
        weights = np.minimum(H.diagonal, per_weight(N.row_sums, mixing.row_sums))
        return np.where(weights > self.program.observation, weights, 0)

    @cached_property
    def active(self) -> Array:
        return self.weights > 0

    @cached_property
    def H(self) -> Block:
        return self.system.H.shifted(-self.weights)

    @cached_property
    def R(self) -> Block:
        R, mixing = self.system.R, self.program.bounds.by_control
        if mixing is None:
            return R
        return R.shifted(-mixing.column_sums * mixing.transposed_times(self.weights))

    @cached_property
    def N(self) -> Matrix | None:
        mixing = self.program.bounds.by_control
        return add(self.system.N, mixing and mixing.scaled(-self.weights))


class WithMultipliers(SaddlePoint):
    """With a row and a multiplier for each active bound: Herzog and Sachs's (3.8).

        [ A  −B ]   the PDE
    b = [ 0   P ]   the controls at a bound
        [ P  εP ]   the mixed bounds that are active; c = 1 / W, or next to nothing
    """

    def __init__(self, held: HeldStates) -> None:
        system, comm, mixing = held.system, held.program.comm, held.program.bounds.by_control
        self._free, self._held, self._mixing = system.free, held.active, mixing
        states = selection(comm, held.active)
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
        self._give = 1 / held.weights[held.active]
        self.c[self.b.rows - states.rows :] = self._give

    def pack(self, right: Triple) -> Array:
        """The huge force W (value − bound) on a held state becomes the gap that its row closes."""
        force = right.state * self._held
        control = right.control
        if self._mixing is not None:
            control = control - self._mixing.transposed_times(force)
        at_bounds = np.zeros(np.count_nonzero(~self._free))
        primal = [right.state - force, control * self._free]
        return np.concatenate([*primal, right.adjoint, at_bounds, self._give * force[self._held]])

    def unpack(self, x: Array, right: Triple) -> Triple:
        """The bounds' rows are made exact, since the methods multiply their error by W."""
        (primal, dual), held = self.split(x), self._held
        state, control = primal[: len(held)].copy(), primal[len(held) :] * self._free
        state[held] = self._give * (right.state[held] + dual[len(dual) - len(self._give) :])
        if self._mixing is not None:
            state -= held * (self._mixing @ control)
        return Triple(state, control, dual[: len(held)])


def selection(comm: Comm, chosen: Array) -> Matrix:
    """P: the ``chosen`` rows of the identity."""
    identity = Matrix.from_diagonal(comm, np.ones(len(chosen)))
    return identity.like(identity.csr()[np.flatnonzero(chosen)])
