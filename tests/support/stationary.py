"""Configs and measures for tests that run alike on any number of ranks."""

import numpy as np
from mpi4py import MPI

from pdectl import api, config

COMM = MPI.COMM_WORLD
COLD_WALL = [{"where": "boundary", "dirichlet": 0}]
DIMENSIONS = {"interval": 1, "triangle": 2, "quadrilateral": 2, "tetrahedron": 3, "hexahedron": 3}


def box(cells, cell="triangle", size=1):
    dim = DIMENSIONS[cell]
    return {"box": {"min": [0] * dim, "max": [size] * dim, "cells": cells, "cell": cell}}


def heating(cells=8, cell="triangle", **sections):
    """A source is to lift the state to 1 between cold walls."""
    return {
        "mesh": box(cells, cell),
        "boundary_conditions": COLD_WALL,
        "objective": {"target": 1},
        "control": {"cost": 1e-3},
    } | sections


def by_position(function):
    """The points and values of a scalar Function from all ranks, in an order of their own."""
    space = function.function_space
    owned = space.dofmap.index_map.size_local
    points = np.concatenate(COMM.allgather(space.tabulate_dof_coordinates()[:owned]))
    values = np.concatenate(COMM.allgather(function.x.array[:owned]))
    order = np.lexsort(points.round(9).T)
    return points[order], values[order]


def values(function):
    return by_position(function)[1]


def steps(result):
    return sum(level["steps"] for level in result.summary["levels"])


def simulate(case, control):
    result = api.simulate(config.load(case), str(control))
    assert result.summary["status"] == "converged"
    return result
