"""One simulation in plain DOLFINx: the heat equation by backward Euler, and an XDMF series.

[mpirun -n N] python benchmarks/plain_heat.py DIMENSION CELLS STEPS

The matrices are assembled once. Each step is solved by Cholesky in 2D, and by CG with GAMG in 3D.
"""

import sys
from contextlib import suppress

with suppress(ImportError):
    import dolfinx_solver  # noqa: F401

import numpy as np
import ufl
from dolfinx import fem, io, mesh
from dolfinx.fem.petsc import assemble_matrix
from mpi4py import MPI
from petsc4py import PETSc

(dim, cells, steps), comm = map(int, sys.argv[1:]), MPI.COMM_WORLD
create = mesh.create_unit_square if dim == 2 else mesh.create_unit_cube
domain, dt = create(comm, *[cells] * dim), 0.5 / steps
space = fem.functionspace(domain, ("Lagrange", 1))
domain.topology.create_connectivity(dim - 1, dim)
walls = fem.locate_dofs_topological(space, dim - 1, mesh.exterior_facet_indices(domain.topology))
cold = fem.dirichletbc(0.0, walls, space)

u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
stiffness = fem.Constant(domain, dt) * ufl.inner(ufl.grad(u), ufl.grad(v))
A = assemble_matrix(fem.form((u * v + stiffness) * ufl.dx), bcs=[cold])
M = assemble_matrix(fem.form(u * v * ufl.dx))
A.assemble()
M.assemble()
solver = PETSc.KSP().create(comm)
solver.setOperators(A)
solver.setErrorIfNotConverged(True)
if dim == 2:
    solver.setType("preonly")
    solver.pc.setType("cholesky")
    solver.pc.setFactorSolverType("mumps")
else:
    solver.setType("cg")
    solver.pc.setType("gamg")
    solver.setTolerances(rtol=1e-8)
    solver.setInitialGuessNonzero(True)

state, supply, load = (fem.Function(space) for _ in range(3))
points = space.tabulate_dof_coordinates()[:, :dim]
with io.XDMFFile(comm, "state.xdmf", "w") as file:
    file.write_mesh(domain)
    file.write_function(state, 0.0)
    for t in dt * np.arange(1, steps + 1):
        distance = np.sum((points - [0.25 + t, 0.5, 0.5][:dim]) ** 2, axis=1)
        supply.x.array[:] = state.x.array + dt * 60 * np.exp(-30 * distance)
        M.mult(supply.x.petsc_vec, load.x.petsc_vec)
        cold.set(load.x.array)
        solver.solve(load.x.petsc_vec, state.x.petsc_vec)
        state.x.scatter_forward()
        file.write_function(state, t)
