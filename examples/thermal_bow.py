"""Heat the underside of a clamped steel bar to warm its top, but keep it within 60 µm of level.

All numbers are in SI units, and temperatures are those above the room's.

mpirun -n 2 python thermal_bow.py [REFINEMENTS]
"""

import sys

import numpy as np
import ufl
from basix.ufl import element, mixed_element
from dolfinx import fem, mesh
from mpi4py import MPI

import pdectl

LENGTH, HEIGHT = 0.1, 0.02
CONDUCTIVITY, COOLING = 45.0, 500.0
SHEAR, LAME, EXPANSION = 8e10, 1.2e11, 1.2e-5
WANTED, MOST_FLUX, GAP = 100.0, 4e5, 6e-5
UNDERSIDE, TOP = 1, 2


def build(bar):
    def side(axis, at):
        return mesh.locate_entities_boundary(bar, 1, lambda x: np.isclose(x[axis], at))

    def measure(facets, tag):
        return ufl.Measure("ds", bar, subdomain_data=mesh.meshtags(bar, 1, facets, tag))(tag)

    underside, top = measure(side(1, 0.0), UNDERSIDE), measure(side(1, HEIGHT), TOP)
    scalar, vector = (element("Lagrange", bar.basix_cell(), 2, shape=s) for s in (None, (2,)))
    W = fem.functionspace(bar, mixed_element([scalar, vector]))
    state, flux = fem.Function(W), fem.Function(fem.functionspace(bar, scalar))
    (T, u), (S, w) = ufl.split(state), ufl.TestFunctions(W)
    swelling = LAME * ufl.div(u) - (3 * LAME + 2 * SHEAR) * EXPANSION * T
    stress = 2 * SHEAR * ufl.sym(ufl.grad(u)) + swelling * ufl.Identity(2)
    heat = CONDUCTIVITY * ufl.dot(ufl.grad(T), ufl.grad(S)) * ufl.dx + COOLING * T * S * top
    V = W.sub(1).collapse()[0]
    clamp = fem.locate_dofs_topological((W.sub(1), V), 1, side(0, 0.0))
    return pdectl.Problem(
        state=state,
        fields=("temperature", "displacement"),
        control=flux,
        equation=heat - flux * S * underside + ufl.inner(stress, ufl.grad(w)) * ufl.dx,
        objective=(T - WANTED) ** 2 / 2 * top,
        cost=1e-9,
        bcs=[fem.dirichletbc(fem.Function(V), clamp, W.sub(1))],
        control_bounds=(0, MOST_FLUX),
        state_bounds=({"displacement": [None, -GAP]}, {"displacement": [None, GAP]}),
    )


def solve(refine, **solver):
    coarse = mesh.create_rectangle(MPI.COMM_WORLD, [[0, 0], [LENGTH, HEIGHT]], [10, 2])
    return pdectl.solve(build, mesh=coarse, refine=refine, **solver)


if __name__ == "__main__":
    result = solve(int(sys.argv[1]) if sys.argv[1:] else 2)
    result.write("results/thermal_bow")
    if MPI.COMM_WORLD.rank == 0:
        fields = result.summary["fields"]
        print(f"objective {result.objective:.6g}")
        print(f"up to {fields['temperature']['max'][0]:.1f} K above the room")
        print(f"it rises by {1e6 * fields['displacement']['max'][1]:.3f} µm at most")
