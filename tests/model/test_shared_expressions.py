"""Parameters that each use the one before twice: as a tree, 2^95 operations."""

import numpy as np
import ufl
from dolfinx import fem, mesh
from mpi4py import MPI

from pdectl import solve
from pdectl_forms.quadrature import with_quadrature

DEPTH = 95


def chain(name, first):
    later = {f"{name}{n + 1}": f"{name}{n}*(1 - {name}{n})" for n in range(DEPTH)}
    return {f"{name}0": first} | later


def iterated(values):
    for _ in range(DEPTH):
        values = values * (1 - values)
    return values


def test_data_and_a_nonlinearity_at_the_limit_of_depth():
    """With next to no diffusion or cost, the state is the target and the control its load."""
    p, s = f"p{DEPTH}", f"s{DEPTH}"
    result = solve(
        {
            "parameters": chain("p", "x") | chain("s", "state"),
            "mesh": {"box": {"min": [0.2], "max": [0.8], "cells": 4}},
            "pde": {"diffusion": 1e-12, "reaction": 1, "nonlinearity": s},
            "objective": {"target": p},
            "control": {"cost": 1e-10, "upper": f"1 + {p}"},
        }
    )
    target = iterated(result.state.function_space.tabulate_dof_coordinates()[:, 0])
    np.testing.assert_allclose(result.state.x.array, target, rtol=1e-6)
    np.testing.assert_allclose(result.control.x.array, target + iterated(target), rtol=1e-6)


def test_a_users_shared_terms_get_their_quadrature():
    domain = mesh.create_unit_interval(MPI.COMM_SELF, 2)
    y = fem.Function(fem.functionspace(domain, ("P", 1)))
    term = y + y.dx(0)
    for _ in range(40):
        term = term + y * term
    rules = [part.metadata() for part in with_quadrature(term * ufl.dx, "lumped").integrals()]
    assert sorted(rule["quadrature_degree"] for rule in rules) == [1, 6]
