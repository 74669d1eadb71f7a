"""Diffusion that depends on the state, with data made so that the optimum is known.

mpirun -n 2 python quasilinear.py
"""

import numpy as np
import ufl
from dolfinx import fem, mesh
from mpi4py import MPI

import pdectl

COST = 1e-2


def conductivity(y):
    return 1 + y**2


def optimum(square):
    """State and control. The adjoint is COST times the control."""
    x = ufl.SpatialCoordinate(square) * np.pi
    return ufl.sin(x[0]) * ufl.sin(x[1]), 10 * ufl.sin(2 * x[0]) * ufl.sin(x[1])


def build(square):
    best_y, best_u = optimum(square)
    source = -ufl.div(conductivity(best_y) * ufl.grad(best_y)) - best_u
    target = best_y - conductivity(best_y) * ufl.div(ufl.grad(COST * best_u))

    V = fem.functionspace(square, ("Lagrange", 1))
    y, u, v = fem.Function(V), fem.Function(V), ufl.TestFunction(V)
    wall = mesh.locate_entities_boundary(square, 1, lambda x: np.full(x.shape[1], True))
    return pdectl.Problem(
        state=y,
        control=u,
        equation=(conductivity(y) * ufl.dot(ufl.grad(y), ufl.grad(v)) - (source + u) * v) * ufl.dx,
        objective=(y - target) ** 2 / 2 * ufl.dx,
        cost=COST,
        bcs=[fem.dirichletbc(0.0, fem.locate_dofs_topological(V, 1, wall), V)],
    )


def errors(refine):
    """Of the state and the control, in L²."""
    coarse = mesh.create_unit_square(MPI.COMM_WORLD, 8, 8)
    result = pdectl.solve(build, mesh=coarse, refine=refine)
    square = result.state.function_space.mesh
    squares = [
        fem.assemble_scalar(fem.form((found - best) ** 2 * ufl.dx(degree=4)))
        for found, best in zip((result.state, result.control), optimum(square), strict=True)
    ]
    return np.sqrt(square.comm.allreduce(np.array(squares)))


if __name__ == "__main__":
    for refine in (1, 2, 3):
        state, control = errors(refine)
        if MPI.COMM_WORLD.rank == 0:
            print(f"h = 1/{8 * 2**refine}: errors {state:.3e} (state) and {control:.3e} (control)")
