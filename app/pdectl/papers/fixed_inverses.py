"""Approximate inverses that are fixed linear maps, as CG and MINRES need of a preconditioner."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pdectl.algebra import Block, Matrix, as_vector
from pdectl.algebra.shells import Operator
from pdectl.linear.multigrid.coarsening import Transfer
from pdectl.linear.petsc.solver import as_operator, new_solver, petsc_inverse
from pdectl.program import Program
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import Comm, largest, summed, total

LANCZOS_STEPS = 20


def chebyshev(comm: Comm, mass: Block, steps: int) -> tuple[Operator, float]:
    """Chebyshev's semi-iteration on Jacobi's, and the least eigenvalue of it times ``mass``."""
    if mass.matrix is None or not summed(comm, len(mass.diagonal)):
        return lambda right: right / mass.diagonal, 1.0
    M = mass.assembled(comm)
    # On undistorted cells these are Wathen's bounds, but they need no knowledge of the element.
    high = 1.001 * largest(comm, M.row_sums / np.abs(M.diagonal))
    low = float(np.clip(0.95 * _least_ritz_value(M), 1e-3 * high, 0.95 * high))
    options = _steps("chebyshev", steps) | {"ksp_chebyshev_eigenvalues": f"{low},{high}"}
    error = 1 / np.cosh(min(steps * np.arccosh((high + low) / (high - low)), 100))
    return petsc_inverse(M, "mass_", options | {"pc_type": "jacobi"}), float(1 - error)


def gauss_seidel(comm: Comm, mass: Block, sweeps: int) -> Operator:
    """Symmetric sweeps."""
    if mass.matrix is None:
        return lambda right: right / mass.diagonal
    options = _steps("richardson", sweeps) | {"pc_type": "sor"}
    return petsc_inverse(mass.assembled(comm), "mass_", options)


def v_cycles(
    operators: Sequence[Matrix], transfers: Sequence[Transfer], options: Mapping[str, Any]
) -> Operator:
    """PCMG on a hierarchy from the finest level down; ``options`` choose the smoothers."""
    ksp = new_solver(operators[0], "cycle_")
    if not transfers:
        return as_operator(ksp, {"ksp_type": "preonly", "pc_type": "redundant"})
    ksp.pc.setType("mg")
    ksp.pc.setMGLevels(len(operators))
    for level, A in enumerate(reversed(operators)):
        ksp.pc.getMGSmoother(level).setOperators(A.petsc)
    for level, transfer in enumerate(reversed(transfers), 1):
        ksp.pc.setMGInterpolation(level, transfer.prolongation.petsc)
    return as_operator(ksp, {"ksp_type": "preonly", "mg_coarse_pc_type": "redundant", **options})


def anchored(A: Block, program: Program) -> Matrix:
    """A, with a mass term if nothing else ties down the constant, as in an insulated body."""
    comm, volume = program.comm, total(program.comm, program.weights)
    lacking = max(program.nodes.least_rates.min() - total(comm, A.lumped()) / volume, 0.0)
    return A.shifted(lacking * program.weights).assembled(comm)


def require_cost(program: Program, name: str) -> None:
    """Preconditioners made of masses rest on the control's term in the objective."""
    if not program.control.cost:
        raise InputError(
            f"`{name}` needs a positive `control.cost`; "
            "without one use `auto`, `multigrid`, `fieldsplit` or `direct`",
            ("solver", "linear"),
        )


def _steps(kind: str, count: int) -> dict[str, Any]:
    return {"ksp_type": kind, "ksp_max_it": count, "ksp_norm_type": "none"}


def _least_ritz_value(M: Matrix) -> float:
    """Of diag(M)⁻¹ M."""
    ksp = new_solver(M, "mass_estimate_")
    ksp.setType("cg")
    ksp.pc.setType("jacobi")
    ksp.setTolerances(rtol=1e-10, max_it=LANCZOS_STEPS)
    ksp.setComputeSingularValues(True)
    noise = np.random.default_rng(M.comm.rank).standard_normal(M.rows) * np.abs(M.diagonal) ** 0.5
    ksp.solve(as_vector(M.comm, noise), as_vector(M.comm, np.zeros(M.rows)))
    least = float(ksp.computeExtremeSingularValues()[1])
    ksp.destroy()
    return least
