"""A traction on its free surface is to bend a clamped block, but a rigid obstacle is in the way.

mpirun -n 2 python elastic_obstacle.py [REFINEMENTS]
"""

import sys

import numpy as np
import ufl
from dolfinx import fem, mesh
from mpi4py import MPI

import pdectl

SHEAR, LAME = 1.0, 1.5
GAP = 0.06  # between the block's underside and the obstacle
UNDERSIDE = 1


def stress(displacement):
    strain = ufl.sym(ufl.grad(displacement))
    return 2 * SHEAR * strain + LAME * ufl.tr(strain) * ufl.Identity(3)


def build(block):
    def face(axis, at):
        return mesh.locate_entities_boundary(block, 2, lambda x: np.isclose(x[axis], at))

    ds = ufl.Measure("ds", block, subdomain_data=mesh.meshtags(block, 2, face(2, 0.0), UNDERSIDE))
    V = fem.functionspace(block, ("Lagrange", 1, (3,)))
    displacement, traction, v = fem.Function(V), fem.Function(V), ufl.TestFunction(V)
    clamp = fem.dirichletbc(np.zeros(3), fem.locate_dofs_topological(V, 2, face(0, 0.0)), V)
    x = ufl.SpatialCoordinate(block)
    miss = displacement - ufl.as_vector([0, 0, -0.025 * x[0] ** 2])
    work = ufl.inner(stress(displacement), ufl.grad(v)) * ufl.dx
    return pdectl.Problem(
        state=displacement,
        control=traction,
        equation=work - ufl.dot(traction, v) * ds,
        objective=ufl.dot(miss, miss) / 2 * ufl.dx,
        cost=1e-2,
        bcs=[clamp],
        state_bounds=([None, None, -GAP], None),
        state_measure=ds(UNDERSIDE),
    )


def solve(refine):
    coarse = mesh.create_box(MPI.COMM_WORLD, [[0, 0, 0], [2, 1, 1]], [4, 2, 2])
    return pdectl.solve(build, mesh=coarse, refine=refine, linear="multigrid")


if __name__ == "__main__":
    result = solve(int(sys.argv[1]) if sys.argv[1:] else 2)
    result.write("results/elastic_obstacle")
    if MPI.COMM_WORLD.rank == 0:
        print(f"objective {result.objective:.6g}")
        print(f"{result.summary['active']['state']:.0%} of the underside touches the obstacle")
        for level in result.summary["levels"]:
            print("{nodes} nodes: {steps} steps, {linear_iterations} iterations".format(**level))
