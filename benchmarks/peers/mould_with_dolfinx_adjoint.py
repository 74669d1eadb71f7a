"""The mould with bounds on its controls only, in DOLFINx-Adjoint with MUMPS and L-BFGS-B.

python mould_with_dolfinx_adjoint.py
"""

import json
import time
from pathlib import Path

import h5py  # noqa: F401  # Its HDF5 must be loaded before dolfinx.fem.petsc makes another global.

# isort: split
import basix.ufl
import dolfinx
import dolfinx.io.gmsh
import dolfinx_adjoint
import gmsh
import numpy as np
import pyadjoint
import ufl
from mpi4py import MPI
from with_dolfinx_adjoint import DIRECT, STOPS

STEPS, LENGTH, POWER, COST = 40, 90.0, 2.5e7, 1e-14
CORNERS = {"quadrature_rule": "custom", "quadrature_points": np.eye(3)[:, 1:]}
CORNERS["quadrature_weights"] = np.full(3, 1 / 6)


def reduced():
    """The controls are shares of the full power."""
    gmsh.initialize()
    gmsh.open(str(Path(__file__).parents[1] / "parts" / "mould.geo"))
    gmsh.model.mesh.generate(3)
    found = dolfinx.io.gmsh.model_to_mesh(gmsh.model, MPI.COMM_SELF, 0)
    mesh, tag = found.mesh, {name: group.tag for name, group in found.physical_groups.items()}
    mesh.geometry.x[:] /= 1000
    dx = ufl.dx(mesh, subdomain_data=found.cell_tags)
    lumped = dx(metadata={"quadrature_rule": "vertex", "quadrature_degree": 1})
    ds = ufl.ds(mesh, subdomain_data=found.facet_tags, metadata=CORNERS)
    zones, steel = [tag[f"z{k}"] for k in range(1, 7)], tag["steel"]
    space = dolfinx.fem.functionspace(mesh, ("P", 1))
    real = dolfinx.fem.functionspace(mesh, basix.ufl.real_element("tetrahedron", (6,)))
    y, before, now = (dolfinx_adjoint.Function(x) for x in (space, space, real))
    controls = [dolfinx_adjoint.Function(real) for _ in range(STEPS)]
    before.x.array[:] = 25
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    conducted, stored = ufl.dot(ufl.grad(u), ufl.grad(v)), (u - before) / LENGTH * v
    row = 15 * conducted * dx + 14 * conducted * dx(steel)
    row += 3e6 * stored * lumped + (7800 * 460 - 3e6) * stored * lumped(steel)
    row += 12 * (u - 25) * v * ds + (60 * (u - 30) - 12 * (u - 25)) * v * ds(tag["back"])
    row -= sum(POWER * now[k] * v * lumped(zone) for k, zone in enumerate(zones))
    options = {"petsc_options": DIRECT, "adjoint_petsc_options": DIRECT}
    equation = dolfinx_adjoint.LinearProblem(*ufl.system(row), u=y, **options)
    terms = (y - 170) ** 2 * ds(tag["cavity"])
    terms += sum(COST * (POWER * now[k]) ** 2 * dx(zone) for k, zone in enumerate(zones))
    value = 0.0
    for control in controls:
        dolfinx_adjoint.assign(control, now)
        equation.solve()
        value += LENGTH / 2 * dolfinx_adjoint.assemble_scalar(terms)
        dolfinx_adjoint.assign(y, before)
    functional = pyadjoint.ReducedFunctional(value, [*map(pyadjoint.Control, controls)])
    functional.equation = equation  # The tape would build it anew, were it freed.
    return functional


if __name__ == "__main__":
    functional = reduced()
    functional.derivative()  # compiles the forms
    began = time.perf_counter()
    functional.eval_cb_post = lambda value, _: print(time.perf_counter() - began, value, flush=True)
    bounds = [[0.0] * STEPS, [1.0] * STEPS]
    found = pyadjoint.minimize(functional, "L-BFGS-B", options=STOPS, bounds=bounds)
    summary = {"seconds": {"solve": time.perf_counter() - began}, "value": functional(found)}
    Path("out").mkdir(exist_ok=True)
    Path("out/summary.json").write_text(json.dumps(summary))
