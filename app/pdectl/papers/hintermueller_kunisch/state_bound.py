"""Hintermüller and Kunisch's problem 1, and their stopping rule: all residuals below 0.1 h².

It is written in UFL because their nested grids begin below the coarsest level of a config's box.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import create_unit_square
from mpi4py import MPI

from pdectl.algebra import per_weight
from pdectl.api import solve
from pdectl.config import solver_settings
from pdectl.driver.levels import UflHierarchy
from pdectl.linear.auto import Auto
from pdectl.linear.system import Layout
from pdectl.methods.certificates.optimality import Point
from pdectl.methods.run import Method, Run
from pdectl.papers.reproduce.ladder import climb
from pdectl.problem import Problem
from pdectl.runtime.parallel import total

COARSEST = 4
MOST_STEPS = 1000


class Effort(NamedTuple):
    iterations: int
    stages: int
    """The values of γ."""
    seconds: float


@dataclass(eq=False)
class MeshAccuracy(Run):
    """For an upper state bound and no others."""

    h: float = 0.0
    by_gap: bool = False
    """Whether complementarity is measured by Σ |λ slack|, or else by min(λ, slack) in L²."""
    met: bool = False
    """It stays met: the cleaning of an interior point, which the paper lacks, is not judged."""

    def accepts(self, point: Point) -> bool:
        program, multiplier = point.program, point.iterate.multiplier
        weights, slack = program.weights, program.bounds.upper - point.values
        equations = (
            point.linear.residual,
            point.state_gradient(multiplier),
            point.control_gradient(program, multiplier),
        )
        # As in step 2 of the paper's PDIP: h times the Euclidean norm of the integrated equations.
        worst = self.h * max(total(point.comm, r**2) for r in equations) ** 0.5
        sign = 0.0 if self.by_gap else per_weight(multiplier, weights)
        worst = max(worst, total(point.comm, weights * np.minimum(sign, slack) ** 2) ** 0.5)
        if self.by_gap:
            held = multiplier != 0
            worst = max(worst, total(point.comm, np.abs(multiplier[held] * slack[held])))
        self.met = self.met or worst <= 0.1 * self.h**2
        return self.met


def problem_1(mesh: Any, bowl: float = 0.0, **regularisation: Any) -> Problem:
    """``bowl`` makes the bound convex. The control is negative on it, so a small ε makes room."""
    space = fem.functionspace(mesh, ("Lagrange", 1))
    state, control, target, bound = (fem.Function(space) for _ in range(4))
    x, y, _ = space.tabulate_dof_coordinates().T
    target.x.array[:] = 10 * (np.sin(2 * np.pi * x) + y)
    bound.x.array[:] = 0.01 + bowl * ((x - 0.5) ** 2 + (y - 0.5) ** 2)
    walls = np.flatnonzero(np.isclose(x * (1 - x) * y * (1 - y), 0, atol=1e-12)).astype(np.int32)
    test = ufl.TestFunction(space)
    return Problem(
        state=state,
        control=control,
        equation=ufl.inner(ufl.grad(state), ufl.grad(test)) * ufl.dx - control * test * ufl.dx,
        objective=(state - target) ** 2 / 2 * ufl.dx,
        cost=0.1,
        bcs=[fem.dirichletbc(0.0, walls, space)],
        state_bounds=(None, bound),
        **regularisation,
    )


def optimal_value(cells: int, **variation: float) -> float:
    """Of ``problem_1``, with the penalty if it has one."""
    mesh = create_unit_square(MPI.COMM_WORLD, cells, cells)
    result = solve(problem_1(mesh, **variation), method="active-set")
    return float(sum(result.summary["terms"].values()))


def solve_to_mesh_accuracy(method: Method, meshes: Sequence[int], by_gap: bool) -> list[Effort]:
    """``meshes`` has the cells per axis. Each doubles the one before, and starts from it."""
    coarsest = create_unit_square(MPI.COMM_WORLD, COARSEST, COARSEST)
    hierarchy = UflHierarchy(problem_1, coarsest, (meshes[-1] // COARSEST).bit_length() - 1)
    settings, sizes = solver_settings(), iter(meshes)

    def make_run(layout: Layout) -> Run:
        goal = settings.tolerance, settings.feasibility
        return MeshAccuracy(Auto(layout), *goal, MOST_STEPS, h=1 / next(sizes), by_gap=by_gap)

    solved = climb(hierarchy, len(meshes), method, make_run)
    return [Effort(len(run.history), len(run.path), seconds) for run, _, seconds in solved]
