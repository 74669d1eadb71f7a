"""Solves with one block of the Newton system: the PDE's operator, or the free controls' Hessian."""

from __future__ import annotations

from functools import cache
from typing import Any, Literal

import numpy as np

from pdectl.algebra import Block, Matrix, per_weight
from pdectl.algebra.shells import Operator
from pdectl.linear.factors import WIDE, Factors
from pdectl.linear.petsc.gamg import GAMG, with_near_kernel
from pdectl.linear.petsc.solver import petsc_inverse
from pdectl.linear.system import Layout
from pdectl.runtime.parallel import Array

type Inner = Literal["direct", "gamg"]
type Relaxation = Literal["ilu", "gauss-seidel"]

RELAXATIONS: dict[str, dict[str, Any]] = {
    # Without overlap, the error along the ranks' borders would be smoothed poorly.
    "ilu": {"ksp_type": "preonly", "pc_type": "asm", "sub_pc_type": "ilu"},
    "gauss-seidel": {"ksp_type": "preonly", "pc_type": "sor"},
}


class OperatorInverse:
    """``forward`` solves with the operator, ``backward`` with its transpose; or they relax."""

    def __init__(
        self,
        operator: Block,
        kind: Inner | Relaxation,
        layout: Layout,
        prefix: str,
        kept: tuple[Factors, Factors] | None = None,
    ):
        """``kept`` has the factors of an earlier operator and of its transpose, to be renewed."""
        self.operator = operator
        A = operator.assembled(layout.comm)
        symmetric = A.symmetric

        def inverse(matrix: Matrix, factors: Factors) -> Operator:
            if kind == "direct":
                return factors.of(matrix, symmetric=symmetric)
            if kind != "gamg":
                return petsc_inverse(matrix, prefix, RELAXATIONS[kind])
            matrix = with_near_kernel(matrix, layout.near_kernel, layout.components)
            return petsc_inverse(
                matrix, prefix, GAMG | {"ksp_type": "cg" if symmetric else "gmres"}
            )

        wide = not layout.steps and layout.components * layout.cross_section() > WIDE
        own, transposed = kept or (Factors(prefix, frontal=wide) for _ in range(2))
        self.forward = inverse(A, own)
        backward = cache(lambda: inverse(A.transpose, transposed))  # A simulation never needs it.
        self.backward: Operator = self.forward if symmetric else lambda right: backward()(right)


class ControlInverse:
    """R⁻¹ on the free controls, and zero on the others. A consistent mass takes Jacobi CG."""

    def __init__(self, R: Block, free: Array, tolerance: float = 1e-13) -> None:
        self._factor = per_weight(1.0 * free, R.diagonal)
        self._solve: Operator | None = None
        if R.matrix is not None:
            self._factor = mask = 1.0 * free
            block = Block(np.where(free, R.diagonal, 1.0), R.matrix.scaled(mask, mask))
            defaults = {"ksp_type": "cg", "pc_type": "jacobi", "ksp_rtol": tolerance}
            self._solve = petsc_inverse(block.assembled(R.matrix.comm), "control_mass_", defaults)

    def __call__(self, force: Array) -> Array:
        scaled: Array = self._factor * force
        return scaled if self._solve is None else self._solve(scaled)
