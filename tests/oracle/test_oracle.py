"""The judge itself: against a closed form and a second solver, and on wrong answers."""

import numpy as np
import pytest

from oracle import agrees, evaluate, solve
from oracle.draw import draw


def uniform(unit=1.0, **state):
    """State = control everywhere, so the optimum minimises ½ (y − 1)² + ⅛ y² on a unit square."""
    return {
        "mesh": {"box": {"min": [0, 0], "max": [1, 1], "cells": 4}},
        "pde": {"reaction": 1},
        "objective": {"target": unit},
        "control": {"cost": 0.25},
        "state": state,
    }


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_closed_form(unit):
    assert solve(uniform(unit)).objective == pytest.approx(0.1 * unit**2, rel=1e-9, abs=0)
    bounded = solve(uniform(unit, upper=unit / 2))
    assert bounded.objective == pytest.approx(5 / 32 * unit**2, rel=1e-9, abs=0)
    assert bounded.multiplier_mass == pytest.approx(3 / 8 * unit, rel=1e-6)
    assert np.allclose(evaluate(uniform(unit), bounded.control).state / unit, 0.5)


@pytest.mark.parametrize("seed", [2, 3, 5, 16])
def test_ipopt_and_clarabel_agree(seed):
    config = draw(seed)
    first, second = solve(config), solve(config, "clarabel")
    assert first.status == second.status == "converged"
    assert first.objective == pytest.approx(second.objective, rel=1e-8, abs=0)


def test_wrong_answers_are_named():
    reference = solve(uniform(upper=0.5))
    right = {
        "status": "converged",
        "objective": 5 / 32,
        "terms": {"penalty": 0},
        "violation": {"state": 0, "control": 0},
    }
    assert agrees(right, 0.5, 0.5, reference) is None
    assert "objective" in agrees(right | {"objective": 5 / 32 + 1e-6}, 0.5, 0.5, reference)
    assert "objective" in agrees(right | {"objective": np.nan}, 0.5, 0.5, reference)
    assert "state bounds" in agrees(right, 0.5, 0.500001, reference)
    assert "status" in agrees(right | {"status": "infeasible"}, 0.5, 0.5, reference)
