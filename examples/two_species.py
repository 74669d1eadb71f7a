"""Dose a reagent from a bounded source so that it consumes a spill, while its own level is capped.

mpirun -n 2 python two_species.py [REFINEMENTS]
"""

import sys

import ufl
from basix.ufl import element, mixed_element
from dolfinx import fem, mesh
from mpi4py import MPI

import pdectl

DIFFUSIVITIES, RATE, CAP = (0.01, 0.02), 10.0, 0.4


def build(basin, steps=16):
    linear = element("Lagrange", basin.basix_cell(), 1)
    W = fem.functionspace(basin, mixed_element([linear, linear]))
    state, dose = fem.Function(W), fem.Function(fem.functionspace(basin, linear))
    (spill, reagent), tests = ufl.split(state), ufl.TestFunctions(W)
    terms = (
        k * ufl.dot(ufl.grad(c), ufl.grad(test)) + RATE * spill * reagent * test
        for k, c, test in zip(DIFFUSIVITIES, (spill, reagent), tests, strict=True)
    )
    x, y = ufl.SpatialCoordinate(basin)
    patch = ufl.exp(-((x - 0.4) ** 2 + 3 * (y - 0.3 - 0.5 * x) ** 2) / 0.06)
    return pdectl.Problem(
        state=state,
        fields=("spill", "reagent"),
        control=dose,
        equation=(sum(terms) - dose * tests[1]) * ufl.dx,
        objective=spill**2 / 2 * ufl.dx,
        cost=1e-3,
        control_bounds=(0, 4),
        state_bounds=(None, {"reagent": CAP}),
        time=pdectl.Time(end=0.5, steps=steps, initial={"spill": patch}),
    )


def solve(refine, **solver):
    coarse = mesh.create_unit_square(MPI.COMM_WORLD, 8, 8)
    return pdectl.solve(build, mesh=coarse, refine=refine, **solver)


if __name__ == "__main__":
    result = solve(int(sys.argv[1]) if sys.argv[1:] else 2)
    result.write("results/two_species")
    if MPI.COMM_WORLD.rank == 0:
        print(f"objective {result.objective:.6g}")
        print(f"the reagent reaches {result.summary['fields']['reagent']['max'][0]:.6f}")
