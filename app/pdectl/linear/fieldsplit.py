"""PCFIELDSPLIT with GAMG on the nested matrix.

With the two equations swapped, the preconditioner is block triangular:

    [ A + Φ      0     ] [δstate  ]            Φ = √(hc)
    [ diag(h)  (A + Φ)ᵀ ] [δadjoint]

Its Schur complement is Schiela and Ulbrich's Q = (A + Φ) h⁻¹ (A + Φ)ᵀ, but h is never inverted, so
it may vanish outside the observed region. Q squares the operator: one V-cycle a block is not
enough, and the blocks are solved by Krylov methods inside the flexible outer one.
"""

from __future__ import annotations

import numpy as np
from petsc4py import PETSc

from pdectl.algebra import Matrix, as_vector
from pdectl.algebra.newton_system import nest
from pdectl.linear.condensed import TwoFields
from pdectl.linear.iterative import Iterative, Whole
from pdectl.linear.mixed_split import MixedSplit
from pdectl.linear.petsc.gamg import GAMG, with_near_kernel
from pdectl.linear.petsc.options import petsc_options
from pdectl.linear.system import KKT, Layout
from pdectl.runtime.parallel import Array, anywhere

FIELDS = ("state", "adjoint")
BLOCK_SOLVER = GAMG | {"ksp_rtol": 1e-2, "pc_gamg_reuse_interpolation": True}


class Fieldsplit(Iterative):
    """A step changes the blocks' values in place, so GAMG keeps its hierarchies."""

    name = "fieldsplit"

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        self.split = PETSc.PC()
        self._blocks: list[Matrix] = []

    def whole(self, system: KKT) -> Whole | None:
        return super().whole(system) if self._layout.plain else MixedSplit(self._layout)

    def prepare(self, fields: TwoFields) -> None:
        self._fields, comm, program = fields, self._layout.comm, self._layout.program
        # The small shift keeps an insulated problem's A regular where Φ vanishes.
        shift = np.sqrt(fields.h * fields.c) + 1e-4 * program.least_rate * program.weights
        A, symmetric = fields.A.shifted(shift).assembled(comm), fields.matrix.symmetric
        blocks = [Matrix.from_diagonal(comm, fields.h), A, *([] if symmetric else [A.transpose])]
        if self._fit(blocks):
            for new, kept in zip(blocks, self._blocks, strict=True):
                new.petsc.copy(kept.petsc, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        else:
            self._build(blocks)
        block = BLOCK_SOLVER | {"ksp_type": "cg" if symmetric else "gmres"}
        defaults = {f"kkt_fieldsplit_{f}_{k}": v for f in FIELDS for k, v in block.items()}
        with petsc_options(defaults, defaults=True):
            self.split.setUp()
            for solver in self.split.getFieldSplitSubKSP():
                solver.setUp()

    def invert(self, right: Array) -> Array:
        comm, x = self._layout.comm, np.zeros(right.shape)
        self.split.apply(as_vector(comm, right[::-1]), as_vector(comm, x))
        return x

    def multiply(self, x: Array) -> Array:
        return self._fields @ x

    def _fit(self, blocks: list[Matrix]) -> bool:
        """Whether they have the pattern of those that the split was built with."""
        if len(blocks) != len(self._blocks):
            return False
        new, kept = (each[1].petsc.getValuesCSR()[:2] for each in (blocks, self._blocks))
        return not anywhere(self._layout.comm, not all(map(np.array_equal, new, kept)))

    def _build(self, blocks: list[Matrix]) -> None:
        layout, (H, *operators) = self._layout, blocks
        operators = [with_near_kernel(A, layout.near_kernel, layout.components) for A in operators]
        self._blocks, nested = [H, *operators], nest([[operators[0], None], [H, operators[-1]]])
        self.split.destroy()
        self.split = PETSc.PC().create(layout.comm)
        self.split.setOptionsPrefix("kkt_")
        self.split.setOperators(nested)
        self.split.setType("fieldsplit")
        self.split.setFieldSplitType(PETSc.PC.CompositeType.MULTIPLICATIVE)
        self.split.setFieldSplitIS(*zip(FIELDS, nested.getNestISs()[0], strict=True))
