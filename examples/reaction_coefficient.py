"""Find the coefficient c in -Δy + c y = 50 from measurements of y, given that 1 ≤ c ≤ 8.

mpirun -n 2 python reaction_coefficient.py
"""

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem
from mpi4py import MPI

import pdectl

LOWER, UPPER = 1.0, 8.0


def true_coefficient(x):
    bump = 12 * np.exp(-12 * ((x[0] - 0.6) ** 2 + (x[1] - 0.4) ** 2))
    return np.clip(bump, LOWER, UPPER)


def equation(y, c, v):
    return (ufl.dot(ufl.grad(y), ufl.grad(v)) + c * y * v - 50 * v) * ufl.dx


def measure(c):
    """Stands in for an experiment."""
    V = c.function_space
    a, L = ufl.system(equation(ufl.TrialFunction(V), c, ufl.TestFunction(V)))
    options = {"ksp_type": "preonly", "pc_type": "lu", "ksp_error_if_not_converged": True}
    return LinearProblem(a, L, petsc_options_prefix="measure_", petsc_options=options).solve()


def recover(cells):
    """The result, and its coefficient's relative error in L²."""
    square = mesh.create_unit_square(MPI.COMM_WORLD, cells, cells)
    V = fem.functionspace(square, ("Lagrange", 1))
    y, c, truth = fem.Function(V), fem.Function(V), fem.Function(V)
    truth.interpolate(true_coefficient)
    data = measure(truth)

    y.x.array[:], c.x.array[:] = data.x.array, 4.0  # the first guess
    problem = pdectl.Problem(
        state=y,
        control=c,
        equation=equation(y, c, ufl.TestFunction(V)),
        objective=(y - data) ** 2 / 2 * ufl.dx,
        cost=1e-6,
        control_bounds=(LOWER, UPPER),
    )
    result = pdectl.solve(problem)
    error, size = (
        square.comm.allreduce(fem.assemble_scalar(fem.form(field**2 * ufl.dx)))
        for field in (result.control - truth, truth)
    )
    return result, np.sqrt(error / size)


if __name__ == "__main__":
    result, error = recover(48)
    result.write("results/reaction_coefficient")
    if MPI.COMM_WORLD.rank == 0:
        print(f"the coefficient is recovered to {error:.1%}")
