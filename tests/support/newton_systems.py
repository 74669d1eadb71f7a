"""Small problems, and Newton systems on them with a chosen active set."""

import numpy as np

from pdectl import config
from pdectl.driver.config_levels import ConfigHierarchy
from pdectl.linear.direct import Direct
from pdectl.linear.system import Triple
from pdectl.methods.certificates.optimality import Point
from pdectl.methods.newton import newton_system

from mpi4py import MPI  # isort: skip

MASSES = ["lumped", "consistent"]


def square(cells, mass="lumped", **sections):
    return {
        "mesh": {"box": {"min": [0, 0], "max": [1, 1], "cells": cells}},
        "boundary_conditions": [{"where": "boundary", "dirichlet": "0.1*x"}],
        "objective": {"target": "4*x*y - 1"},
        "control": {"cost": 1e-2, "lower": -1, "upper": 3},
        "discretization": {"mass": mass},
    } | sections


def prepared(kind, case, *, weight=0.0, **options):
    """A solver of this kind, its system and a rough right side.

    The controls in x < 0.3 are at a bound, and the states in y > 0.6 have this ``weight``.
    """
    hierarchy = ConfigHierarchy(config.load(case), MPI.COMM_WORLD, print)
    finest = hierarchy.finest
    program, layout = finest.program, finest.layout(hierarchy.prolongations())
    free = finest.controls.fields[0].places[:, 0] >= 0.3
    held = weight * program.weights * (finest.state_places[:, 1] > 0.6) * ~program.fixed
    system = newton_system(program, Point(program, program.guess), free, held, convex=True)

    noise = np.random.default_rng(program.comm.rank).random
    inner = program.weights * ~program.fixed
    control = program.control.weights * noise(len(free))
    right = Triple(inner * noise(len(inner)), control, inner * noise(len(inner)))
    solver, direct = kind(layout, **options), Direct(layout)
    solver.update(system)
    direct.update(system)
    return solver, right, direct.solve(right, 0).step


def solved(kind, case, tolerance=1e-10, **options):
    """The iterations, after checking the step against the direct solver's."""
    solver, right, exact = prepared(kind, case, **options)
    step, iterations, converged = solver.solve(right, tolerance)
    assert converged
    assert_close(step, exact, 1e4 * tolerance)
    return iterations


def assert_close(step, exact, tolerance):
    for ours, theirs in zip(step, exact, strict=True):
        error, size = MPI.COMM_WORLD.allreduce(
            np.array([sum((ours - theirs) ** 2), theirs @ theirs])
        )
        assert error <= tolerance**2 * size


def dense(operator, size):
    return np.column_stack([operator(unit) for unit in np.eye(size)])


def assert_positive_in_its_inner_product(precondition, K, size):
    """D is an inner product, and K̂⁻¹K is symmetric and positive in it."""
    inverse = dense(lambda s: precondition(s)[0], size)
    D = dense(lambda s: precondition(s)[1], size) @ np.linalg.inv(inverse)
    for matrix in (D, D @ inverse @ dense(K.__matmul__, size)):
        assert matrix.diagonal().min() > 0
        matrix = matrix / np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))
        assert np.allclose(matrix, matrix.T, atol=1e-7)
        assert np.linalg.eigvalsh(matrix).min() > 0
