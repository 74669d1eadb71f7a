"""The Schur complement on the adjoint, and its preconditioners (Schiela and Ulbrich, section 3).

    [ H   Aᵀ ] [y]   [f]         C = B R⁻¹ Bᵀ on the free controls
    [ A  −C  ] [p] = [g]         K = A H⁻¹ Aᵀ + C

    Q₀ = A H⁻¹ Aᵀ                Q = (A + DH) H⁻¹ (A + DH)ᵀ,   D = √(c / h) from the lumped C and H

H is singular unless the whole domain is observed. So, as in the paper's space D_K, each adjoint
travels with a state for which  Hy + Aᵀp = 0.  Then  Kp = Cp − Ay,  and H is never inverted.
Such pairs are arrays of shape (2, n).
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from pdectl.algebra import Block, per_weight
from pdectl.linear.elimination.condensed import Condensed
from pdectl.linear.inverses import ControlInverse, Inner, OperatorInverse
from pdectl.linear.system import KKT, Layout, Solution, Triple
from pdectl.linear.time_stepping import TimeStepping
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import Array, anywhere, dot

KEY = ("solver", "linear")
MARGIN = 0.1


class Schur(ABC):
    """A subclass solves  Kp = load."""

    name: str

    def __init__(
        self,
        layout: Layout,
        *,
        preconditioner: Literal["Q", "Q0"] = "Q",
        inner: Inner = "direct",
        restarts: Annotated[int, Field(ge=0)] = 4,
        max_iterations: Annotated[int, Field(ge=1)] = 10_000,
    ) -> None:
        self._layout, self._comm, self._inner = layout, layout.comm, inner
        self._robust, self._max_iterations = preconditioner == "Q", max_iterations
        self._restarts = restarts
        self._pde: OperatorInverse | TimeStepping | None = None

    @abstractmethod
    def iterate(self, load: Array, tolerance: float) -> tuple[Array, int, bool]:
        """The pair, the iterations, and whether the energy error fell to ``tolerance``."""

    def update(self, system: KKT) -> None:
        condensed = Condensed(system)
        self._refuse_unfit(condensed)
        self._system, self._control = system, ControlInverse(system.R, system.free)
        fields, self._weights = condensed.lumped, condensed.three_field_weights()
        self._H, self._A = Block(fields.h) if condensed.exact else system.H, fields.A
        h, c = condensed.definite.h, condensed.definite.c
        self._D = np.sqrt(per_weight(c, h)) * self._robust

        operator = self._A.shifted(self._D * self._H.diagonal)
        if self._robust and self._H.matrix is not None:
            operator += Block(np.zeros_like(h), self._H.matrix.scaled(self._D))
        if self._pde is None or not operator.equals(self._pde.operator):
            self._pde = self._inverse(operator)

    def solve(self, right: Triple, tolerance: float) -> Solution:
        """The energy norm is weak: a small error in it can leave a residual that spoils Newton's
        active sets. The iteration then starts again on that residual."""
        # A Jacobi step takes out the huge forces of a penalty, which would set the error's scale.
        state = self._weights.state**2 * right.state
        step = Triple(state, np.zeros_like(right.control), np.zeros_like(state))
        iterations, goal, margin = 0, None, MARGIN
        for _ in range(1 + self._restarts):
            residual = Triple(*map(np.subtract, right, self._system @ step))
            size = self._norm(residual)
            if goal is None:
                goal = tolerance * size
            elif size > goal:
                tolerance = margin * goal / size
                # A rough CG solve can even raise the residual, so each restart aims lower.
                margin *= MARGIN**2
            else:
                break
            rest, more, converged = self._solve_in_energy(residual, tolerance)
            step, iterations = Triple(*map(np.add, step, rest)), iterations + more
            if not converged:
                break
        return Solution(step, iterations, converged)

    def _norm(self, residual: Triple) -> float:
        residual = residual._replace(control=residual.control * self._system.free)
        weighted = np.concatenate([*map(np.multiply, self._weights, residual)])
        return float(np.sqrt(dot(self._comm, weighted, weighted)))

    def _solve_in_energy(self, right: Triple, tolerance: float) -> Solution:
        assert self._pde is not None
        B, N, control = self._system.B, self._system.N, self._control(right.control)
        f, g = right.state if N is None else right.state - N @ control, right.adjoint + B @ control

        # One solve satisfies the first equation, and the pairs that are added keep it so.
        adjoint = self._pde.backward(f)
        if anywhere(self._comm, ~np.isfinite(adjoint)):
            return Solution(Triple(*map(np.zeros_like, right)), 0, False)
        x = np.stack([self._D * adjoint, adjoint])
        correction, iterations, converged = self.iterate(-g - self.schur(x), tolerance)
        x += correction
        # The second equation gives the state, also where H does not see it.
        x[0] += self._pde.forward(g + self.schur(x))

        force = right.control + B.transposed_times(x[1])
        control = self._control(force if N is None else force - N.transposed_times(x[0]))
        converged = converged and not anywhere(self._comm, ~np.isfinite(x))
        return Solution(Triple(x[0], control, x[1]), iterations, converged)

    def schur(self, pair: Array) -> Array:
        """Kp."""
        B = self._system.B
        return np.asarray(B @ self._control(B.transposed_times(pair[1])) - self._A @ pair[0])

    def precondition(self, load: Array) -> tuple[Array, float]:
        """The pair of Q⁻¹ load, by (25) to (27); and loadᵀ Q⁻¹ load, free of cancellation."""
        assert self._pde is not None
        state = self._pde.forward(load)
        observed = self._H @ state
        adjoint = self._pde.backward(observed)
        return np.stack([self._D * adjoint - state, adjoint]), dot(self._comm, state, observed)

    def _inverse(self, operator: Block) -> OperatorInverse | TimeStepping:
        return OperatorInverse(operator, self._inner, self._layout, "schur_")

    def _refuse_unfit(self, condensed: Condensed) -> None:
        system = condensed.system
        if system.N is not None and not condensed.exact:
            raise InputError(
                f"`{self.name}` takes terms that couple state and control, such as a Lavrentiev "
                "bound, only with `mass: lumped` and a nodal control; "
                "otherwise use `auto`, `multigrid`, `fieldsplit` or `direct`",
                KEY,
            )
        if not self._robust and system.A.ignores_constants():
            raise InputError(
                "`Q0` inverts the PDE, which is singular without a Dirichlet, Robin or reaction "
                "term; use `preconditioner: Q`, or `auto`, `multigrid` or `direct`",
                KEY,
            )
