"""A bounded source under a state bound in the clamp, from Python.

[mpirun -n N] python benchmarks/parts/clamp.py FILE.msh builder|problem
"""

import sys

import ufl
from dolfinx import fem, mesh
from dolfinx.io.gmsh import read_from_msh
from mpi4py import MPI

import pdectl


def build(part):
    V, x = fem.functionspace(part, ("Lagrange", 1)), ufl.SpatialCoordinate(part)
    y, u, v = fem.Function(V), fem.Function(V), ufl.TestFunction(V)
    facets = mesh.locate_entities_boundary(part, 2, lambda x: x[2] > 0.03 - 1e-9)
    top = ufl.ds(part, subdomain_data=mesh.meshtags(part, 2, facets, 1))(1)
    conductivity = ufl.conditional(x[2] < 0.015, 40, 160)
    inside = conductivity * ufl.dot(ufl.grad(y), ufl.grad(v)) - u * v
    return pdectl.Problem(
        state=y,
        control=u,
        equation=inside * ufl.dx + 600 * (y - 20) * v * top,
        objective=(y - 120 - 300 * x[0]) ** 2 / 2 * ufl.dx,
        cost=1e-13,
        control_bounds=(0, 3e7),
        state_bounds=(None, 145),
    )


if __name__ == "__main__":
    coarse = read_from_msh(sys.argv[1], MPI.COMM_WORLD).mesh
    if sys.argv[2] == "builder":
        result = pdectl.solve(build, mesh=coarse, refine=1, verbose=False)
    else:
        coarse.topology.create_entities(1)
        result = pdectl.solve(build(mesh.refine(coarse)[0]), verbose=False)
    result.write("out")
