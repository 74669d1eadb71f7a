"""Solves with the equation's own derivative, for a simulation and for restoring a trial point."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from pdectl.algebra import Block, Matrix, per_weight
from pdectl.algebra.spacetime import in_time
from pdectl.linear.auto import Auto
from pdectl.linear.direct import Direct
from pdectl.linear.equation.basis import Basis
from pdectl.linear.equation.by_field import separable
from pdectl.linear.equation.kept import Inverse
from pdectl.linear.equation.parts import inverse_for
from pdectl.linear.equation.projection import TIGHTEST, SuccessiveSolves
from pdectl.linear.factors import AT_ONCE
from pdectl.linear.low_rank.pde_solves import TOLERANCE, regular
from pdectl.linear.multigrid.solver import Multigrid
from pdectl.linear.shooting import Shooting
from pdectl.linear.system import KKT, Layout, LinearSolver, Triple
from pdectl.linear.time_stepping import Sweeps
from pdectl.runtime.parallel import Array, dot
from pdectl.runtime.plan import GIVEN, Plan


class StateSolver:
    """For one time step at a time. It factorises where that pays, or ``direct`` asks for it."""

    def __init__(self, layout: Layout, *, direct: bool = False, many: bool = False) -> None:
        """``many``: each operator is to serve many solves, as those in time do."""
        self.whole, self._direct = replace(layout, plan=Plan()), direct
        self._repeated = many or layout.steps is not None
        self._sweeps: Sweeps | None = None
        self._last: tuple[Block, Block] | None = None

    def for_many(self) -> StateSolver:
        """One whose set-up may cost more, as each operator is to serve many solves."""
        return StateSolver(self.whole, direct=self._direct, many=True)

    def for_loads(self, count: int) -> StateSolver:
        """One that is to find so many ``responses``."""
        return StateSolver(replace(self.whole, loads=count), direct=self._direct)

    @cached_property
    def _layout(self) -> Layout:
        return replace(self.whole.one_step, plan=Plan())

    @cached_property
    def inverse(self) -> Inverse:
        """For one step's operators."""
        return inverse_for(
            self._layout,
            Multigrid,
            repeated=self._repeated,
            direct=self._direct,
            eager=self._repeated and not self.whole.steps,
        )

    @property
    def _factorizes(self) -> bool:
        return self.inverse.direct

    @cached_property
    def _coupled(self) -> tuple[LinearSolver, Matrix]:
        program = self.whole.program
        B = program.model.linearize(program.guess.state, program.guess.control).B
        return (Direct if self._direct else Auto)(self.whole), B

    @property
    def name(self) -> str:
        """``direct`` or ``multigrid``."""
        if not self.stepwise:
            return self._coupled[0].name
        return "direct" if self._factorizes else "multigrid"

    @property
    def plan(self) -> Plan:
        """The choices for the equation."""
        if self.stepwise:
            why = (
                "the cross-section is small" if self._factorizes else "it is too large to factorise"
            )
            self._layout.plan.propose("equation", self.name, GIVEN if self._direct else why)
        return (self._layout if self.stepwise else self.whole).plan

    @property
    def stepwise(self) -> bool:
        """False for a state with a multiplier that is too large to factorise, or a level left open.

        Only the Newton system's solvers know such an A. They take all time steps at once.
        """
        whole = self.whole
        return (
            not whole.fields or separable(whole) or (self._factorizes and not whole.program.gauge)
        )

    def solve(self, A: Block, right: Array) -> Array:
        """A⁻¹ right, for one step's A if it is ``stepwise``."""
        if self.stepwise:
            return self.inverse.solve(self._ready(A), right, TOLERANCE)
        (solver, B), program = self._coupled, self.whole.program
        H, held = Block(0 * right), np.zeros(len(program.control.weights))
        if (gauge := program.gauge) is not None:
            A, H = A.shifted(gauge.on_A), H.shifted(abs(gauge.on_H))
        solver.update(KKT(H, Block(program.control.weights), None, A, B, held > 0, 1.0, []))
        return solver.solve(Triple(0 * right, held, right), TOLERANCE).step.state

    def responses(self, A: Block, B: Matrix) -> Basis:
        """The columns of A⁻¹B, for a stationary problem. They are not orthonormal."""
        basis, loads = Basis(B.comm, self.whole.program.weights), B.csr().tocsc()
        basis.fields, A = np.empty(loads.shape), self._ready(A)
        for first in range(0, loads.shape[1], width := AT_ONCE * B.comm.size):
            some = slice(first, first + width)
            basis.fields[:, some] = self.inverse.solve(A, loads[:, some].toarray("C"), TOLERANCE)
        return basis

    def sweep(
        self, A: Block, right: Array, terms: Array, tolerance: float, *, transposed: bool = False
    ) -> Array:
        """A⁻¹ right or A⁻ᵀ right, for the A of all steps.

        Args:
            right: Its memory is reused.
            terms: The size of what cancels in each node's rows.
            tolerance: The residual that may remain, over those terms. Both are sums over rows.
        """
        whole, nodes = self.whole.program, self.whole.program.nodes
        if not self.whole.steps:
            shares = per_weight(nodes.totals(right), nodes.fields.sums(terms)[0])
            reduction = np.clip(tolerance / (shares.max() or 1.0), TIGHTEST, 0.1)
            return self.inverse.solve(self._ready(A), right, reduction, transposed=transposed)
        if self._sweeps is None or self._sweeps.operator is not A:
            self._sweeps = Sweeps(A)
            self._shooting = [
                Shooting(in_time(A.matrix), nodes.fields, transposed=x) for x in (False, True)
            ]
        plain, per_rate = sums = nodes.fields.sums(terms, terms * nodes.inverse_rate)
        if not plain.any():
            return 0 * right
        plain, per_rate = np.where(sums > 0, sums, sums[:, plain > 0].min(axis=1, keepdims=True))
        measure = np.maximum(
            1 / nodes.fields.each(plain), nodes.inverse_rate / nodes.fields.each(per_rate)
        )
        measure *= self._sweeps.durations.sum() / tolerance
        self.inverse.renew(self._sweeps.blocks[-transposed])
        solve = SuccessiveSolves(whole.comm, self.inverse, measure, transposed=transposed)
        sweeps, duration = self._sweeps, self._sweeps.durations.sum()

        def once(load: Array) -> Array:
            return sweeps(load, solve, transposed=transposed, out=load)

        def allowed(residual: Array) -> bool:
            return bool(dot(whole.comm, measure, np.abs(residual)) <= duration)

        solution = (
            self._shooting[transposed](right, once, allowed) if whole.periodic else once(right)
        )
        solution[whole.fixed] = 0
        return solution

    def roughly(
        self, A: Block, right: Array, reduction: float, *, transposed: bool = False
    ) -> Array:
        """The same, with a residual that falls by this factor."""
        if not self.whole.steps:
            return self.inverse.solve(self._ready(A), right, reduction, transposed=transposed)
        terms = self.whole.program.nodes.norms(right)
        return self.sweep(A, right.copy(), terms, reduction, transposed=transposed)

    def _ready(self, A: Block) -> Block:
        """A stationary problem's operators differ too much to share an inverse."""
        if self.whole.steps:
            return A
        if self._last is None or self._last[0] is not A:
            self._last = A, regular(A, self._layout)
        self.inverse.renew(self._last[1])
        return self._last[1]
