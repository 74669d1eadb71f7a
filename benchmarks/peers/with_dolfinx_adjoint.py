"""The peers' problems in DOLFINx-Adjoint, with a direct solver and SciPy's L-BFGS-B.

python with_dolfinx_adjoint.py control|state CELLS L-BFGS-B
"""

import time

import h5py  # noqa: F401  # Its HDF5 must be loaded before dolfinx.fem.petsc makes another global.

# isort: split
import dolfinx
import dolfinx_adjoint
import numpy as np
import pyadjoint
import ufl
from mpi4py import MPI
from problems import BOUNDS, CAP, COSTS, GAMMAS, main, target

DIRECT = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
STOPS = {"ftol": 1e-8, "gtol": 0, "maxiter": 2000}
"""Newton-CG takes no bounds, and with the penalty it is slower and stops further off."""


def reduced(kind, control, gamma):
    """Times the number of nodes, which gives SciPy the gradient in L²."""
    pyadjoint.set_working_tape(pyadjoint.Tape())
    space, mesh = control.function_space, control.function_space.mesh
    lumped = ufl.dx(mesh, metadata={"quadrature_rule": "vertex", "quadrature_degree": 1})
    y, wanted = dolfinx_adjoint.Function(space), dolfinx_adjoint.Function(space)
    wanted.x.array[:] = target(*space.tabulate_dof_coordinates().T[:2])
    mesh.topology.create_connectivity(1, 2)
    outer = dolfinx.mesh.exterior_facet_indices(mesh.topology)
    walls = dolfinx.fem.dirichletbc(
        0.0, dolfinx.fem.locate_dofs_topological(space, 1, outer), space
    )
    trial, test = ufl.TrialFunction(space), ufl.TestFunction(space)
    equation = dolfinx_adjoint.LinearProblem(
        ufl.dot(ufl.grad(trial), ufl.grad(test)) * ufl.dx,
        control * test * lumped,
        u=y,
        bcs=[walls],
        petsc_options=DIRECT,
        adjoint_petsc_options=DIRECT,
    )
    equation.solve()
    density = (y - wanted) ** 2 + COSTS[kind] * control**2 + gamma * ufl.max_value(y - CAP, 0) ** 2
    value = dolfinx_adjoint.assemble_scalar(density / 2 * lumped)
    functional = pyadjoint.ReducedFunctional(len(y.x.array) * value, pyadjoint.Control(control))
    functional.equation = equation  # The tape would build it anew, were it freed.
    return functional


def solve(kind, cells, method):
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_SELF, cells, cells)
    control = dolfinx_adjoint.Function(dolfinx.fem.functionspace(mesh, ("P", 1)))
    bounds, seconds = {"bounds": BOUNDS} if kind == "control" else {}, 0.0
    for gamma in GAMMAS if kind == "state" else (0.0,):
        functional, began = reduced(kind, control, gamma), time.perf_counter()
        found = pyadjoint.minimize(functional, method, options=STOPS, **bounds)
        seconds += time.perf_counter() - began
        control.x.array[:] = np.array(found.x.array)
    return {"seconds": {"solve": seconds}, "value": functional(control) / len(control.x.array)}


if __name__ == "__main__":
    main(solve)
