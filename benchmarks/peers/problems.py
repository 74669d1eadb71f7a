"""Poisson's equation on the unit square, with bounds on the control or a penalised state bound.

The data are those of cashocs's demo of state constraints.
"""

import json
import sys
from pathlib import Path

import numpy as np

TARGET = "sin(2*pi*x*y)"
COSTS = {"control": 1e-4, "state": 1e-3}
BOUNDS, CAP = (-10.0, 25.0), 0.1
GAMMAS = (1e1, 1e4, 1e7)


def target(x, y):
    return np.sin(2 * np.pi * x * y)


def config(kind, cells):
    found = {
        "mesh": {"box": {"min": [0, 0], "max": [1, 1], "cells": cells}},
        "boundary_conditions": [{"where": "boundary", "dirichlet": 0}],
        "objective": {"target": TARGET},
        "control": {"cost": COSTS[kind]},
    }
    if kind == "state":
        return found | {"state": {"upper": CAP, "penalty": GAMMAS[-1]}}
    return found | {
        "control": found["control"] | dict(zip(("lower", "upper"), BOUNDS, strict=True))
    }


def main(solve):
    """Run a peer's ``solve`` on the command line's problem, and leave its summary in ``out``."""
    kind, cells, method = sys.argv[1:]
    solve(kind, 4, method)  # compiles the forms
    summary = solve(kind, int(cells), method)
    Path("out").mkdir(exist_ok=True)
    Path("out/summary.json").write_text(json.dumps(summary))
