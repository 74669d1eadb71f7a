"""Every method and every linear solver on one problem, as a Markdown table.

[mpirun -n N] python benchmarks/methods.py [--cells 128 | --quick] [--mass M] [--state-bound]
"""

import argparse
import os

os.environ.setdefault("OMP_NUM_THREADS", "1")

import pdectl.runtime.stack  # isort: skip

from mpi4py import MPI

import pdectl
from pdectl.linear import SOLVERS
from pdectl.methods import METHODS

VARIANTS = [{"name": "interior-point", "variant": "mizuno-todd-ye"}]
LINEAR_FOR_METHODS = "multigrid"
METHOD_FOR_SOLVERS = "active-set"
"""It gives every solver the same systems and the same tolerance."""
STATE_BOUND = {"control": {"cost": 1e-2}, "state": {"upper": 0.1, "lavrentiev": 1e-4}}


def problem(cells, mass):
    """Control bounds: the one kind that every method and every solver takes."""
    return {
        "mesh": {"box": {"min": [0, 0], "max": [1, 1], "cells": cells}},
        "boundary_conditions": [{"where": "boundary", "dirichlet": 0}],
        "objective": {"target": "10*(sin(2*pi*x) + y)"},
        "control": {"cost": 1e-2, "lower": 0, "upper": 20},
        "discretization": {"mass": mass},
    }


def row(case, method, linear):
    names = [f"`{method}`" if isinstance(method, str) else "`{name}`, `{variant}`".format(**method)]
    names.append(f"`{linear}`")
    try:
        summary = pdectl.solve(case, method=method, linear=linear, nested=False).summary
    except (pdectl.InputError, pdectl.NotConverged) as error:
        return [*names, "", "", "", str(error)]
    (level,) = summary["levels"]
    counts = [level["steps"], level["linear_iterations"]]
    return [*names, *counts, f"{level['seconds']:.2f}", f"{summary['objective']:.7f}"]


def show(cells):
    if MPI.COMM_WORLD.rank == 0:
        print("|", " | ".join(map(str, cells)), "|", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cells", type=int, default=128, help="per axis of the unit square")
    parser.add_argument("--mass", choices=["lumped", "consistent"], default="lumped")
    parser.add_argument("--quick", dest="cells", action="store_const", const=32, help="32 cells")
    parser.add_argument("--state-bound", action="store_true", help="compare the methods on one")
    options = parser.parse_args()

    case = problem(options.cells, options.mass)
    pairs = [(method, LINEAR_FOR_METHODS) for method in (*METHODS, *VARIANTS) if method != "auto"]
    if options.state_bound:
        case |= STATE_BOUND
    else:
        pairs += [(METHOD_FOR_SOLVERS, s) for s in SOLVERS if s not in ("auto", LINEAR_FOR_METHODS)]
    row(case, "auto", "auto")  # compiles and imports, so that no row pays for it
    show(["Method", "Linear solver", "Steps", "Iterations", "Seconds", "Objective"])
    show(["---", "---", "---:", "---:", "---:", "---:"])
    for method, linear in [("auto", "auto"), *pairs]:
        show(row(case, method, linear))


if __name__ == "__main__":
    main()
