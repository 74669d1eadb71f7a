"""Plain simulations of the two nonlinear parts: Newton's method in each backward Euler step.

    [mpirun -n N] python benchmarks/plain_nonlinear.py rail|mean_curve

CG solves each system, with the Cholesky factors of the first. Only the steps are timed.
"""

import json
import sys
import time
from pathlib import Path

import numpy as np
import ufl
from scipy.special import erf
from timing import HERE
from yardstick import COMM, FACTORS, PETSc, finest

from pdectl.algebra import as_vector

# isort: split
from dolfinx import fem
from dolfinx.fem import petsc


def rail(mesh):
    """With a film coefficient of 500, and a lumped mass: only the diagonal changes."""
    space = fem.functionspace(mesh, ("P", 1))
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    K = petsc.assemble_matrix(fem.form(27 * ufl.dot(ufl.grad(u), ufl.grad(v)) * ufl.dx))
    K.assemble()
    J, own, (state, force) = K.copy(), K.getDiagonal().array.copy(), K.createVecs()
    mass, film = (_assembled(fem.form(x)).array.copy() for x in (v * ufl.dx, 500 * v * ufl.ds))
    state.set(850)

    def heat(y):
        return 7850 * mass * (620 * y + 8000 * np.sqrt(np.pi) * erf((y - 700) / 40))

    def step(_):
        before = heat(y := state.array)

        def linearized():
            K.mult(state, force)
            force.array[:] += heat(y) - before + film * (y - 25)
            capacity = 7850 * mass * (620 + 400 * np.exp(-(((y - 700) / 40) ** 2)))
            J.setDiagonal(as_vector(COMM, own + film + capacity))
            return J, force

        return linearized

    return state, step, 120


def mean_curve(mesh, steps=300):
    """With a consistent mass, so DOLFINx assembles each system."""
    space = fem.functionspace(mesh, ("P", 1))
    y, before, v = fem.Function(space), fem.Function(space), ufl.TestFunction(space)
    t, x = fem.Constant(mesh, 0.0), ufl.SpatialCoordinate(mesh)
    exact = ufl.exp(t - t**2) * ufl.sin(x[0]) * ufl.sin(x[1])
    rest = steps * (y - before) + y**2 - (3 - 2 * t) * exact - exact**2
    row = (ufl.dot(ufl.grad(y), ufl.grad(v)) + rest * v) * ufl.dx(degree=4)
    F, slope = fem.form(row), fem.form(ufl.derivative(row, y))
    rim = fem.locate_dofs_geometrical(space, lambda x: np.sin(x[0]) * np.sin(x[1]) < 1e-9)
    walls, J = [fem.dirichletbc(0.0, rim, space)], petsc.create_matrix(slope)
    y.interpolate(lambda x: np.sin(x[0]) * np.sin(x[1]))

    def linearized():
        y.x.scatter_forward()
        J.zeroEntries()
        petsc.assemble_matrix(J, slope, walls).assemble()
        petsc.set_bc(force := _assembled(F), walls)
        return J, force

    def step(n):
        t.value, before.x.array[:] = (n + 1) / steps, y.x.array
        return linearized

    return y.x.petsc_vec, step, steps


def _assembled(form):
    vector = petsc.assemble_vector(form)
    vector.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
    return vector


def simulate(state, step, steps):
    solver, change = PETSc.KSP().create(COMM), state.duplicate()
    options = FACTORS | {"ksp_type": "cg", "ksp_rtol": 1e-4, "ksp_reuse_preconditioner": True}
    for name, value in options.items():
        PETSc.Options()[name] = value
    solver.setFromOptions()
    solver.setErrorIfNotConverged(True)
    COMM.Barrier()
    began, iterations = time.perf_counter(), 0
    for n in range(steps):
        linearized = step(n)
        J, force = linearized()
        first = force.norm()
        while force.norm() > 1e-8 * first:
            solver.setOperators(J)
            solver.solve(force, change)
            state.axpy(-1, change)
            (J, force), iterations = linearized(), iterations + solver.its
    return {"seconds": {"solve": time.perf_counter() - began}, "iterations": iterations}


if __name__ == "__main__":
    part = {"rail": rail, "mean_curve": mean_curve}[sys.argv[1]]
    summary = simulate(*part(finest(str(HERE / "parts" / f"{sys.argv[1]}.yaml")).domain.mesh))
    if COMM.rank == 0:
        Path("out").mkdir(exist_ok=True)
        Path("out/summary.json").write_text(json.dumps(summary))
