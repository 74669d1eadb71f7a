"""Degree 2 and flow: orders, known objectives, iteration counts, and a large cube.

python benchmarks/elements.py [orders] [objectives] [counts [CELLS ...]] [split] [cube]
"""

import resource
import runpy
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
from dolfinx import mesh
from mpi4py import MPI

import pdectl

COMM = MPI.COMM_WORLD
stokes = runpy.run_path(str(Path(__file__).parents[1] / "examples/stokes_force.py"))["build"]


def row(*cells):
    if COMM.rank == 0:
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def flow(cells, linear="multigrid", dim=2, **keywords):
    """The summary, the iterations of each step on the finest mesh, and the processor seconds."""
    sides, box = (8, mesh.create_unit_square) if dim == 2 else (7, mesh.create_unit_cube)
    coarse = box(COMM, *[sides] * dim)
    began, refine = time.process_time(), round(np.log2(cells / sides))
    build = partial(stokes, **keywords)
    summary = pdectl.solve(build, mesh=coarse, refine=refine, linear=linear, verbose=False).summary
    counts = [x["linear_iterations"] for x in summary["history"] if x["nodes"] == summary["nodes"]]
    return summary, counts, max(COMM.allgather(time.process_time() - began))


def orders():
    row("Cells", "On each side", "L² errors of the state", "Order")
    meshes = {"interval": (1, 16), "triangle": (2, 16), "quadrilateral": (2, 16)}
    for cell, (dim, cells) in (meshes | {"tetrahedron": (3, 4), "hexahedron": (3, 4)}).items():
        hump = "*".join(f"sin(pi*{axis})" for axis in "xyz"[:dim])
        errors = [
            pdectl.solve(
                {
                    "mesh": {"box": {"min": [0] * dim, "max": [1] * dim, "cells": n, "cell": cell}},
                    "discretization": {"degree": 2},
                    "boundary_conditions": [{"where": "boundary", "dirichlet": 0}],
                    "objective": {"target": f"{1 + 1e-3 * dim**2 * np.pi**4}*{hump}"},
                    "control": {"cost": 1e-3},
                    "exact": {"state": hump},
                },
                verbose=False,
            ).summary["errors"]["state"]
            for n in (cells, 2 * cells)
        ]
        order = np.log2(errors[0] / errors[1])
        row(cell, f"{cells}, {2 * cells}", "{:.2e}, {:.2e}".format(*errors), f"{order:.2f}")


def objectives():
    row("Equation", "Objective", "Known", "Iterations of each step")
    cases = {
        "Stokes": ({}, 0.0052941),
        "Navier–Stokes": ({"viscosity": 0.01, "inertia": True}, 9.9128e-7),
    }
    for name, (keywords, known) in cases.items():
        summary, counts, _ = flow(32, limit=np.inf, **keywords)
        row(name, f"{summary['objective']:.6g}", known, counts)


def counts(sizes=(32, 64, 128, 256), linear="multigrid", limit=20.0):
    row("Cells", "Cost", "Steps", "Mean iterations", "Most", "Seconds", "Objective")
    for cells in sizes:
        for cost in (1e-2, 1e-5, 1e-8):
            summary, each, seconds = flow(cells, linear, cost=cost, limit=limit)
            figures = len(each), f"{np.mean(each):.1f}", max(each), f"{seconds:.0f}"
            row(f"{cells}²", cost, *figures, f"{summary['objective']:.7g}")


def split():
    for limit in (np.inf, 20.0):
        counts((16, 32), "fieldsplit", limit)


def cube(cells=28):
    summary, each, seconds = flow(cells, dim=3, cost=1e-3)
    memory = COMM.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss) / 1e6
    row("States", "Iterations of each step", "Force at a bound", "Seconds", "GB", "Objective")
    share = f"{summary['active']['control']:.1%}"
    row(
        f"{summary['unknowns']:,}",
        each,
        share,
        f"{seconds:.0f}",
        f"{memory:.1f}",
        summary["objective"],
    )


if __name__ == "__main__":
    sizes = [int(word) for word in sys.argv[1:] if word.isdigit()]
    parts = {x.__name__: x for x in (orders, objectives, counts, split, cube)}
    for name in [word for word in sys.argv[1:] if not word.isdigit()] or parts:
        parts[name](*[sizes] * (name == "counts" and bool(sizes)))
