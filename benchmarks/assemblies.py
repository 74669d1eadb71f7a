"""What contacts, coupled fields and periods cost, each against its plain twin.

mpirun -n 2 python benchmarks/assemblies.py [contacts] [zones] [flux] [period] [--cells N]

Each figure is the solve phase of a second run, so nothing is compiled in it.
"""

import argparse

import numpy as np
from mpi4py import MPI

import pdectl
from pdectl import config
from pdectl.api.entry import simulate

PLAIN = {"solver": {"accuracy": "none"}, "verify": "none"}


def stack(cells, conductances):
    """Four layers of a cube, heated through the top towards a target there.

    The top is cooled too, so that it needs about the same flux with and without the contacts.
    """
    layers = {f"l{k}": {"cells": f"{k / 4} < z < {(k + 1) / 4}"} for k in range(4)}
    pairs = enumerate(conductances)
    return PLAIN | {
        "mesh": {"box": {"min": [0, 0, 0], "max": [1, 1, 1], "cells": cells}},
        "regions": layers,
        "pde": {"diffusion": {"l0": 200, "l1": 15, "l2": 400, "l3": 50}},
        "contacts": [{"between": [f"l{k}", f"l{k + 1}"], "conductance": h} for k, h in pairs],
        "boundary_conditions": [
            {"where": "zmin", "dirichlet": 20},
            {"where": "zmax", "robin": 300, "ambient": 20},
        ],
        "control": {"where": "zmax", "cost": 1e-7, "lower": 0, "upper": 25000},
        "objective": {"target": "60 + 30*sin(pi*x)*sin(pi*y)", "where": "zmax"},
    }


def stressed(cells, space):
    """A block on a clamped base is warmed from above, under a cap on its von Mises stress."""
    signs = [(a, b) for a in "<>" for b in "<>"]
    zones = {
        f"z{k}": {"facets": f"z > 0.0999 and x {a} 0.1 and y {b} 0.1"}
        for k, (a, b) in enumerate(signs)
    }
    solid = {"young": 2e11, "poisson": 0.3, "strain": "1.2e-5*(state - 20)"}
    return PLAIN | {
        "mesh": {
            "box": {"min": [0, 0, 0], "max": [0.2, 0.2, 0.1], "cells": [cells, cells, cells // 2]}
        },
        "regions": zones,
        "pde": {"diffusion": 40},
        "boundary_conditions": {"where": "zmin", "dirichlet": 20},
        "fields": {
            "u": {"elasticity": solid, "boundary_conditions": {"where": "zmin", "dirichlet": 0}}
        },
        "control": {
            "name": "q",
            "where": list(zones),
            "space": space,
            "cost": 1e-9,
            "lower": 0,
            "upper": 2e5,
        },
        "state": {"of": "mises(u)", "upper": 6e7},
        "objective": {"target": "150 + 300*x", "where": "zmax"},
    }


def day(cells, periodic):
    """A slab with a buried heater keeps its face warm by day, at least cost."""
    return PLAIN | {
        "mesh": {"box": {"min": [0, 0], "max": [0.15, 0.15], "cells": 2 * cells}},
        "regions": {"pipe": {"cells": "x < 0.025 and 0.05 < y < 0.075"}},
        "time": {"end": 86400, "steps": 288, "initial": 24, "periodic": periodic},
        "pde": {"diffusion": 1.8, "capacity": 2.2e6},
        "boundary_conditions": {"where": "ymax", "robin": 10.8, "ambient": 20},
        "control": {
            "name": "q",
            "where": "pipe",
            "space": "amplitude",
            "normalize": True,
            "cost": 0,
            "lower": 0,
            "upper": 30,
        },
        "state": {"where": "ymax", "lower": "where(25200 <= t <= 79200, 24, 0)", "upper": 29},
        "quantities": {"bill": {"value": "q*(2 - cos(2*pi*t/86400))"}},
        "objective": {"minimize": "bill"},
    }


def seconds(case, control=None):
    def run():
        if control is None:
            return pdectl.solve(case, verbose=False).summary
        return simulate(config.load(case), [control]).summary

    summary = min(run(), run(), key=lambda x: x["seconds"]["solve"])
    work = [(level["steps"], level["linear_iterations"]) for level in summary["levels"]]
    if MPI.COMM_WORLD.rank == 0:
        print(
            f"  {summary['unknowns']:,} unknowns, {summary['seconds']['solve']:.2f} s, {work}",
            flush=True,
        )
    return summary["seconds"]["solve"]


ROWS = {
    "contacts": lambda n: seconds(stack(n, [10, 1e4, 1e7])) / seconds(stack(n, [np.inf] * 3)),
    "zones": lambda n: seconds(case := stressed(5 * n // 6, "amplitude")) / seconds(case, "5e4"),
    "flux": lambda n: seconds(case := stressed(5 * n // 6, "nodal")) / seconds(case, "5e4"),
    "period": lambda n: seconds(day(n, True)) / seconds(day(n, False)),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", default=list(ROWS))
    parser.add_argument("--cells", type=int, default=48)
    options = parser.parse_args()
    for name in options.rows:
        ratio = ROWS[name](options.cells)
        if MPI.COMM_WORLD.rank == 0:
            print(f"{name}: {ratio:.2f} times its twin", flush=True)
