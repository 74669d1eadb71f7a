"""Cases and samples of a user's own forms."""

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from mpi4py import MPI

import pdectl


def lump(domain, h):
    """Its state is q / h."""
    space = fem.functionspace(domain, ("P", 1))
    y, q, v = fem.Function(space), fem.Function(space), ufl.TestFunction(space)
    loss = fem.Constant(domain, float(h))
    equation = (ufl.dot(ufl.grad(y), ufl.grad(v)) + (loss * y - q) * v) * ufl.dx
    objective = (y - 1) ** 2 / 2 * ufl.dx
    return pdectl.Problem(state=y, control=q, equation=equation, objective=objective, cost=0.5)


@pytest.mark.two_ranks
@pytest.mark.parametrize("built", [False, True])
def test_cases_of_problems_and_of_builders(built):
    domain = mesh.create_unit_interval(MPI.COMM_WORLD, 6)
    problems = {"a": lambda m: lump(m, 1), "b": lambda m: lump(m, 2)}
    meshes = {"mesh": domain, "refine": 1} if built else {}
    problems = problems if built else {name: make(domain) for name, make in problems.items()}
    result = pdectl.solve(pdectl.Cases(problems, {"b": 3}), **meshes)
    q = (1 / 4 + 3 / 8) / (1 / 4 + 3 / 16 + 0.5)
    assert result.control.x.array == pytest.approx(q)
    assert result.cases["b"].state.x.array == pytest.approx(q / 2)


def test_samples():
    domain = mesh.create_unit_interval(MPI.COMM_WORLD, 4)
    samples = pdectl.Samples(lambda h: lump(domain, h), {"h": {"uniform": [1, 2]}}, 8, 4)
    result = pdectl.solve(samples, verify="none")
    assert result.control.x.array == pytest.approx(np.log(2), rel=2e-3)
    assert result.summary["uncertainty"]["samples"] == 4


def test_cases_on_two_meshes_are_refused():
    problems = {n: lump(mesh.create_unit_interval(MPI.COMM_WORLD, 4), 1) for n in "ab"}
    with pytest.raises(pdectl.InputError, match="on one mesh"):
        pdectl.solve(pdectl.Cases(problems))
