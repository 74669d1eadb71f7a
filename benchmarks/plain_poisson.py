"""One forward solve in plain DOLFINx: Poisson's equation, CG with GAMG to 1e-8, and XDMF.

[mpirun -n N] python benchmarks/plain_poisson.py square|cube|FILE.msh CELLS|REFINEMENTS
"""

import sys
from contextlib import suppress

with suppress(ImportError):
    import dolfinx_solver  # noqa: F401

import ufl
from dolfinx import fem, io, mesh
from dolfinx.fem.petsc import LinearProblem
from mpi4py import MPI

shape, size, comm = sys.argv[1], int(sys.argv[2]), MPI.COMM_WORLD
if shape == "square":
    domain = mesh.create_unit_square(comm, size, size)
elif shape == "cube":
    domain = mesh.create_unit_cube(comm, size, size, size)
else:
    from dolfinx.io import gmsh

    domain = gmsh.read_from_msh(shape, comm).mesh
    for _ in range(size):
        for dim in range(1, domain.topology.dim):
            domain.topology.create_entities(dim)
        domain = mesh.uniform_refine(domain)

dim = domain.topology.dim
space = fem.functionspace(domain, ("Lagrange", 1))
domain.topology.create_connectivity(dim - 1, dim)
walls = fem.locate_dofs_topological(space, dim - 1, mesh.exterior_facet_indices(domain.topology))
u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
state = LinearProblem(
    ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx,
    v * ufl.dx,
    bcs=[fem.dirichletbc(0.0, walls, space)],
    petsc_options_prefix="forward_",
    petsc_options={
        "ksp_type": "cg",
        "pc_type": "gamg",
        "ksp_rtol": 1e-8,
        "ksp_error_if_not_converged": True,
    },
).solve()
with io.XDMFFile(comm, "state.xdmf", "w") as file:
    file.write_mesh(domain)
    file.write_function(state)
