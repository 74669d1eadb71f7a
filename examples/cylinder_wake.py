"""Bounded blowing and suction on a cylinder are to close its wake, at a Reynolds number of 30.

mpirun -n 2 python cylinder_wake.py [REFINEMENTS]
"""

import sys

import basix
import numpy as np
import ufl
from basix.ufl import element, mixed_element
from dolfinx import fem, mesh
from mpi4py import MPI

import pdectl

VISCOSITY = 1 / 30  # The diameter and the stream's speed are 1.
FASTEST = 0.6  # of each component on the cylinder
INLET, OUTLET, SIDE = -2.5, 5.0, 2.5


def channel(rings=6):
    """Curved quadrilaterals, along rays from the cylinder to the channel's walls."""
    corners = np.array(
        [OUTLET - 1j * SIDE, OUTLET + 1j * SIDE, INLET + 1j * SIDE, INLET - 1j * SIDE]
    )
    ends = np.interp(np.arange(48), [0, 12, 24, 36, 48], [*corners, corners[0]])
    starts = 0.5 * ends / abs(ends)
    grading = np.interp(
        np.arange(2 * rings + 1) / 2, range(rings + 1), 1.5 ** np.arange(rings + 1) - 1
    )
    nodes = (starts + np.outer(grading / grading[-1], ends - starts)).ravel()
    shape = element("Lagrange", basix.CellType.quadrilateral, 2, shape=(2,))
    out, around = np.rint(2 * shape.basix_element.points.T).astype(int)
    ring, ray = 2 * np.indices((rings, 24)).reshape(2, -1, 1)
    mine = slice(None if MPI.COMM_WORLD.rank == 0 else 0)
    cells, points = (
        48 * (ring + out) + (ray + around) % 48,
        np.column_stack([nodes.real, nodes.imag]),
    )
    return mesh.create_mesh(MPI.COMM_WORLD, cells[mine], shape, points[mine])


def build(domain):
    def facets(where):
        return mesh.locate_entities_boundary(domain, 1, where)

    quadratic = element("Lagrange", domain.basix_cell(), 2, shape=(2,))
    W = fem.functionspace(
        domain, mixed_element([quadratic, element("Lagrange", domain.basix_cell(), 1)])
    )
    V = fem.functionspace(domain, quadratic)
    flow, jets, stream = fem.Function(W), fem.Function(V), fem.Function(V)
    stream.x.array[::2] = 1
    flow.sub(0).interpolate(stream)
    (v, p), (w, q) = ufl.split(flow), ufl.TestFunctions(W)
    stress = VISCOSITY * ufl.grad(v) - p * ufl.Identity(2)
    outer = facets(lambda x: np.isclose(x[0], INLET) | np.isclose(abs(x[1]), SIDE))
    cylinder = mesh.meshtags(domain, 1, facets(lambda x: np.hypot(x[0], x[1]) < 1), 1)
    behind = ufl.conditional(ufl.gt(ufl.SpatialCoordinate(domain)[0], 0.5), 1.0, 0.0)
    return pdectl.Problem(
        state=flow,
        fields=("velocity", "pressure"),
        control=pdectl.Control(
            jets,
            cost=0.5,
            smoothness=0.02,
            bounds=(-FASTEST, FASTEST),
            measure=ufl.Measure("ds", domain, subdomain_data=cylinder)(1),
            dirichlet={"velocity": jets},
        ),
        equation=(ufl.inner(stress, ufl.grad(w)) + ufl.dot(ufl.grad(v) * v, w) - q * ufl.div(v))
        * ufl.dx,
        objective=behind * ufl.dot(v - stream, v - stream) / 2 * ufl.dx,
        bcs=[
            fem.dirichletbc(stream, fem.locate_dofs_topological((W.sub(0), V), 1, outer), W.sub(0))
        ],
    )


def solve(refine, **solver):
    return pdectl.solve(build, mesh=channel(), refine=refine, **solver)


if __name__ == "__main__":
    result = solve(int(sys.argv[1]) if sys.argv[1:] else 1)
    result.write("results/cylinder_wake")
    if MPI.COMM_WORLD.rank == 0:
        print(f"objective {result.objective:.6g}, by {result.summary['linear']}")
        for level in result.summary["levels"]:
            print("{nodes} nodes: {steps} steps, {linear_iterations} iterations".format(**level))
