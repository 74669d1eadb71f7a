"""PCFIELDSPLIT with GAMG on the nested matrix.

With the two equations swapped, the preconditioner is block triangular:

    [ A + Φ      0     ] [δstate  ]            Φ = √(hc)
    [ H      (A + Φ)ᵀ ] [δadjoint]

Its Schur complement is Schiela and Ulbrich's Q = (A + Φ) H⁻¹ (A + Φ)ᵀ, but H is never inverted, so
it may vanish outside the observed region. Q squares the operator: one V-cycle a block is not
enough, and the blocks are solved by Krylov methods inside the flexible outer one. In time, such a
solve steps forward for the state and back for the adjoint.
"""

from __future__ import annotations

import weakref
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from petsc4py import PETSc

from pdectl.algebra import Block, as_vector, per_weight
from pdectl.algebra.nesting import ScaledBlocks, nest
from pdectl.algebra.shells import Shell
from pdectl.algebra.spacetime import in_time
from pdectl.linear.elimination.condensed import TwoFields
from pdectl.linear.field_blocks import BlockSolver, ByField, WithGamg
from pdectl.linear.iterative import Iterative
from pdectl.linear.system import Layout
from pdectl.linear.time_stepping import TimeStepping
from pdectl.runtime.parallel import Array

FIELDS = ("state", "adjoint")
ANCHOR = 1e-4
"""A reaction of this share of the least rate keeps an insulated A regular where Φ vanishes."""


class Fieldsplit(Iterative):
    name = "fieldsplit"

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        self.split, self._solvers = PETSc.PC(), list[BlockSolver]()
        held = (x.gather.column_sums for x in layout.fields if x.laplacian is not None)
        self._own = np.repeat(
            sum(held, np.zeros(len(layout.one_step.program.fixed))) == 0, layout.steps or 1
        )
        """The unknowns that are no multipliers."""

    def prepare(self, fields: TwoFields) -> None:
        layout, program = self._layout, self._layout.program
        if not self.split:
            self._build()
        shift = np.sqrt(fields.h * fields.c) * self._own
        least = program.fields.each(program.nodes.least_rates) * program.weights * self._own
        A = fields.A.shifted(ANCHOR * least + (program.gauge.on_H if program.gauge else 0))
        self._H = Block(fields.h) if layout.plain or fields.H is None else fields.H
        if self._H.matrix is None or layout.steps:
            A = A.shifted(shift)
        else:  # Φ = S H S, with the row sums of the lumped one.
            H = self._H.assembled(layout.comm)
            scale = np.sqrt(per_weight(shift, H.row_sums))
            A += Block(0 * shift, H.scaled(scale, scale).pruned())
        if not layout.steps:
            for solver in self._solvers:
                solver.use(A, shift + least)
            return
        storage = sum(term.blocks.at(-1).lumped() for term in in_time(A.matrix).terms[1:2])
        masses = np.abs(storage) / in_time(A.matrix).terms[0].inner.weight(0).mean()
        steps = TimeStepping(A, partial(_Step, self._solvers[0], self._solvers[1], masses))
        self._shells[0].action, self._shells[1].action = steps.forward, steps.backward

    def invert(self, right: Array) -> Array:
        comm, x = self._layout.comm, np.zeros(right.shape)
        self.split.apply(as_vector(comm, right[::-1]), as_vector(comm, x))
        return x

    def view(self, viewer: Any) -> None:
        self.split.view(viewer)

    def _build(self) -> None:
        """Make the split. It reads only H, since each block's solver gets its own matrix."""
        layout, this, size = self._layout, weakref.proxy(self), len(self._own)
        shell = partial(ScaledBlocks(layout.comm).shell, size)
        blocks = nest(
            [[shell(np.zeros_like), None], [shell(lambda x: this._H @ x), shell(np.zeros_like)]]
        )
        self.split.create(layout.comm)
        self.split.setOptionsPrefix("kkt_")
        self.split.setOperators(blocks)
        self.split.setType("fieldsplit")
        self.split.setFieldSplitType(PETSc.PC.CompositeType.MULTIPLICATIVE)
        self.split.setFieldSplitIS(*zip(FIELDS, blocks.getNestISs()[0], strict=True))
        self.split.setUp()
        self._shells: list[Shell] = []
        tolerance = (1e-2 if layout.plain else 1e-5) / (layout.steps or 1)
        for name, ksp in zip(FIELDS, self.split.getFieldSplitSubKSP(), strict=True):
            kind, prefix = ByField if layout.fields else WithGamg, ksp.getOptionsPrefix()
            solver = kind(layout.one_step, prefix, tolerance, transposed=name == "adjoint")
            self._solvers.append(solver)
            if isinstance(solver, WithGamg) and not layout.steps:
                solver.ksp = ksp
                continue
            self._shells.append(Shell(solver, solver.view))
            ksp.setType("preonly")
            ksp.pc.setType("python")
            ksp.pc.setPythonContext(self._shells[-1])


@dataclass(frozen=True)
class _Step:
    """Lends the two blocks' solvers to one time step, so that no step has a PETSc solver."""

    state: BlockSolver
    adjoint: BlockSolver
    masses: Array
    A: Block

    def forward(self, right: Array) -> Array:
        return self.state.use(self.A, self.masses + np.abs(self.A.diagonal))(right)

    def backward(self, right: Array) -> Array:
        return self.adjoint.use(self.A, self.masses + np.abs(self.A.diagonal))(right)
