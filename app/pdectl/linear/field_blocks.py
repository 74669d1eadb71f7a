"""The solvers of ``fieldsplit``'s blocks, for one time step's A + Φ or its transpose.

One field takes GAMG. A mixed state takes another PCFIELDSPLIT, in which a field such as the
velocity has one cycle of GAMG. A multiplier such as the pressure has Cahouet and Chabard's inverse
of its Schur complement, with a term for the stiffness and one for the masses:

    diag(D diag(A)⁻¹ Dᵀ)⁻¹ + (D masses⁻¹ Dᵀ)⁻¹
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np
from petsc4py import PETSc

from pdectl.algebra import Block, Matrix, as_vector, per_weight
from pdectl.algebra.nesting import nest
from pdectl.algebra.shells import Operator, Shell
from pdectl.linear.petsc.gamg import GAMG, with_near_kernel
from pdectl.linear.petsc.krylov import Krylov
from pdectl.linear.petsc.options import petsc_options
from pdectl.linear.petsc.solver import as_operator, new_solver, petsc_inverse
from pdectl.linear.system import Layout
from pdectl.runtime.parallel import Array, anywhere

MOST = 100
"""The iterations of one solve with a mixed state."""
CYCLE = GAMG | {"ksp_type": "preonly"}


class BlockSolver(ABC):
    """Solves to the ``tolerance``, with the options ``prefix``."""

    def __init__(self, layout: Layout, prefix: str, tolerance: float, *, transposed: bool) -> None:
        self._layout, self._prefix, self._tolerance = layout, prefix, tolerance
        self._transposed, self.ksp = transposed, PETSc.KSP()
        self._block: Block | None = None

    def use(self, A: Block, masses: Array) -> Self:
        """Solve with this block from now on. ``masses`` is its part without derivatives, lumped."""
        if A is not self._block:
            self._block, whole = A, A.assembled(self._layout.comm)
            symmetric = A.matrix is None or A.matrix.symmetric
            turned = self._transposed and not symmetric
            self._set_up(whole.transpose if turned else whole, masses, symmetric=symmetric)
        return self

    def view(self, viewer: Any) -> None:
        self.ksp.view(viewer)

    @abstractmethod
    def __call__(self, right: Array) -> Array: ...

    @abstractmethod
    def _set_up(self, A: Matrix, masses: Array, *, symmetric: bool) -> None: ...


class WithGamg(BlockSolver):
    """New values in the same pattern replace the old in place, so GAMG keeps its hierarchy."""

    _kept: tuple[Matrix, bool] | None = None

    def __call__(self, right: Array) -> Array:
        return self._solve(right)

    def _set_up(self, A: Matrix, masses: Array, *, symmetric: bool) -> None:
        layout, kept = self._layout, self._kept
        if kept is not None and kept[1] == symmetric:
            new, old = (each.petsc.getValuesCSR()[:2] for each in (A, kept[0]))
            if not anywhere(A.comm, not all(map(np.array_equal, new, old))):
                A.petsc.copy(kept[0].petsc, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
                return
        self._kept = with_near_kernel(A, layout.near_kernel, layout.components), symmetric
        self.ksp = self.ksp or new_solver(A, self._prefix)
        self.ksp.pc.setType("none")  # which drops the hierarchy
        self.ksp.setOperators(self._kept[0].petsc)
        options = {"ksp_type": "cg" if symmetric else "gmres", "ksp_rtol": self._tolerance}
        self._solve = as_operator(self.ksp, GAMG | options | {"pc_gamg_reuse_interpolation": True})


class ByField(BlockSolver):
    """Flexible GMRES with a block triangular split of the fields, whose multipliers come last."""

    def __call__(self, right: Array) -> Array:
        weights = self._weights
        found = self._krylov.solve(
            weights * right, self._invert, self._tolerance, MOST, self._split.view
        )
        return np.asarray(weights * found.x)

    def _invert(self, scaled: Array) -> Array:
        fields, comm, right = self._fields, self._layout.comm, scaled / self._weights
        joined = np.concatenate([field.gather @ right for field in fields])
        self._split.apply(as_vector(comm, joined), as_vector(comm, x := np.zeros(len(joined))))
        parts = zip(
            fields, np.split(x, np.cumsum([x.gather.rows for x in fields])[:-1]), strict=True
        )
        return np.asarray(
            sum(field.gather.transposed_times(y) for field, y in parts) / self._weights
        )

    def _set_up(self, A: Matrix, masses: Array, *, symmetric: bool) -> None:
        self._fields = fields = sorted(self._layout.fields, key=lambda x: x.laplacian is not None)
        own = sum(x.gather.column_sums for x in fields if x.laplacian is None) > 0
        rows = [field.gather.times(A) for field in fields]
        blocks: list[list[Any]] = [
            [row.times(x.gather.transpose) if j <= i else None for j, x in enumerate(fields)]
            for i, row in enumerate(rows)
        ]
        shells, sizes = {}, np.abs(A.diagonal)
        for i, field in enumerate(fields):
            if field.laplacian is None:
                blocks[i][i] = with_near_kernel(blocks[i][i], field.near_kernel, field.components)
                continue
            column = A.times(field.gather.transpose)
            viscous, inertial = (
                rows[i].scaled(columns=per_weight(-np.ones(A.rows), x * own)).times(column)
                for x in (sizes, masses)
            )
            shells[i] = _schur(blocks[i][i], viscous.diagonal, inertial, f"{self._prefix}schur_")
            sizes = sizes + field.gather.transposed_times(np.abs(viscous.diagonal))
        self._split = _split(nest(blocks), shells, self._prefix)
        self._weights = weights = np.where(sizes > 0, sizes, 1.0) ** -0.5
        self._krylov = Krylov(prefix=self._prefix).use(A.scaled(weights, weights).petsc)
        self.ksp = self._krylov.ksp


def _schur(own: Matrix, viscous: Array, inertial: Matrix, prefix: str) -> Operator:
    """The inverse above. Where the multiplier's ``own`` block pins its level, it does in both."""
    sign = np.sign(viscous)
    pin = np.abs(per_weight(own.diagonal, viscous) * inertial.diagonal)
    cycle = petsc_inverse(Block(pin, inertial.scaled(sign)).assembled(own.comm), prefix, CYCLE)
    return lambda right: per_weight(right, viscous) + cycle(sign * right)


def _split(nested: Any, shells: dict[int, Operator], prefix: str) -> Any:
    split, parts = PETSc.PC().create(nested.comm), nested.getNestISs()[0]
    split.setOptionsPrefix(prefix)
    split.setOperators(nested)
    cycles = [i for i in range(len(parts)) if i not in shells]
    split.setType("fieldsplit")
    split.setFieldSplitType(PETSc.PC.CompositeType.MULTIPLICATIVE)
    split.setFieldSplitIS(*((str(i), part) for i, part in enumerate(parts)))
    options = {f"{prefix}fieldsplit_{i}_{k}": v for i in cycles for k, v in CYCLE.items()}
    with petsc_options(options, defaults=True):
        split.setFromOptions()
        split.setUp()
        for i, solver in enumerate(split.getFieldSplitSubKSP()):
            if i in shells:
                solver.pc.setType("python")
                solver.pc.setPythonContext(Shell(shells[i]))
            solver.setUp()
    return split
