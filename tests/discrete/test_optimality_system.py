"""The rows that the methods use and the nested matrix, held to DOLFINx's assembly of the forms."""

import numpy as np
import pytest
import ufl
from mpi4py import MPI

import pdectl.runtime.stack

# isort: split
from dolfinx import fem, mesh

from pdectl.algebra import Matrix
from pdectl.discrete.discretize import Discretization
from pdectl.methods.certificates.optimality import Point
from pdectl.methods.newton import newton_system
from pdectl.program import Iterate
from pdectl.runtime.jit import compile_form
from pdectl_forms.lagrangian import paired
from pdectl_forms.optimality import (
    adjoint_row,
    block,
    gradient_row,
    multiplier_pairing,
    multiplier_row,
)
from pdectl_forms.quadrature import VERTEX_RULE, with_quadrature

GAMMA = 30.0


def vector(form):
    return fem.assemble_vector(compile_form(form)).array


def matrix(form):
    return fem.assemble_matrix(compile_form(form)).to_dense()


def test_rows_and_blocks_are_those_of_the_forms():
    space = fem.functionspace(mesh.create_unit_square(MPI.COMM_SELF, 3, 3), ("P", 1))
    y, u, p, density = fields = [fem.Function(space) for _ in range(4)]
    values = np.random.default_rng(0).uniform(1, 2, (4, 16))
    v, dx = ufl.TestFunction(space), ufl.dx(metadata=VERTEX_RULE)
    flux = (1 + y**2) * ufl.grad(y) - ufl.as_vector([3, -1]) * y
    equation = (ufl.dot(flux, ufl.grad(v)) + u**2 * y**3 * v) * ufl.dx
    objective = u * y**2 * ufl.dx
    problem = pdectl.Problem(
        state=y, control=u, equation=equation, objective=objective, cost=2, state_bounds=(1.2, 1.6)
    )
    program = Discretization(problem).program.penalized(GAMMA)
    force = values[3] * program.bounds.weights
    point = Point(program, Iterate(*values[:3], force))
    system = newton_system(program, point, np.ones(16, bool), 0 * force, convex=False)

    for field, each in zip(fields, values, strict=True):
        field.x.array[:] = each
    J, F = (with_quadrature(form, "lumped") for form in (objective + u**2 * ufl.dx, equation))
    L = J + paired(F, p)
    rows = [
        adjoint_row(L, y) + multiplier_pairing(density, v, dx),
        gradient_row(L, u),
        F,
        multiplier_row(density, y, (1.2, 1.6), GAMMA, v, dx),
    ]
    used = [
        point.state_gradient(force),
        point.control_gradient(program, force),
        point.linear.residual,
        program.bounds.force(values[0]) - force,
    ]
    for ours, row in zip(used, rows, strict=True):
        assert ours == pytest.approx(vector(row), abs=1e-12)

    active = (values[0] < 1.2) | (values[0] > 1.6)
    slope = program.bounds.force_slope(values[0])
    assert slope == pytest.approx(GAMMA * program.bounds.weights * active)
    assert np.diag(slope) == pytest.approx(matrix(block(rows[3], y)))

    blocks = [[block(row, unknown) for unknown in (y, u, p)] for row in rows[:3]]
    whole = np.block([[np.zeros((16, 16)) if b.empty() else matrix(b) for b in r] for r in blocks])
    assert system.nested().type == "nest"
    assert np.column_stack([Matrix(system.nested()) @ e for e in np.eye(48)]) == pytest.approx(
        whole, abs=1e-12
    )
    assert system.nested(explicit=True).convert("dense").getDenseArray() == pytest.approx(
        whole, abs=1e-12
    )


@pytest.mark.parametrize("time", [{}, {"time": {"end": 1, "steps": 3}}])
def test_a_result_gives_its_nested_matrix(time):
    case = {
        "mesh": {"box": {"min": [0], "max": [1], "cells": [8]}},
        "boundary_conditions": [{"where": "boundary", "dirichlet": 0}],
        "objective": {"target": 1},
        "control": {"cost": 1e-3},
        "state": {"upper": 0.5},
    }
    result = pdectl.solve(case | time, comm=MPI.COMM_SELF)
    soft, stiff = (result.newton_system(gamma).getNestSubMatrix(0, 0) for gamma in (0, 1))
    assert result.newton_system().getNestSize() == (3, 3)
    held = stiff.getDiagonal().array > soft.getDiagonal().array
    assert held.any()
    assert result.iterate.state[held] == pytest.approx(0.5, abs=1e-5)
