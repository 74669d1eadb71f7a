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
from pdectl.linear.condensed import TwoFields
from pdectl.linear.inverses import GAMG
from pdectl.linear.iterative import Iterative
from pdectl.linear.multigrid.coarsening import orthonormal_space
from pdectl.linear.nest import nest
from pdectl.linear.options import petsc_options
from pdectl.linear.system import Layout
from pdectl.parallel import Array

FIELDS = ("state", "adjoint")
BLOCK_SOLVER = GAMG | {"ksp_rtol": 1e-6}


class Fieldsplit(Iterative):
    name = "fieldsplit"

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        self._split = PETSc.PC()

    def prepare(self, fields: TwoFields) -> None:
        layout, comm = self._layout, self._layout.comm
        self._fields = fields
        # The small shift keeps an insulated problem's A regular where Φ vanishes.
        shift = (
            np.sqrt(fields.h * fields.c) + 1e-4 * layout.program.least_rate * layout.program.weights
        )
        A = fields.A.shifted(shift).assembled(comm)
        A = Matrix.from_csr(comm, A.csr(), A.columns, layout.components)
        if layout.near_kernel is not None:
            A.petsc.setNearNullSpace(orthonormal_space(A, layout.near_kernel))
        symmetric = fields.matrix.symmetric
        H = Matrix.from_diagonal(comm, fields.h)
        nested = nest([[A, None], [H, A if symmetric else A.transpose]])

        self._split.destroy()
        self._split = PETSc.PC().create(comm)
        self._split.setOptionsPrefix("kkt_")
        self._split.setOperators(nested)
        self._split.setType("fieldsplit")
        self._split.setFieldSplitType(PETSc.PC.CompositeType.MULTIPLICATIVE)
        self._split.setFieldSplitIS(*zip(FIELDS, nested.getNestISs()[0], strict=True))
        block = BLOCK_SOLVER | {"ksp_type": "cg" if symmetric else "gmres"}
        defaults = {f"kkt_fieldsplit_{f}_{k}": v for f in FIELDS for k, v in block.items()}
        with petsc_options(defaults, defaults=True):
            self._split.setUp()
            for solver in self._split.getFieldSplitSubKSP():
                solver.setUp()
        nested.destroy()

    def invert(self, right: Array) -> Array:
        comm, x = self._layout.comm, np.zeros_like(right)
        self._split.apply(as_vector(comm, right[::-1]), as_vector(comm, x))
        return x

    def multiply(self, x: Array) -> Array:
        return self._fields @ x
