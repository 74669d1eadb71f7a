"""Solves with the equation's own derivative, for a simulation and for restoring a trial point."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from pdectl.algebra import Block, Matrix
from pdectl.linear.auto import Auto
from pdectl.linear.direct import Direct
from pdectl.linear.equation.kept import KeptInverse
from pdectl.linear.equation.projection import SuccessiveSolves
from pdectl.linear.low_rank.pde_solves import TOLERANCE, factorizes, regular
from pdectl.linear.system import KKT, Layout, LinearSolver, Triple
from pdectl.linear.time_stepping import Sweeps
from pdectl.runtime.parallel import Array, dot, total
from pdectl.runtime.plan import GIVEN, Plan

NARROW = 100
"""Up to this cross-section a factorisation beats multigrid, even for a single solve."""


class StateSolver:
    """For one time step at a time. It factorises where that pays, or ``direct`` asks for it."""

    def __init__(self, layout: Layout, *, direct: bool = False) -> None:
        self._whole, self._direct = replace(layout, plan=Plan()), direct
        self._sweeps: Sweeps | None = None

    @cached_property
    def _layout(self) -> Layout:
        return replace(self._whole.one_step, plan=Plan())

    @cached_property
    def inverse(self) -> KeptInverse:
        """For one step's operators."""
        return KeptInverse(self._layout, direct=self._factorizes)

    @cached_property
    def _factorizes(self) -> bool:
        whole, step = self._whole, self._layout
        repeated = whole.steps is not None
        pays = repeated or bool(whole.fields) or step.components * step.cross_section() <= NARROW
        return self._direct or (pays and factorizes(Block(step.program.weights), step))

    @cached_property
    def _coupled(self) -> tuple[LinearSolver, Matrix]:
        program = self._whole.program
        B = program.model.linearize(program.guess.state, program.guess.control).B
        return (Direct if self._direct else Auto)(self._whole), B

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
        return (self._layout if self.stepwise else self._whole).plan

    @property
    def stepwise(self) -> bool:
        """False for a mixed state that is too large to factorise, or has a level left open.

        Only the Newton system's solvers know such an A. They take all time steps at once.
        """
        return not self._whole.fields or (self._factorizes and not self._whole.program.gauge)

    def solve(self, A: Block, right: Array) -> Array:
        """A⁻¹ right, for one step's A if it is ``stepwise``."""
        if self.stepwise:
            return self.inverse.solve(self._ready(A), right, TOLERANCE)
        (solver, B), program = self._coupled, self._whole.program
        H, held = Block(0 * right), np.zeros(len(program.control.weights))
        if (gauge := program.gauge) is not None:
            A, H = A.shifted(gauge.on_A), H.shifted(abs(gauge.on_H))
        solver.update(KKT(H, Block(program.control.weights), None, A, B, held > 0, 1.0, []))
        return solver.solve(Triple(0 * right, held, right), TOLERANCE).step.state

    def sweep(
        self, A: Block, right: Array, terms: Array, tolerance: float, *, transposed: bool = False
    ) -> Array:
        """A⁻¹ right or A⁻ᵀ right, for the A of all steps.

        Args:
            right: Its memory is reused.
            terms: The size of what cancels in each node's rows.
            tolerance: The residual that may remain, over those terms. Both are sums over rows.
        """
        whole, nodes = self._whole.program, self._whole.program.nodes
        if not self._whole.steps:
            return self.inverse.solve(self._ready(A), right, TOLERANCE, transposed=transposed)
        if self._sweeps is None or self._sweeps.operator is not A:
            self._sweeps = Sweeps(A)
        plain, per_rate = total(whole.comm, terms), dot(whole.comm, terms, nodes.inverse_rate)
        if not plain:
            return 0 * right
        measure = np.maximum(1 / plain, nodes.inverse_rate / per_rate)
        measure *= self._sweeps.durations.sum() / tolerance
        self.inverse.renew(self._sweeps.blocks[-transposed])
        solve = SuccessiveSolves(whole.comm, self.inverse, measure, transposed=transposed)
        solution = self._sweeps(right, solve, transposed=transposed, out=right)
        solution[whole.fixed] = 0
        return solution

    def _ready(self, A: Block) -> Block:
        """A stationary problem's operators differ too much to share an inverse."""
        if not self._whole.steps:
            self.inverse.renew(A := regular(A, self._layout))
        return A
