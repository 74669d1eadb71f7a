"""Multigrid on all three fields, smoothed by the inexact constraint preconditioner (Engel).

Coarse levels have the Galerkin A and lumped masses. Their controls are nodal and stand for the
fine control  R⁻¹BᵀPv,  which for a nodal control is interpolation. So a coarse control is active
only if all the fine ones under it are: A₂ₕ ⊂ Aₕ. A few amplitudes are the same on every level.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from pdectl.algebra import Block, Matrix
from pdectl.linear.direct import Direct
from pdectl.linear.elimination.condensed import Condensed
from pdectl.linear.inverses import ControlInverse, OperatorInverse, Relaxation
from pdectl.linear.multigrid.coarsening import Transfer, coarsen
from pdectl.linear.petsc.krylov import Solved
from pdectl.linear.system import KKT, Layout, Solution, Triple
from pdectl.papers.engel.constraint import ConstraintPreconditioner
from pdectl.papers.engel.constraint_gmres import ConstraintGmres
from pdectl.papers.engel.gmres import gmres
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import Array, anywhere, dot

type Cycle = Literal["V", "variable-V", "W", "F"]
type Count = Annotated[int, Field(ge=1)]

COARSE_CYCLES: dict[Cycle, tuple[Cycle, ...]] = {
    "V": ("V",),
    "variable-V": ("variable-V",),
    "W": ("W", "W"),
    "F": ("F", "V"),
}
RESOLVED = 1e-3
"""The smoother fails on a level where hc / a², about (mesh size)⁴ / 16σ, is above this."""
MOST_CYCLES, DIVERGED = 100, 1e8
ADVICE = (
    "`constraint-multigrid` did not converge: its smoother suffers from a small cost, penalties"
    " and sensors. `krylov: true` and more `cg_steps` help; `multigrid` has no such limit."
)
ONE_LEVEL = "`constraint-multigrid` solves meshes of up to about 1,000 nodes without cycles."
ROUNDING = 2 * np.finfo(float).eps


@dataclass(frozen=True, eq=False)
class Level:
    """A smoothed level, and its transfers to and from the next coarser one."""

    smoother: ConstraintPreconditioner
    P: Matrix
    amplitudes: bool

    def smooth(self, right: Array, x: Array | None, sweeps: int) -> Array:
        for _ in range(sweeps):
            x = self.smoother(right) if x is None else x + self.smoother(self.residual(right, x))
        return np.zeros_like(right) if x is None else x

    def residual(self, right: Array, x: Array) -> Array:
        return np.asarray(right - self.smoother.multiply(x))

    def restrict(self, residual: Array) -> Array:
        state, control, adjoint = self.smoother.unpack(residual)
        down = self.P.transposed_times
        if not self.amplitudes:
            control = down(self.smoother.system.B @ self.smoother.mass(control))
        return np.concatenate([down(state), control, down(adjoint)])

    def prolong(self, x: Array) -> Array:
        P = self.P
        state, control, adjoint = np.split(x, [P.columns, len(x) - P.columns])
        if not self.amplitudes:
            control = self.smoother.mass(self.smoother.system.B.transposed_times(P @ control))
        return np.concatenate([P @ state, control, P @ adjoint])


MOST_AMPLITUDES = 100
"""So many are not coarsened."""


class ConstraintMultigrid:
    name = "constraint-multigrid"

    def __init__(
        self,
        layout: Layout,
        *,
        cycle: Cycle = "V",
        pre: Count = 1,
        post: Count = 1,
        smoother: Relaxation = "ilu",
        cg_steps: Count = 1,
        full: bool = False,
        cycles: Count | None = None,
        levels: Annotated[int, Field(ge=2)] | None = None,
        coarse: Literal["direct", "gmres"] = "direct",
        krylov: bool = False,
    ) -> None:
        """``full`` begins with a full-multigrid cycle. ``cycles`` replaces the tolerance."""
        if layout.program.exact:
            raise InputError(
                f"`{self.name}` cannot smooth the huge weights of exact state bounds; set a mild "
                "`state.penalty`, or use `auto`, `multigrid`, `schur-cg` or `direct`",
                ("solver", "linear"),
            )
        self._layout, self._comm = layout, layout.comm
        self._cycle, self._pre, self._post = cycle, pre, post
        self._relaxation, self._cg_steps = smoother, cg_steps
        self._full, self._cycles, self._most_levels, self._krylov = full, cycles, levels, krylov
        self._A: Matrix | None = None
        self._relaxations: dict[int, OperatorInverse] = {}
        self._coarsest = Direct(layout) if coarse == "direct" else ConstraintGmres(layout)
        self.residuals: list[float] = []
        """Of the last solve without ``krylov``: before the first cycle, and after each."""

    def update(self, system: KKT) -> None:
        if system.A.matrix is not self._A:
            self._A = system.A.matrix
            assert self._A is not None
            self._operators, self._transfers = coarsen(
                self._A, self._layout, self._layout.prolongations
            )
        self._weights = np.concatenate(Condensed(system).three_field_weights())
        amplitudes = not system.B.pointwise and system.B.petsc.getSize()[1] <= MOST_AMPLITUDES
        self.levels: list[Level] = []
        for depth, transfer in enumerate(self._transfers):
            if self._is_coarsest(system, depth):
                break
            self.levels.append(
                Level(self._smoother(system, depth), transfer.prolongation, amplitudes)
            )
            system = _coarse_system(self.levels[-1], self._operators[depth + 1], transfer)
        self._coarsest.update(system)

    def solve(self, right: Triple, tolerance: float) -> Solution:
        if not self.levels:
            self._layout.note(ONE_LEVEL)
            return self._coarsest.solve(right, tolerance)._replace(iterations=1)
        finest = self.levels[0].smoother
        b = finest.pack(right)
        if self._krylov:
            found = gmres(
                self._comm, finest.multiply, self._first_cycle, b, self._weights, tolerance
            )
        else:
            found = Solved(*self._repeat_cycles(b, tolerance))
        if not found[2]:
            self._layout.note(ADVICE)
        return Solution(finest.unpack(found[0]), *found[1:])

    def _repeat_cycles(self, right: Array, tolerance: float) -> tuple[Array, int, bool]:
        def norm(residual: Array) -> float:
            return float(np.sqrt(dot(self._comm, *[self._weights * residual] * 2)))

        finest = self.levels[0]
        A = finest.smoother.system.A
        diagonal = A.diagonal if A.matrix is None else A.diagonal + A.matrix.diagonal
        x, self.residuals = np.zeros_like(right), [first := norm(right)]
        goal = 0.0 if self._cycles else tolerance * first
        for done in range(self._cycles or MOST_CYCLES):
            if not goal < self.residuals[-1] < DIVERGED * first:
                break
            x = self._visit(0, right, x, self._cycle) if done else self._first_cycle(right)
            self.residuals.append(norm(finest.residual(right, x)))
            if not done:  # No cycle gets below the rounding errors of the products with A.
                state, control, adjoint = finest.smoother.unpack(x)
                terms = np.concatenate([diagonal * adjoint, 0 * control, diagonal * state])
                goal = max(goal, min(ROUNDING * norm(terms), 1e-3 * first))
        goal = DIVERGED * first if self._cycles else goal
        return x, len(self.residuals) - 1, self.residuals[-1] <= goal

    def _first_cycle(self, right: Array, depth: int = 0) -> Array:
        """Full multigrid starts each level from the solution on the next coarser one."""
        x = None
        if self._full and depth < len(self.levels):
            level = self.levels[depth]
            x = level.prolong(self._first_cycle(level.restrict(right), depth + 1))
        return self._visit(depth, right, x, self._cycle)

    def _visit(self, depth: int, right: Array, x: Array | None, cycle: Cycle) -> Array:
        """One cycle from ``x``, where None is zero."""
        if depth == len(self.levels):
            states = self.levels[-1].P.columns
            parts = Triple(*np.split(right, [states, len(right) - states]))
            return np.concatenate(self._coarsest.solve(parts, 1e-9).step)
        level, factor = self.levels[depth], 2**depth if cycle == "variable-V" else 1
        x = level.smooth(right, x, factor * self._pre)
        coarse, correction = level.restrict(level.residual(right, x)), None
        for inner in COARSE_CYCLES[cycle][: 1 if depth + 1 == len(self.levels) else 2]:
            correction = self._visit(depth + 1, coarse, correction, inner)
        assert correction is not None
        return level.smooth(right, x + level.prolong(correction), factor * self._post)

    def _smoother(self, system: KKT, depth: int) -> ConstraintPreconditioner:
        kept = self._relaxations.get(depth)
        if kept is None or not system.A.equals(kept.operator):
            kept = OperatorInverse(system.A, self._relaxation, self._layout, "relaxation_")
            self._relaxations[depth] = kept
        mass = ControlInverse(system.R, system.free, tolerance=1e-3)
        return ConstraintPreconditioner(system, kept, mass, self._cg_steps)

    def _is_coarsest(self, system: KKT, depth: int) -> bool:
        if self._most_levels or depth == 0:
            return depth + 1 == self._most_levels
        fields = Condensed(system).definite
        a = fields.matrix.diagonal + fields.A.diagonal
        return anywhere(self._comm, fields.h * fields.c > RESOLVED * a**2)


def _coarse_system(level: Level, A: Matrix, transfer: Transfer) -> KKT:
    system = level.smoother.system
    fields = Condensed(system).lumped
    H, shift = Block(transfer.lump(fields.h)), transfer.lump(fields.A.diagonal)
    system = replace(system, H=H, N=None, A=Block(shift, A))
    if level.amplitudes:
        return replace(system, B=transfer.prolongation.transpose.times(system.B))
    # Beside active ones, a free control's consistent mass is less than its lumped one. A coarse
    # level that overlooked this would overshoot.
    row_sums = system.B @ level.smoother.mass(system.B.transposed_times(np.ones(system.B.rows)))
    c = transfer.lump(fields.c if system.R.matrix is None else np.maximum(fields.c, row_sums))
    return replace(system, R=Block(c), B=Matrix.from_diagonal(A.comm, c), free=c != 0)
