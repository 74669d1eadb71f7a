"""One solve with a problem's own state matrix: CG and GAMG to 1e-8, with the set-up.

[mpirun -n N] python benchmarks/yardstick.py CONFIG | SCRIPT REFINEMENTS

GAMG has PETSc's defaults, and the rigid-body modes of a vector state. Where the matrix is not
symmetric, GMRES stands in for CG. Where convection dominates, GAMG fails and MUMPS stands in.
In time it is one simulation, which keeps its preconditioner and starts each step from the last; or,
if that is faster, its Cholesky factors. The load is that of a control of ones. Only the solves are
timed.
"""

import json
import runpy
import sys
import time
from pathlib import Path

import numpy as np
from mpi4py import MPI

from pdectl import config
from pdectl.algebra import Block, as_vector
from pdectl.driver.config_levels import ConfigHierarchy
from pdectl.driver.levels import UflHierarchy
from pdectl.linear.multigrid.coarsening import upwinded
from pdectl.linear.petsc.gamg import with_near_kernel

# isort: split
from petsc4py import PETSc

COMM = MPI.COMM_WORLD
FACTORS = {"ksp_type": "preonly", "pc_type": "redundant", "redundant_pc_type": "cholesky"}
FACTORS["redundant_pc_factor_mat_ordering_type"] = "nd"
FACTORED = 20_000
"""Up to this many rows, factors are tried."""


def finest(path, refinements=0):
    if not path.endswith(".py"):
        return ConfigHierarchy(config.load(path), COMM, lambda note: None).finest
    script = runpy.run_path(path)
    return UflHierarchy(script["build"], script["coarse_mesh"](), int(refinements)).finest


def one_step(discretization):
    """The matrix, what multiplies the state before, and the load. In time, of backward Euler."""
    guess, steps = discretization.program.guess, discretization.steps
    linear = discretization.program.model.linearize(guess.state, guess.control)
    A, load = linear.A, (linear.B @ np.ones(linear.B.columns))[::steps]
    past = Block(np.zeros(len(load)))
    if discretization.problem.time:
        stiffness, capacity = A.matrix.terms
        past = capacity.blocks.at(0)
        A = stiffness.blocks.at(0).scaled(stiffness.inner.weight(0)[0]) + past
    return A.assembled(COMM), past, load


def simulate(discretization):
    A, past, load = one_step(discretization)
    layout = discretization.layout([])
    options = {"ksp_type": "cg" if A.symmetric else "gmres", "ksp_rtol": 1e-8, "pc_type": "gamg"}
    options["mg_levels_ksp_chebyshev_esteig"] = "0,0.1,0,1.25"  # 1.1 is too low on graded meshes
    if discretization.problem.stream is not None and upwinded(A) is not A:
        options |= {"pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
    A = with_near_kernel(A, layout.near_kernel, layout.components)
    tries = [options]
    if discretization.problem.time and A.symmetric and A.petsc.getSize()[0] <= FACTORED:
        tries.append(FACTORS)
    runs = (timed(A, past, load, discretization.steps, each) for each in tries)
    return min(runs, key=lambda summary: summary["seconds"]["solve"])


def timed(A, past, load, steps, options):
    state = np.zeros(len(load))
    COMM.Barrier()
    began, iterations = time.perf_counter(), 0
    solver = PETSc.KSP().create(COMM)
    solver.setOperators(A.petsc)
    for name, value in options.items():
        PETSc.Options()[name] = value
    solver.setFromOptions()
    solver.setInitialGuessNonzero(options is not FACTORS)
    solver.setErrorIfNotConverged(True)
    for _ in range(steps):
        solver.solve(as_vector(COMM, load + past @ state), as_vector(COMM, state))
        iterations += solver.its
    return {"seconds": {"solve": time.perf_counter() - began}, "iterations": iterations}


if __name__ == "__main__":
    summary = simulate(finest(*sys.argv[1:]))
    if COMM.rank == 0:
        Path("out").mkdir(exist_ok=True)
        Path("out/summary.json").write_text(json.dumps(summary))
