"""Bramble and Pasciak's CG with a block-triangular preconditioner (Rees, Stoll and Wathen, 4.1).

K̂ = [ γ₀A₀    0  ]      K̂⁻¹K is symmetric and positive in   [ a − γ₀A₀   0  ]
    [  b    −S₀ ]                                           [    0       S₀ ]

Chebyshev's error bound gives the smallest eigenvalue of A₀⁻¹a, so γ₀ costs nothing to find.
"""

from __future__ import annotations

from typing import Annotated

import numpy as np
from pydantic import Field, PositiveInt

from pdectl.linear.system import KKT, Layout, Solution, Triple
from pdectl.papers.nonstandard_cg import Norm, nonstandard_cg
from pdectl.papers.rees_stoll_wathen.mass_and_schur import MassAndSchur, observes_all
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import Array


class BramblePasciak:
    name = "bramble-pasciak"

    def __init__(
        self,
        layout: Layout,
        *,
        chebyshev_steps: PositiveInt = 10,
        cycles: PositiveInt = 2,
        scaling: Annotated[float, Field(gt=0, lt=1)] = 0.9,
        tolerance: Annotated[float, Field(gt=0, lt=1)] = 1e-6,
        norm: Norm = "preconditioned",
        max_iterations: PositiveInt = 3000,
    ) -> None:
        """γ₀ is ``scaling`` times that eigenvalue. ``tolerance`` is the least reduction."""
        self.blocks = MassAndSchur(layout, self.name, chebyshev_steps, cycles)
        # Its inner product rests on a definite H, which a nonlinearity's curvature may cancel.
        if not (layout.program.model.quadratic and observes_all(layout.program)):
            raise InputError(
                f"`{self.name}` needs a linear PDE and a target on the whole domain; else use "
                "`block-minres`, `schoeberl-zulehner`, `auto`, `multigrid` or `direct`",
                ("solver", "linear"),
            )
        self._scaling, self._tolerance, self._norm = scaling, tolerance, norm
        self._max_iterations = max_iterations

    def update(self, system: KKT) -> None:
        self.blocks.update(system)

    def precondition(self, residual: Array) -> tuple[Array, Array]:
        """r = K̂⁻¹ residual, and the inner product's matrix times r."""
        blocks, K = self.blocks, self.blocks.K
        first, second = K.split(residual)
        primal = blocks.invert_masses(first) / (self._scaling * blocks.least)
        defect = K.b @ primal - second
        preconditioned = np.concatenate([primal, blocks.invert_schur(defect)])
        return preconditioned, np.concatenate([K.a @ primal - first, defect])

    def solve(self, right: Triple, tolerance: float) -> Solution:
        K, tolerance = self.blocks.K, min(tolerance, self._tolerance)
        x, iterations, end = nonstandard_cg(
            K, self.precondition, K.pack(right), tolerance, self._max_iterations, self._norm
        )
        return Solution(K.unpack(x), iterations, end == "converged")
