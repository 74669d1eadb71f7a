"""A stationary state of a nonlinear equation that would not last in time.

A scalar operator A of second order has only decaying modes if, and only if, A z = 1 has a positive
solution (Berestycki, Nirenberg and Varadhan, "The principal eigenvalue and maximum principle for
second-order elliptic operators in general domains"). That takes one solve, and no eigenvalue.
"""

from __future__ import annotations

import numpy as np
from petsc4py import PETSc

from pdectl.algebra import Block, Matrix
from pdectl.assess.scrutiny.places import worst
from pdectl.discrete.discretize import Discretization
from pdectl.linear.petsc.gamg import GAMG
from pdectl.linear.petsc.options import petsc_options
from pdectl.program import Iterate
from pdectl.runtime.doubts import doubt
from pdectl.runtime.parallel import Array, anywhere, largest

PREFIX = "stability_"
OPTIONS = GAMG | {
    "ksp_type": "gmres",
    "ksp_rtol": 1e-6,
    "ksp_gmres_restart": 100,
    "ksp_pc_side": "right",
}
NEGATIVE = 1e-2
"""This share of z is more than the undershoot of an obtuse mesh."""


def check(discretization: Discretization, iterate: Iterate) -> None:
    equation, comm = discretization.equation, discretization.domain.comm
    if discretization.problem.time or equation.pde.affine or discretization.states.components > 1:
        return
    discretization.unknowns.assign(iterate.state, iterate.control)
    slope, kept, ones = equation.pde.by_state(), equation.kept, np.ones(len(iterate.state))
    sums = (slope @ ones, slope.transposed_times(ones))
    if not all(anywhere(comm, kept & (each < -1e-12 * equation.diagonal)) for each in sums):
        return  # Nothing feeds growth.
    whole = slope.assembled(comm).scaled(1.0 * kept, 1.0 * kept)
    A = Block(equation.diagonal * ~kept, whole)
    z = _solved(
        A.assembled(comm),
        A.shifted(np.abs(sums[0]) * 2 * (sums[0] < 0)).assembled(comm),
        discretization.volumes * kept,
    )
    if z is not None and largest(comm, -z) > NEGATIVE * largest(comm, np.abs(z)):
        place = worst(comm, -z, discretization.state_places)[1]
        doubt(
            "unstable",
            f"This steady state is unstable: a small disturbance near {place} would grow, so under"
            " the same control the part would settle elsewhere or run away. Try another first guess"
            " or `solver.start`, bound the state to the stable branch, or solve with `time`.",
        )


def _solved(A: Matrix, definite: Matrix, load: Array) -> Array | None:
    solver, z = PETSc.KSP().create(A.comm), np.zeros(len(load))
    solver.setOptionsPrefix(PREFIX)
    solver.setOperators(A.petsc, definite.petsc)
    with petsc_options({PREFIX + key: value for key, value in OPTIONS.items()}, defaults=True):
        solver.setFromOptions()
        solver.solve(A.vector(load), A.vector(z))
    converged = solver.getConvergedReason() > 0
    solver.destroy()
    return z if converged else None
