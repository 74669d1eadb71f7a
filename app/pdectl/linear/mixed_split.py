"""``fieldsplit`` for degree 2 and for mixed states.

The outer split is that of ``fieldsplit.py``, with consistent masses: Φ = S H S, and S⁴ = c / h.
Each solve with A + Φ has PCFIELDSPLIT over the state's fields as its preconditioner. A field such
as the velocity takes one cycle of GAMG. A multiplier such as the pressure takes Cahouet and
Chabard's inverse of its Schur complement, which has a term for A and one for Φ:

    diag(D diag(A)⁻¹ Dᵀ)⁻¹ + (D lumped(Φ)⁻¹ Dᵀ)⁻¹
"""

from __future__ import annotations

from typing import Any

import numpy as np
from petsc4py import PETSc

from pdectl.algebra import Block, Matrix, as_vector, per_weight
from pdectl.algebra.newton_system import nest
from pdectl.linear.condensed import Condensed
from pdectl.linear.inverses import ControlInverse
from pdectl.linear.petsc.gamg import GAMG, with_near_kernel
from pdectl.linear.petsc.krylov import Operator, Shell, gmres
from pdectl.linear.petsc.options import petsc_options
from pdectl.linear.petsc.solver import petsc_inverse
from pdectl.linear.system import KKT, Layout, Triple
from pdectl.program.layout import Field
from pdectl.runtime.parallel import Array

TOLERANCE, MOST = 1e-5, 100
"""Of the inner solves."""
CYCLE = GAMG | {"ksp_type": "preonly"}


class MixedSplit:
    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        every = Matrix.from_diagonal(layout.comm, np.ones(len(layout.program.fixed)))
        whole = Field(every, layout.degree, (), layout.components, layout.near_kernel, None)
        self._fields = sorted(layout.fields or [whole], key=lambda x: x.laplacian is not None)

    def update(self, system: KKT) -> None:
        self._system, program, comm = system, self._layout.program, system.comm
        self._comply = ControlInverse(system.R, system.free, TOLERANCE)
        lumped, H = Condensed(system).definite, system.H.assembled(comm)
        own = sum(x.gather.column_sums for x in self._fields if x.laplacian is None) > 0
        shift = np.sqrt(lumped.h * lumped.c) * own
        scale, least = np.sqrt(per_weight(shift, H.row_sums)), program.rate * program.weights * own
        # The small shift keeps an insulated problem's A regular where Φ vanishes.
        A = system.A.shifted(1e-4 * least + (program.gauge.on_H if program.gauge else 0))
        whole = (A + Block(0 * shift, H.scaled(scale, scale).pruned())).assembled(comm)
        pivots = np.abs(A.full_diagonal()) * own
        self._forward, self._backward = (
            self._inverse(side, pivots, shift + least, name)
            for side, name in ((whole, "state"), (whole.transpose, "adjoint"))
        )

    def __call__(self, right: Triple) -> Triple:
        H, B, N = self._system.H, self._system.B, self._system.N
        moved = self._comply(right.control)
        state = self._forward(right.adjoint + B @ moved)
        adjoint = self._backward(right.state - H @ state - (N @ moved if N else 0))
        force = (
            right.control + B.transposed_times(adjoint) - (N.transposed_times(state) if N else 0)
        )
        return Triple(state, self._comply(force), adjoint)

    def stiffness(self) -> Array:
        size = np.abs(self._system.R.size())
        return np.where(size > 0, size, 1.0)

    def _inverse(self, A: Matrix, pivots: Array, masses: Array, name: str) -> Operator:
        fields, comm, prefix = self._fields, A.comm, f"kkt_fieldsplit_{name}_"
        rows = [field.gather.times(A) for field in fields]
        blocks: list[list[Any]] = [
            [
                row.times(other.gather.transpose) if j <= i else None
                for j, other in enumerate(fields)
            ]
            for i, row in enumerate(rows)
        ]
        shells, sizes = {}, np.abs(A.diagonal)
        for i, field in enumerate(fields):
            if field.laplacian is None:
                blocks[i][i] = with_near_kernel(blocks[i][i], field.near_kernel, field.components)
                continue
            column = A.times(field.gather.transpose)
            viscous, inertial, whole = (
                rows[i].scaled(columns=per_weight(-np.ones(A.rows), x)).times(column)
                for x in (pivots, masses, sizes * (masses > 0))
            )
            shells[i] = _schur(blocks[i][i], viscous.diagonal, inertial, f"{prefix}schur_")
            sizes = sizes + field.gather.transposed_times(np.abs(whole.diagonal))
        split = _split(nest(blocks), shells, prefix)
        ends = np.cumsum([field.gather.rows for field in fields])[:-1]

        def preconditioner(right: Array) -> Array:
            joined = np.concatenate([field.gather @ right for field in fields])
            split.apply(as_vector(comm, joined), as_vector(comm, x := np.zeros(len(joined))))
            parts = zip(fields, np.split(x, ends), strict=True)
            return np.asarray(sum(field.gather.transposed_times(part) for field, part in parts))

        weights = per_weight(np.ones(A.rows), np.sqrt(sizes))
        return lambda b: gmres(comm, A.__matmul__, preconditioner, b, weights, TOLERANCE, MOST)[0]


def _schur(own: Matrix, viscous: Array, inertial: Matrix, prefix: str) -> Operator:
    """``own`` is the multiplier's block. Where that pins its level, it does in both terms."""
    sign = np.sign(viscous)
    pin = np.abs(per_weight(own.diagonal, viscous) * inertial.diagonal)
    cycle = petsc_inverse(Block(pin, inertial.scaled(sign)).assembled(own.comm), prefix, CYCLE)
    return lambda right: per_weight(right, viscous) + cycle(sign * right)


def _split(nested: Any, shells: dict[int, Operator], prefix: str) -> Any:
    split, parts = PETSc.PC().create(nested.comm), nested.getNestISs()[0]
    split.setOptionsPrefix(prefix)
    split.setOperators(nested)
    cycles = [i for i in range(len(parts)) if i not in shells]
    if len(parts) == 1:
        split.setOperators(nested.getNestSubMatrix(0, 0))
        options = {prefix + key: value for key, value in GAMG.items() if key[:4] != "ksp_"}
    else:
        split.setType("fieldsplit")
        split.setFieldSplitType(PETSc.PC.CompositeType.MULTIPLICATIVE)
        split.setFieldSplitIS(*((str(i), part) for i, part in enumerate(parts)))
        options = {f"{prefix}fieldsplit_{i}_{k}": v for i in cycles for k, v in CYCLE.items()}
    with petsc_options(options, defaults=True):
        split.setFromOptions()
        split.setUp()
        for i, solver in enumerate(split.getFieldSplitSubKSP() if len(parts) > 1 else ()):
            if i in shells:
                solver.pc.setType("python")
                solver.pc.setPythonContext(Shell(shells[i]))
            solver.setUp()
    return split
