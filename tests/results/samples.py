"""Small grids and results for the tests of the output, without a solver."""

from pathlib import Path

import numpy as np
from mpi4py import MPI

from geometry.shapes import unit_box
from pdectl.results.folder import write_result
from pdectl.results.origin import Origin
from pdectl.results.xdmf import Snapshot

CASE = Origin(config=Path("/case.yaml"))
CELL_TYPES = ["interval", "triangle", "quadrilateral", "tetrahedron", "hexahedron"]


def unit_grid(cell_type="triangle", n=4, comm=MPI.COMM_WORLD):
    return unit_box(cell_type, n, comm)[-1].grid


def snapshots(grid, times=(0.0,)):
    x = grid.points[: grid.owned]
    tags = (grid.midpoints()[:, 0] > 0.5).astype(np.int32)
    bump = np.sin(np.pi * x).prod(axis=1)
    return [
        Snapshot(
            time,
            {
                "state": x.sum(axis=1) + time,
                "target": bump,
                "control": np.where(x[:, 0] < 0.6, np.clip(bump - 0.3 + time, -0.2, 0.4), 0),
                "state_active": (bump > 0.8).astype(np.int8) - (bump < 0.1).astype(np.int8),
            },
            {"tags": tags},
        )
        for time in times
    ]


def summary(status="converged", **more):
    step = {"level": 0, "nodes": 25, "method": "path-following", "violation": 0.0, "active": 0.1}
    return {
        "format": 1,
        "status": status,
        "objective": 0.125,
        "terms": {"tracking": 0.1, "control": 0.025, "sparsity": 0.0, "penalty": 0.0},
        "kkt_residual": 1e-9,
        "violation": {"state": 2e-7, "control": 0.0},
        "nodes": 25,
        "cells": 32,
        "ranks": 1,
        "method": "path-following",
        "linear": "multigrid",
        "levels": [{"nodes": 25, "steps": 3, "linear_iterations": 9, "seconds": 0.5}],
        "seconds": {"total": 1.0, "setup": 0.5, "solve": 0.5, "output": 0.0},
        "history": [
            step | {"step": k, "residual": 1e-3**k, "linear_iterations": 3} for k in (1, 2, 3)
        ],
        "path": [{"gamma": 10.0**k, "value": 0.125 - 0.1**k, "violation": 0.1**k} for k in (1, 2)],
    } | more


def write(directory, grid, status="converged", stamp=0.0, config="cost: 1\n", origin=CASE, **more):
    """A result whose every file tells its ``stamp``."""
    report = summary(status, objective=stamp, **more)
    text = f"{config}# {stamp}\n"
    write_result(directory, grid, snapshots(grid, [stamp]), False, report, text, origin=origin)
    return report
