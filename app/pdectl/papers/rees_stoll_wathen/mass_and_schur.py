"""The blocks of Rees, Stoll and Wathen's two preconditioners.

A₀ stands for the masses diag(H, R), and S₀ = K̂ H⁻¹ K̂ᵀ for the Schur complement
A H⁻¹ Aᵀ + B R⁻¹ Bᵀ, where K̂⁻¹ is a few algebraic V-cycles for A. The control's part is left out,
so the counts do not depend on the mesh, but grow as the cost falls.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from pdectl.algebra import Block
from pdectl.linear.multigrid.coarsening import coarsen
from pdectl.linear.petsc.options import petsc_options
from pdectl.linear.system import KKT, Layout
from pdectl.papers.fixed_inverses import anchored, chebyshev, require_cost, v_cycles
from pdectl.papers.saddle_point import OnFreeControls
from pdectl.program import Program
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import Array, anywhere, total

# S₀ squares the cycle's error, so the cycle has to be a good one.
GAMG = {"transfer_pc_gamg_aggressive_coarsening": 0}
CHEBYSHEV_SMOOTHER = {
    "mg_levels_ksp_type": "chebyshev",
    "mg_levels_ksp_max_it": 10,
    "mg_levels_pc_type": "jacobi",
    "mg_levels_esteig_ksp_type": "cg",
}
SWEEPING_SMOOTHER = {
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 5,
    "mg_levels_pc_type": "sor",
}
"""For convection, whose complex spectrum Chebyshev's polynomials do not cover."""


class MassAndSchur:
    def __init__(self, layout: Layout, name: str, chebyshev_steps: int, cycles: int) -> None:
        require_cost(layout.program, name)
        if layout.program.exact:
            raise InputError(
                f"`{name}` takes no exact or Lavrentiev state bounds. Set `state.penalty`, "
                "or use `auto`, `multigrid`, `fieldsplit`, `direct` or `schoeberl-zulehner`",
                ("solver", "linear"),
            )
        self._layout, self._steps, self._cycles = layout, chebyshev_steps, cycles
        self._A: Block | None = None

    def update(self, system: KKT) -> None:
        program, comm = self._layout.program, self._layout.comm
        self.K = K = OnFreeControls(system, program.fixed)
        self._H = _definite(K.H, system, program)
        self._state, state_least = chebyshev(comm, self._H, self._steps)
        self._control, control_least = chebyshev(comm, K.R, self._steps)
        self.least = min(state_least, control_least)
        """The smallest eigenvalue of A₀⁻¹ diag(H, R)."""
        if not system.A.equals(self._A):
            self._A = system.A
            self._coarsen(system.A)

    def invert_masses(self, primal: Array) -> Array:
        state, control = np.split(primal, [self.K.b.rows])
        return np.concatenate([self._state(state), self._control(control)])

    def invert_schur(self, dual: Array) -> Array:
        return self._adjoint_cycles(self._H @ self._forward_cycles(dual))

    def _coarsen(self, block: Block) -> None:
        A = anchored(block, self._layout.program)
        with petsc_options(GAMG, defaults=True):
            operators, transfers = coarsen(A, self._layout, ())
        options: dict[str, Any] = CHEBYSHEV_SMOOTHER if A.symmetric else SWEEPING_SMOOTHER
        options = options | {"pc_mg_multiplicative_cycles": self._cycles}
        self._forward_cycles = self._adjoint_cycles = v_cycles(operators, transfers, options)
        if not A.symmetric:
            # The same cycle on the transposed levels is the transposed cycle: S₀ stays symmetric.
            transposed = [level.transpose for level in operators]
            self._adjoint_cycles = v_cycles(transposed, transfers, options)


def observes_all(program: Program) -> bool:
    return not anywhere(program.comm, (program.observation == 0) & ~program.fixed)


def _definite(H: Block, system: KKT, program: Program) -> Block:
    """H, raised where the objective does not see the state or where a curvature is negative."""
    sums = H.lumped()
    H = H.shifted(np.maximum(np.abs(sums), 0.1 * program.observation) - sums)
    if observes_all(program):
        return H
    comm, control = program.comm, program.control
    reach = total(comm, system.B.column_sums**2 / (control.cost * control.weights))
    # With this density, the smoothest state counts as much as the control that makes it.
    density = program.nodes.least_rates.min() ** 2 * total(comm, program.weights) / (reach or 1.0)
    return H.shifted(density * program.weights)
