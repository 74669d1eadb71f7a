"""Solves with the equation's own derivative, for a simulation and for restoring a trial point."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
from petsc4py import PETSc

from pdectl.algebra import Block, Matrix
from pdectl.linear.auto import Auto
from pdectl.linear.direct import Direct
from pdectl.linear.low_rank.pde_solves import TOLERANCE, PDESolves, factorizes, pde_solves
from pdectl.linear.multigrid.solver import Multigrid
from pdectl.linear.system import KKT, Layout, LinearSolver, Triple
from pdectl.runtime.parallel import Array, anywhere
from pdectl.runtime.plan import GIVEN, Plan

SAME = 1e-12
"""Time steps whose lengths differ by rounding share their solver."""
NARROW = 100
"""Up to this cross-section a factorisation beats multigrid, even for a single solve."""


class StateSolver:
    """For one time step at a time. It factorises where that pays, or ``direct`` asks for it."""

    def __init__(self, layout: Layout, *, direct: bool = False) -> None:
        self._whole, self._direct = replace(layout, plan=Plan()), direct
        self._known: tuple[Block, PDESolves] | None = None

    @cached_property
    def _layout(self) -> Layout:
        return replace(self._whole.one_step, plan=Plan())

    @cached_property
    def _multigrid(self) -> Multigrid:
        return Multigrid(self._layout)

    @cached_property
    def _factorizes(self) -> bool:
        whole, step = self._whole, self._layout
        repeated = whole.steps is not None and whole.program.model.quadratic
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
            return self._solves(A).forward(right)
        (solver, B), program = self._coupled, self._whole.program
        H, held = Block(0 * right), np.zeros(len(program.control.weights))
        if (gauge := program.gauge) is not None:
            A, H = A.shifted(gauge.on_A), H.shifted(abs(gauge.on_H))
        solver.update(KKT(H, Block(program.control.weights), None, A, B, held > 0, 1.0, []))
        return solver.solve(Triple(0 * right, held, right), TOLERANCE).step.state

    def adjoint(self, A: Block, right: Array) -> Array:
        """A⁻ᵀ right, for the A of all steps."""
        if not (layout := self._whole).steps:
            return self._solves(A).backward(right)
        direct = self._direct or factorizes(A, layout)
        return pde_solves(
            A, layout, Multigrid(replace(layout, plan=Plan())), direct=direct
        ).backward(right)

    def _solves(self, A: Block) -> PDESolves:
        if self._known is None or not self._serves(self._known[0], A):
            self._known = None  # its memory is free for the next
            PETSc.garbage_cleanup(self._layout.comm)
            self._known = A, pde_solves(A, self._layout, self._multigrid, direct=self._factorizes)
        return self._known[1]

    def _serves(self, known: Block, A: Block) -> bool:
        same = known.matrix is A.matrix and np.allclose(A.diagonal, known.diagonal, SAME, 0)
        return not anywhere(self._layout.comm, not same)
