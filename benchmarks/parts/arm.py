"""The least pressure under a clamped steel arm that keeps its loaded tip from sagging by 0.3 mm.

[mpirun -n N] python benchmarks/parts/arm.py REFINEMENTS
"""

import sys
from pathlib import Path

import gmsh
import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.io.gmsh import model_to_mesh
from mpi4py import MPI

import pdectl

SHEAR, LAME = 80.77e9, 121.15e9
PAD, TIP = 1, 2


def coarse_mesh():
    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.open(str(Path(__file__).with_suffix(".geo")))
    gmsh.model.mesh.generate(3)
    return model_to_mesh(gmsh.model, MPI.COMM_WORLD, 0).mesh


def build(arm):
    def facets(where):
        return mesh.locate_entities_boundary(arm, 2, where)

    def measure(where, tag):
        return ufl.Measure("ds", arm, subdomain_data=mesh.meshtags(arm, 2, facets(where), tag))(tag)

    pad = measure(lambda x: np.isclose(x[2], 0) & (x[0] > 0.1) & (x[0] < 0.2), PAD)
    tip = measure(lambda x: np.isclose(x[2], 0.012) & (x[0] > 0.26), TIP)
    V = fem.functionspace(arm, ("Lagrange", 1, (3,)))
    root = fem.locate_dofs_topological(V, 2, facets(lambda x: np.isclose(x[0], 0)))
    u, v = fem.Function(V), ufl.TestFunction(V)
    pressure = fem.Function(fem.functionspace(arm, ("Lagrange", 1)))
    stress = 2 * SHEAR * ufl.sym(ufl.grad(u)) + LAME * ufl.div(u) * ufl.Identity(3)
    return pdectl.Problem(
        state=u,
        control=pressure,
        equation=ufl.inner(stress, ufl.grad(v)) * ufl.dx - pressure * v[2] * pad + 2e5 * v[2] * tip,
        objective=1e-6 * ufl.dot(u, u) / 2 * ufl.dx,
        cost=1e-8,
        bcs=[fem.dirichletbc(np.zeros(3), root, V)],
        control_bounds=(0, 1e6),
        state_bounds=([None, None, -3e-4], None),
    )


if __name__ == "__main__":
    pdectl.solve(build, mesh=coarse_mesh(), refine=int(sys.argv[1])).write("out")
