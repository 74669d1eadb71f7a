"""The parts of a user's problem on a DOLFINx mesh, with DOLFINx's own numbering and ghosts."""

import numpy as np
import ufl
from mpi4py import MPI

# isort: split
from dolfinx import fem, mesh

import pdectl

LEFT, RIGHT_SIDE = 1, 2


def unit_square(cells=6, comm=MPI.COMM_WORLD):
    return mesh.create_unit_square(comm, cells, cells, ghost_mode=mesh.GhostMode.shared_facet)


class Square:
    """−Δy = control, y = 1 at x = 0, and a target of 1 + x; any part can be replaced."""

    def __init__(self, square=None, state=("P", 1), control=("P", 1)):
        self.mesh = square = square or unit_square()
        self.V = V = fem.functionspace(square, state)
        self.y, self.v = fem.Function(V), ufl.TestFunction(V)
        self.u = fem.Function(fem.functionspace(square, control))
        self.x = ufl.SpatialCoordinate(square)

        left = mesh.locate_entities(square, 2, lambda x: x[0] < 0.501)
        self.wall, side = (
            mesh.locate_entities_boundary(square, 1, lambda x, at=at: np.isclose(x[0], at))
            for at in (0, 1)
        )
        self.dx = ufl.Measure("dx", square, subdomain_data=mesh.meshtags(square, 2, left, LEFT))
        tags = mesh.meshtags(square, 1, side, RIGHT_SIDE)
        self.ds = ufl.Measure("ds", square, subdomain_data=tags)
        self.laplace = ufl.inner(ufl.grad(self.y), ufl.grad(self.v)) * ufl.dx

    def problem(self, supply=None, **changes):
        y, shape = self.y, self.y.ufl_shape
        miss = y - (ufl.as_vector([1 + self.x[0]] * shape[0]) if shape else 1 + self.x[0])
        dofs = fem.locate_dofs_topological(self.V, 1, self.wall)
        keywords = {
            "state": y,
            "control": self.u,
            "equation": self.laplace - (supply or ufl.inner(self.u, self.v) * ufl.dx),
            "objective": ufl.inner(miss, miss) / 2 * ufl.dx,
            "cost": 1e-2,
            "bcs": [fem.dirichletbc(np.ones(shape), dofs, self.V)],
        }
        return pdectl.Problem(**keywords | changes)
