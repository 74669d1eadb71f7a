"""The scalar products X and Q of Herzog and Sachs's (3.9), their inverses and their constants.

X = diag(K, sM),      Q = diag(K, P (sM)⁻¹ Pᵀ, t P m⁻¹ Pᵀ)

K is the symmetric part of the PDE's operator, which stands for H¹. The paper has s = t = 1; the
``scaled`` products choose them so that each row of b has about the norm one, whatever the units.
"""

from __future__ import annotations

from typing import Literal

import numpy as np

from pdectl.algebra import Block, Matrix
from pdectl.algebra.shells import Operator
from pdectl.linear.multigrid.coarsening import coarsen
from pdectl.linear.petsc.solver import petsc_inverse
from pdectl.linear.system import Layout
from pdectl.papers.fixed_inverses import (
    anchored,
    gauss_seidel,
    v_cycles,
)
from pdectl.papers.herzog_sachs.coarse_spectrum import CoarseSpectrum
from pdectl.papers.saddle_point import HeldStates, selection
from pdectl.runtime.parallel import Array, Comm, anywhere, largest

type Norms = Literal["scaled", "plain"]

GAUSS_SEIDEL = {
    "mg_levels_ksp_type": "richardson",
    "mg_levels_pc_type": "sor",
    "mg_levels_pc_sor_local_forward": True,
    "pc_mg_distinct_smoothup": True,
    "mg_levels_up_ksp_type": "richardson",
    "mg_levels_up_pc_type": "sor",
    "mg_levels_up_pc_sor_local_backward": True,
}
TO_CONVERGENCE = {"ksp_type": "cg", "pc_type": "jacobi", "ksp_rtol": 1e-12, "ksp_atol": 0}
"""An earlier stop would make the preconditioner nonlinear."""


class ScalarProducts:
    def __init__(self, layout: Layout, norms: Norms, sweeps: int) -> None:
        self._layout, self._scaled, self._sweeps = layout, norms == "scaled", sweeps
        self._A: Block | None = None

    def update(self, held: HeldStates) -> None:
        program, system, comm = held.program, held.system, held.program.comm
        control, mixing, B = program.control, program.bounds.by_control, system.B
        if not system.A.equals(self._A):
            self._A = system.A
            self._coarsen(system.A)
        spectrum, s, t = self._spectrum, 1.0, 1.0
        if self._scaled:
            s = spectrum.largest(B.absolute @ (B.column_sums / control.weights)) or 1.0
            epsilon = largest(comm, mixing.row_sums) if mixing else 0.0
            t = spectrum.largest(program.weights) + epsilon**2 / s

        self.a_norm = max(spectrum.largest(held.H.lumped()), control.cost / s)
        """An estimate of ‖a‖."""
        # A barrier's weights are unbounded, so they join the scalar product rather than ‖a‖.
        barrier = np.abs(held.R.lumped() - control.curvature.lumped())
        M = control.mass.scaled(s).shifted(barrier / self.a_norm)
        masses = program.weights * held.active
        loads = (
            -B.column_sums,
            control.weights * ~system.free,
            mixing.transposed_times(masses) if mixing else np.zeros(B.columns),
        )
        columns = [load / M.lumped() ** 0.5 for load in loads]
        self.inf_sup = spectrum.inf_sup(B, columns, masses, 2 * held.weights / self.a_norm, t)
        """An estimate of k₀²."""
        self.held_states = t / masses[held.active]
        """The last block of Q."""
        self.invert_control = gauss_seidel(comm, M, 1)
        self.invert_multiplier = _multiplier_inverse(comm, M, system.free)

    def _coarsen(self, block: Block) -> None:
        layout, A = self._layout, block.assembled(self._layout.comm)
        symmetric = A if A.symmetric else A.like((A.csr() + A.transpose.csr()) / 2)
        # An inflow or a negative reaction must not make the scalar product indefinite.
        K = anchored(
            Block(np.maximum(-(symmetric @ np.ones(A.rows)), 0), symmetric), layout.program
        )
        operators, transfers = coarsen(K, layout, layout.prolongations)
        sweeps = dict.fromkeys(["mg_levels_ksp_max_it", "mg_levels_up_ksp_max_it"], self._sweeps)
        self.invert_state = v_cycles(operators, transfers, GAUSS_SEIDEL | sweeps)
        self._spectrum = CoarseSpectrum(operators[-1], A.like(A.csr() - K.csr()), transfers)


def _multiplier_inverse(comm: Comm, mass: Block, free: Array) -> Operator:
    """(P M⁻¹ Pᵀ)⁻¹ b: the forces that hold the active controls at b while the free ones relax.

    The paper's projected CG on (3.10) is CG on the free controls.
    """
    if mass.matrix is None or not anywhere(comm, ~free):
        return lambda right: mass.diagonal[~free] * right
    M, keep = mass.assembled(comm), selection(comm, free)
    inner: Matrix = keep.times(M).times(keep.transpose)
    relax = petsc_inverse(inner, "multiplier_", TO_CONVERGENCE)

    def invert(right: Array) -> Array:
        control = np.zeros(len(free))
        control[~free] = right
        control[free] = -relax((M @ control)[free])
        return np.asarray((M @ control)[~free])

    return invert
