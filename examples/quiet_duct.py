"""A loudspeaker in a duct's wall is to cancel a plane wave. The pressure has two real fields.

The equation is indefinite, so the solver is `direct`.

mpirun -n 2 python quiet_duct.py [REFINEMENTS]
"""

import sys

import numpy as np
import ufl
from basix.ufl import element, mixed_element
from dolfinx import fem, mesh
from mpi4py import MPI

import pdectl

LENGTH, WIDTH = 2.0, 0.25
WAVE_NUMBER = 2 * np.pi * 500 / 343  # 500 Hz in air, below the duct's first cross mode
SPEAKER, QUIET_FROM = (0.75, 1.0), 1.5
STRONGEST = 25.0  # of each part of the normal derivative, in Pa/m


def build(duct, cost=1e-5, limit=STRONGEST):
    def measure(where):
        tags = mesh.meshtags(duct, 1, mesh.locate_entities_boundary(duct, 1, where), 1)
        return ufl.Measure("ds", duct, subdomain_data=tags)(1)

    inlet = measure(lambda x: np.isclose(x[0], 0))
    ends = measure(lambda x: np.isclose(x[0], 0) | np.isclose(x[0], LENGTH))
    speaker = measure(
        lambda x: np.isclose(x[1], 0) & (abs(x[0] - np.mean(SPEAKER)) < np.ptp(SPEAKER) / 1.99)
    )
    quadratic = element("Lagrange", duct.basix_cell(), 2)
    W = fem.functionspace(duct, mixed_element([quadratic, quadratic]))
    p, test, k = fem.Function(W), ufl.TestFunction(W), WAVE_NUMBER
    drive = fem.Function(fem.functionspace(duct, ("Lagrange", 1, (2,))))
    times_i = ufl.as_vector([-p[1], p[0]])
    # ∂p/∂n = ikp lets waves leave at both ends. A wave of 1 Pa comes in at the first.
    equation = (ufl.inner(ufl.grad(p), ufl.grad(test)) - k**2 * ufl.dot(p, test)) * ufl.dx
    equation += -k * ufl.dot(times_i, test) * ends + 2 * k * test[1] * inlet
    quiet = ufl.conditional(ufl.gt(ufl.SpatialCoordinate(duct)[0], QUIET_FROM), 1.0, 0.0)
    return pdectl.Problem(
        state=p,
        fields=("real", "imaginary"),
        control=drive,
        equation=equation - ufl.dot(drive, test) * speaker,
        objective=quiet * ufl.dot(p, p) / 2 * ufl.dx,
        cost=cost,
        control_bounds=(-limit, limit),
    )


def coarsest():
    return mesh.create_rectangle(MPI.COMM_WORLD, [[0, 0], [LENGTH, WIDTH]], [24, 3])


def solve(refine):
    return pdectl.solve(build, mesh=coarsest(), refine=refine, linear="direct")


if __name__ == "__main__":
    result = solve(int(sys.argv[1]) if sys.argv[1:] else 1)
    result.write("results/quiet_duct")
    if MPI.COMM_WORLD.rank == 0:
        before = WIDTH * (LENGTH - QUIET_FROM) / 2
        print(f"quieter by {10 * np.log10(before / result.summary['terms']['tracking']):.1f} dB")
