"""A bounded volume force is to stir a viscous fluid in a closed box into a given vortex.

mpirun -n 2 python stokes_force.py [REFINEMENTS]
"""

import sys

import numpy as np
import ufl
from basix.ufl import element, mixed_element
from dolfinx import fem, mesh
from mpi4py import MPI

import pdectl


def vortex(x):
    """10 (f(x) f′(y), −f′(x) f(y)), with f(s) = (1 − cos 0.8πs)(1 − s)²."""
    wave, rest = 0.8 * np.pi * x, 1 - x
    f = (1 - np.cos(wave)) * rest**2
    slope = 0.8 * np.pi * np.sin(wave) * rest**2 - 2 * (1 - np.cos(wave)) * rest
    fading = np.sin(np.pi * x[2]) if len(x) == 3 else 1
    return 10 * fading * np.array([f[0] * slope[1], -slope[0] * f[1], 0 * x[0]][: len(x)])


def build(box, cost=1e-5, limit=20.0, viscosity=1.0, inertia=False):
    dim, cell = box.geometry.dim, box.basix_cell()
    quadratic = element("Lagrange", cell, 2, shape=(dim,))
    W = fem.functionspace(box, mixed_element([quadratic, element("Lagrange", cell, 1)]))
    V = fem.functionspace(box, quadratic)
    flow, force, target = fem.Function(W), fem.Function(V), fem.Function(V)
    target.interpolate(lambda x: vortex(x[:dim]))
    (v, p), (w, q) = ufl.split(flow), ufl.TestFunctions(W)
    stress = fem.Constant(box, viscosity) * ufl.grad(v) - p * ufl.Identity(dim)
    equation = (ufl.inner(stress, ufl.grad(w)) - q * ufl.div(v) - ufl.dot(force, w)) * ufl.dx
    if inertia:
        equation += ufl.dot(ufl.grad(v) * v, w) * ufl.dx
    walls = mesh.locate_entities_boundary(box, dim - 1, lambda x: np.full(x.shape[1], True))
    on_walls = fem.locate_dofs_topological((W.sub(0), V), dim - 1, walls)
    return pdectl.Problem(
        state=flow,
        fields=("velocity", "pressure"),
        control=force,
        equation=equation,
        objective=ufl.dot(v - target, v - target) / 2 * ufl.dx,
        cost=cost,
        bcs=[fem.dirichletbc(fem.Function(V), on_walls, W.sub(0))],
        control_bounds=(-limit, limit),
    )


def solve(refine):
    coarse = mesh.create_unit_square(MPI.COMM_WORLD, 8, 8)
    return pdectl.solve(build, mesh=coarse, refine=refine, linear="multigrid")


if __name__ == "__main__":
    result = solve(int(sys.argv[1]) if sys.argv[1:] else 2)
    result.write("results/stokes_force")
    if MPI.COMM_WORLD.rank == 0:
        print(f"objective {result.objective:.6g}")
        print(f"{result.summary['active']['control']:.0%} of the force is at a bound")
        for level in result.summary["levels"]:
            print("{nodes} nodes: {steps} steps, {linear_iterations} iterations".format(**level))
