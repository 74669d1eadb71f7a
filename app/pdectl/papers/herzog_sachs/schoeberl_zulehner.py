"""CG in Schöberl and Zulehner's inner product (Herzog and Sachs, algorithms 1 to 3).

K̂ = [ Â   bᵀ           ]      Â = X̂ / σ,   Ŝ = σ Q̂ / τ
    [ b   b Â⁻¹ bᵀ − Ŝ ]

With σ small and τ large enough, D = K̂ − K is an inner product in which K̂⁻¹K is symmetric and
positive. X̂ and Q̂ are preconditioners for scalar products: no PDE is solved.
"""

from __future__ import annotations

from typing import Annotated

import numpy as np
from pydantic import Field, PositiveInt

from pdectl.linear.system import KKT, Layout, Solution, Triple
from pdectl.papers.fixed_inverses import require_cost
from pdectl.papers.herzog_sachs.scalar_products import Norms, ScalarProducts
from pdectl.papers.nonstandard_cg import nonstandard_cg
from pdectl.papers.saddle_point import HeldStates, WithMultipliers
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import Array, dot

MOST_REJECTIONS = 40
ATTAINABLE = 1e-8
"""Rounding may keep the residual from falling further in a norm that CG does not work in."""


class SchoeberlZulehner:
    name = "schoeberl-zulehner"

    def __init__(
        self,
        layout: Layout,
        *,
        norms: Norms = "scaled",
        sweeps: PositiveInt = 3,
        tolerance: Annotated[float, Field(gt=0, lt=1)] = 1e-6,
        max_iterations: PositiveInt = 3000,
    ) -> None:
        """``tolerance`` is the least reduction, however little a method asks for."""
        require_cost(layout.program, self.name)
        if layout.program.exact and layout.program.bounds.by_control is None:
            raise InputError(
                f"`{self.name}` takes only regularised state bounds. Set `state.penalty` or "
                "`state.lavrentiev`, or use `auto`, `multigrid`, `fieldsplit` or `direct`",
                ("solver", "linear"),
            )
        self._program, self._products = layout.program, ScalarProducts(layout, norms, sweeps)
        self._tolerance, self._max_iterations = tolerance, max_iterations

    def update(self, system: KKT) -> None:
        held = HeldStates(self._program, system)
        self.K = WithMultipliers(held)
        self._products.update(held)
        self._cuts = np.cumsum([system.B.rows, np.count_nonzero(~system.free)])
        self.sigma, self.tau = 0.9 / self._products.a_norm, 1.2 / self._products.inf_sup

    def solve(self, right: Triple, tolerance: float) -> Solution:
        """Algorithm 2. The iterations of rejected runs count too."""
        K, tolerance, iterations = self.K, min(tolerance, self._tolerance), 0
        load = K.pack(right)
        goal = max(tolerance, ATTAINABLE) ** 2 * self._dual_norm(load)

        def trusted(residual: Array) -> bool:
            return self._dual_norm(residual) <= goal

        for _ in range(MOST_REJECTIONS):
            attempt = nonstandard_cg(
                K, self.precondition, load, tolerance, self._max_iterations, trusted=trusted
            )
            iterations += attempt.iterations
            if attempt.end != "indefinite":
                break
            self.sigma, self.tau = self.sigma / 2**0.5, self.tau * 2**0.5
        return Solution(K.unpack(attempt.x, right), iterations, attempt.end == "converged")

    def precondition(self, residual: Array) -> tuple[Array, Array]:
        """Algorithm 3: r = K̂⁻¹ residual, and D r."""
        K = self.K
        first, second = K.split(residual)
        dual = self._invert_dual(K.b @ self._invert_primal(first) - second)
        r = np.concatenate([self._invert_primal(first - K.b.transposed_times(dual)), dual])
        return r, residual - K @ r

    def _dual_norm(self, residual: Array) -> float:
        """Squared, in X and Q. A large τ lets a few components dominate the norm that D gives."""
        first, second = self.K.split(residual)
        scaled = [self._invert_primal(first), self._invert_dual(second) / self.tau]
        return dot(self._program.comm, residual, np.concatenate(scaled))

    def _invert_primal(self, right: Array) -> Array:
        products, states = self._products, self._cuts[0]
        parts = [products.invert_state(right[:states]), products.invert_control(right[states:])]
        return np.asarray(self.sigma * np.concatenate(parts))

    def _invert_dual(self, right: Array) -> Array:
        products, scale = self._products, self.sigma / self.tau
        adjoint, controls, states = np.split(right, self._cuts)
        # A bound that is held by a finite weight gives way; half of that leaves D positive.
        give = self.K.c[self._cuts[1] :] / 2
        return np.concatenate(
            [
                products.invert_state(adjoint) / scale,
                products.invert_multiplier(controls) / scale,
                states / (scale * products.held_states + give),
            ]
        )
