"""The heat sink of benchmarks/parts/heat_sink.yaml in DOLFINx-Adjoint, with MUMPS and NLopt's MMA.

python heat_sink_with_dolfinx_adjoint.py SECONDS

It prints the seconds and the objective whenever the last stage has gained a per cent.
"""

import sys
import time

import h5py  # noqa: F401  # Its HDF5 must be loaded before dolfinx.fem.petsc makes another global.

# isort: split
import dolfinx
import dolfinx_adjoint
import nlopt
import numpy as np
import pyadjoint
import ufl
from mpi4py import MPI
from with_dolfinx_adjoint import DIRECT

CELLS, SHARE, POWERS, ROUGHLY = 250, 0.4, (1, 2, 3, 5), 20
"""The last is how many evaluations each earlier stage gets."""


def reduced(a, power):
    pyadjoint.set_working_tape(pyadjoint.Tape())
    space = a.function_space
    y, trial, test = (
        dolfinx_adjoint.Function(space),
        ufl.TrialFunction(space),
        ufl.TestFunction(space),
    )
    cold = dolfinx.fem.locate_dofs_geometrical(space, lambda x: (x[0] < 1e-9) | (x[1] > 1 - 1e-9))
    equation = dolfinx_adjoint.LinearProblem(
        (1e-3 + 0.999 * a**power) * ufl.dot(ufl.grad(trial), ufl.grad(test)) * ufl.dx,
        0.01 * test * ufl.dx,
        u=y,
        bcs=[dolfinx.fem.dirichletbc(0.0, cold, space)],
        petsc_options=DIRECT,
        adjoint_petsc_options=DIRECT,
    )
    equation.solve()
    density = 0.01 * y + 1e-8 * ufl.dot(ufl.grad(a), ufl.grad(a))
    value = dolfinx_adjoint.assemble_scalar(density * ufl.dx)
    functional = pyadjoint.ReducedFunctional(value, pyadjoint.Control(a))
    functional.equation = equation  # The tape would build it anew, were it freed.
    return functional


def main(seconds):
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_SELF, CELLS, CELLS)
    a = dolfinx_adjoint.Function(dolfinx.fem.functionspace(mesh, ("P", 1)))
    a.x.array[:] = SHARE
    weights = dolfinx.fem.form(ufl.TestFunction(a.function_space) * ufl.dx)
    weights, size = np.array(dolfinx.fem.assemble_vector(weights).array), len(a.x.array)
    spent, best = 0.0, [np.inf, np.inf]

    def objective(x, gradient):
        a.x.array[:] = x
        value = float(functional(a))
        gradient[:] = 1e4 * size * functional.derivative().x.array
        if power == POWERS[-1] and weights @ x < SHARE * 1.0001:
            best[0] = min(best[0], value)
            if value < 0.99 * best[1]:
                best[1] = value
                print(f"{spent + time.perf_counter() - began:.0f} s  {value:.5g}", flush=True)
        return 1e4 * size * value

    def budget(x, gradient):
        gradient[:] = size * weights
        return size * (weights @ x - SHARE)

    for power in POWERS:
        functional, began = reduced(a, power), time.perf_counter()
        mma = nlopt.opt(nlopt.LD_MMA, size)
        mma.set_min_objective(objective)
        mma.add_inequality_constraint(budget, 1e-5 * size)
        mma.set_lower_bounds(0.0)
        mma.set_upper_bounds(1.0)
        mma.set_maxeval(0 if power == POWERS[-1] else ROUGHLY)
        mma.set_maxtime(max(seconds - spent, 1))
        a.x.array[:] = mma.optimize(np.array(a.x.array))
        spent += time.perf_counter() - began
    print(f"{spent:.0f} s  {best[0]:.5g}  after {mma.get_numevals()} evaluations in the last stage")


if __name__ == "__main__":
    main(float(sys.argv[1]))
