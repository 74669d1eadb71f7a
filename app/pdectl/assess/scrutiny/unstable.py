"""A stationary state of a nonlinear equation that would not last in time.

A scalar operator A of second order has only decaying modes if, and only if, A z = 1 has a positive
solution (Berestycki, Nirenberg and Varadhan, "The principal eigenvalue and maximum principle for
second-order elliptic operators in general domains"). That takes one solve, and no eigenvalue.
"""

from __future__ import annotations

import numpy as np

from pdectl.algebra import Block, Matrix
from pdectl.assess.scrutiny.places import worst
from pdectl.discrete.discretize import Discretization
from pdectl.linear.petsc.gamg import GAMG
from pdectl.linear.petsc.solver import as_operator, new_solver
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
    """Look at each scalar field that acts on no other, or that no other acts on.

    Where fields act on each other, stability depends on their capacities, which only time has.
    """
    equation, states, comm = (
        discretization.equation,
        discretization.states,
        discretization.domain.comm,
    )
    if discretization.problem.time or equation.pde.affine:
        return
    discretization.unknowns.assign(iterate.state, iterate.control)
    slope = equation.pde.by_state()
    for own in (own for _, own, _ in states.fields if len(own) == 1):
        rows = states.component == own[0]
        noise = np.random.default_rng(comm.rank).random(len(rows)) * rows
        both_ways = (
            anywhere(comm, x[~rows]) for x in (slope @ noise, slope.transposed_times(noise))
        )
        if not all(both_ways):
            _check_field(discretization, slope, rows)


def _check_field(discretization: Discretization, slope: Block, rows: Array) -> None:
    equation, comm = discretization.equation, discretization.domain.comm
    kept, sums = equation.kept & rows, (slope @ (1.0 * rows), slope.transposed_times(1.0 * rows))
    if not all(anywhere(comm, kept & (each < -1e-12 * equation.diagonal)) for each in sums):
        return  # Nothing feeds growth.
    whole = slope.assembled(comm).scaled(1.0 * kept, 1.0 * kept)
    A = Block(equation.diagonal * ~kept, whole)
    z = _solved(
        A.assembled(comm),
        A.shifted(np.abs(sums[0]) * 2 * (kept & (sums[0] < 0))).assembled(comm),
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
    solver = new_solver(A, PREFIX)
    solver.setOperators(A.petsc, definite.petsc)
    z = as_operator(solver, OPTIONS)(load)
    return z if solver.is_converged else None
