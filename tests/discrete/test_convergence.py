"""Errors against closed forms, as `exact` reports them."""

import numpy as np
import pytest

import pdectl
from support.stationary import COLD_WALL, DIMENSIONS, box


def sines(cell, cells):
    """The state is a product of sines, and the control twice that."""
    dim = DIMENSIONS[cell]
    return {
        "parameters": {
            "bump": "*".join(f"sin(pi*{axis})" for axis in "xyz"[:dim]),
            "rate": f"{dim}*pi^2",
        },
        "mesh": box(cells, cell),
        "pde": {"source": "(rate - 2)*bump"},
        "boundary_conditions": COLD_WALL,
        "objective": {"target": "bump + 0.1*rate*2*bump"},
        "control": {"cost": 0.1},
        "exact": {"state": "bump", "control": "2*bump"},
    }


def disc():
    """The state is 1 − r², and the control 1 − r⁴."""
    return {
        "parameters": {"r2": "x^2 + y^2"},
        "mesh": {"disc": {"radius": 1, "size": 0.2}},
        "pde": {"source": "3 + r2^2"},
        "boundary_conditions": COLD_WALL,
        "objective": {"target": "1 - r2 + 0.1*16*r2"},
        "control": {"cost": 0.1},
        "exact": {"state": "1 - r2", "control": "1 - r2^2"},
    }


def fluxes():
    """The control meets the adjoint's conditions: no flux at x = 0, and p' + 2p = 0 at x = 1."""
    return {
        "parameters": {"best": "exp(x)*cos(pi*y)", "u": "(2 - x^2)*cos(pi*y)"},
        "mesh": box(16, "quadrilateral"),
        "pde": {"reaction": 1, "source": "pi^2*best - u"},
        "boundary_conditions": [
            {"where": "xmin", "neumann": "-best"},
            {"where": "xmax", "robin": 2, "ambient": "1.5*best"},
        ],
        "objective": {"target": "best + 0.1*(2*cos(pi*y) + (pi^2 + 1)*u)"},
        "control": {"cost": 0.1},
        "exact": {"state": "best", "control": "u"},
    }


def errors(config, refine):
    found = pdectl.solve(config | {"mesh": config["mesh"] | {"refine": refine}}).summary["errors"]
    return np.array([found["state"], found["control"]])


CASES = {
    "interval": (sines("interval", 16), "lumped"),
    "triangle": (sines("triangle", 16), "lumped"),
    "triangle-consistent": (sines("triangle", 16), "consistent"),
    "quadrilateral": (sines("quadrilateral", 16), "lumped"),
    "tetrahedron": (sines("tetrahedron", 8), "lumped"),
    "hexahedron": (sines("hexahedron", 8), "lumped"),
    "disc": (disc(), "lumped"),
    "fluxes": (fluxes(), "lumped"),
    "fluxes-consistent": (fluxes(), "consistent"),
}


@pytest.mark.parametrize("name", CASES)
def test_state_and_control_converge_at_second_order(name):
    config, mass = CASES[name]
    coarse, fine = (errors(config | {"discretization": {"mass": mass}}, k) for k in (0, 1))
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.15)
    assert fine.max() < 0.02


def test_a_control_bound_costs_half_an_order_and_the_state_none():
    config = sines("triangle", 32)
    config["pde"] = {"source": "rate*bump - min(2*bump, 1.5)"}
    config["control"]["upper"] = 1.5
    config["exact"]["control"] = "min(2*bump, 1.5)"
    state, control = np.log2(errors(config, 0) / errors(config, 2)) / 2
    assert state == pytest.approx(2, abs=0.1)
    assert 1.4 < control < 1.9


def test_errors_are_l2_norms_over_the_domain_and_the_controls_region():
    config = {
        "mesh": box(4, size=2),
        "regions": {"left": {"cells": "x < 1"}},
        "boundary_conditions": COLD_WALL,
        "objective": {"target": 0},
        "control": {"where": "left", "cost": 1},
        "exact": {"state": "x", "control": 3},
    }
    assert errors(config, 0) == pytest.approx([np.sqrt(16 / 3), 3 * np.sqrt(2)])
