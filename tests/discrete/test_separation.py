"""Factors in time alone are kept apart from the forms, and change no value."""

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from mpi4py import MPI

import pdectl
from pdectl.discrete import clock
from pdectl_forms.separation import separated

pytestmark = pytest.mark.two_ranks


@pytest.mark.parametrize(
    ("datum", "parts"),
    [
        (lambda t, x: ufl.sin(t) * x, 1),
        (lambda t, x: (1 + t**2) * x + ufl.exp(x) / (2 + t) + x**2, None),
        (lambda t, x: (1 + t**2) * x + ufl.exp(x) * ufl.cos(t) + x**2, 3),
        (lambda t, x: ufl.conditional(t > 1, 2, 3) * x, 1),
        (lambda t, x: ufl.conditional(t > x, 2, 3), None),
        (lambda t, x: ufl.sin(x - t), None),
        (lambda t, x: abs(t * x), None),
    ],
)
def test_which_forms_separate(datum, parts):
    domain = mesh.create_unit_interval(MPI.COMM_SELF, 2)
    t, x = fem.Constant(domain, 0.0), ufl.SpatialCoordinate(domain)[0]
    form = datum(t, x) * ufl.TestFunction(fem.functionspace(domain, ("P", 1))) * ufl.dx
    found = separated([form], {t})
    assert (found and len(found)) == parts


@pytest.mark.parametrize("scheme", ["crank-nicolson", "bdf2"])
def test_the_optimum_is_that_of_assembling_each_step(scheme, monkeypatch):
    case = {
        "mesh": {"box": {"min": [0], "max": [1], "cells": 8}},
        "time": {"end": 1, "steps": 6, "initial": "q*x", "scheme": scheme},
        "pde": {"diffusion": "1 + t*x", "source": "x + sin(3*t)*x^2 + (2 - t)*u"},
        "boundary_conditions": [{"where": "xmax", "robin": "1 + t", "ambient": "cos(t)"}],
        "control": [
            {"name": "u", "type": "coefficient", "space": "amplitude", "cost": 0.01},
            {"name": "q", "type": "coefficient", "space": "amplitude", "steady": True, "cost": 1},
        ],
        "quantities": {"bill": {"mean": "(1 + t)*u + t^2*x*state", "upper": 0.8}},
        "objective": {"target": "1 + t*x"},
    }
    found = pdectl.solve(case, accuracy="none").summary
    monkeypatch.setattr(clock, "separated", lambda forms, moving: None)
    plain = pdectl.solve(case, accuracy="none").summary
    assert found["objective"] == pytest.approx(plain["objective"], rel=1e-7)
    assert np.allclose(found["quantities"]["bill"], plain["quantities"]["bill"], rtol=1e-6)
    assert max(found["quantities"]["bill"]) == pytest.approx(0.8)
