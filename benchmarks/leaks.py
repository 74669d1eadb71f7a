"""Many solves in one process: resident memory, and how many MPI communicators are still free.

[mpirun -n N] python benchmarks/leaks.py [SOLVES]
"""

import os
import resource
import sys
from contextlib import suppress
from pathlib import Path

import ufl
from mpi4py import MPI

# isort: split
from dolfinx import fem, mesh

import pdectl

CONFIG = {
    "mesh": {"box": {"min": [0, 0], "max": [1, 1], "cells": 24}},
    "boundary_conditions": [{"where": "boundary", "dirichlet": 0}],
    "objective": {"target": 1},
    "control": {"cost": 1e-3, "upper": 10},
}


def build(square):
    V = fem.functionspace(square, ("Lagrange", 1))
    y, u, v = fem.Function(V), fem.Function(V), ufl.TestFunction(V)
    equation = (ufl.dot(ufl.grad(y), ufl.grad(v)) + (y + y**3 - u) * v) * ufl.dx
    objective = (y - 1) ** 2 * ufl.dx
    return pdectl.Problem(state=y, control=u, equation=equation, objective=objective, cost=1)


def solve(number):
    """A config and a builder in turn, with each linear solver in turn."""
    linear = ("multigrid", "fieldsplit", "direct")[number % 3]
    if number % 2:
        pdectl.solve(CONFIG, linear=linear)
    else:
        coarse = mesh.create_unit_square(MPI.COMM_WORLD, 10, 10)
        pdectl.solve(build, mesh=coarse, refine=1, linear=linear)


def resident_mebibytes():
    if sys.platform == "darwin":  # It has no /proc, and counts the peak in bytes.
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    pages = int(Path("/proc/self/statm").read_text().split()[1])
    return pages * os.sysconf("SC_PAGE_SIZE") / 2**20


def free_communicators(most=4096):
    """MPICH has 2048 in all."""
    taken = []
    with suppress(MPI.Exception):
        while len(taken) < most:
            taken.append(MPI.COMM_SELF.Dup())
    for comm in taken:
        comm.Free()
    return len(taken)


if __name__ == "__main__":
    solves = int(sys.argv[1]) if sys.argv[1:] else 200
    for done in range(1, solves + 1):
        solve(done)
        if done % 24 == 0 or done == solves:
            memory, free = resident_mebibytes(), free_communicators()
            if MPI.COMM_WORLD.rank == 0:
                print(f"{done:4} solves  {memory:6.1f} MiB  {free} communicators free", flush=True)
