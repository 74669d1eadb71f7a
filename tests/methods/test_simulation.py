"""``simulate`` solves equations that are far from linear, step by step."""

import numpy as np
import pytest
from scipy.optimize import brentq

import pdectl
from support.stationary import simulate

LUMP = {
    "mesh": {"box": {"min": [0], "max": [1], "cells": 2}},
    "control": {"space": "amplitude", "cost": 1},
}


def final(result):
    return np.ravel(result.summary["quantities"]["T"])[-1]


@pytest.mark.parametrize("steps", [1, 4, 50])
def test_a_lump_melts_as_its_energy_says(steps):
    config = LUMP | {
        "time": {"end": 1, "steps": steps, "initial": -7.3},
        "pde": {"capacity": "1 + 100*exp(-(state/0.5)^2)/(0.5*sqrt(pi))"},
        "quantities": {"T": {"mean": "state", "at": "end"}},
    }
    assert final(simulate(config, 120)) == pytest.approx(-7.3 + 120 - 100, rel=1e-4)


def test_the_optimum_of_a_freezing_strand_is_simulated_as_it_was_solved(tmp_path):
    table = tmp_path / "steel.csv"
    table.write_text("T,c\n0,5.5e6\n1449,5.5e6\n1450,4.7e7\n1500,4.7e7\n1501,5.5e6\n2000,5.5e6\n")
    config = {
        "mesh": {"box": {"min": [0], "max": [0.05], "cells": 16}},
        "time": {"end": 600, "steps": 20, "initial": 1550},
        "pde": {"diffusion": 30, "capacity": {"table": table, "column": "c", "by": "state"}},
        "control": {"where": "xmin", "space": "amplitude", "cost": 1e-10, "upper": 0},
        "objective": {"target": 1300, "at": "end"},
    }
    solved = pdectl.solve(config)
    solved.write(tmp_path / "solved")
    simulated = simulate(config, tmp_path / "solved")
    assert simulated.objective == pytest.approx(solved.objective, rel=1e-6)


@pytest.mark.parametrize("power", [1e2, 1e6, 1e9])
def test_a_radiating_lump_settles_from_a_guess_of_zero(power):
    config = LUMP | {
        "pde": {"nonlinearity": "5.67e-8*(state^4 - 300^4)"},
        "quantities": {"T": {"mean": "state"}},
    }
    right = (power / 5.67e-8 + 300**4) ** 0.25
    assert final(simulate(config, power)) == pytest.approx(right, rel=1e-7)


def test_a_reaction_ignites_within_one_step():
    """No cool state solves the step, so Newton's method alone would stall where one nearly does."""
    config = LUMP | {
        "time": {"end": 1, "steps": 1, "initial": 300},
        "pde": {"nonlinearity": "(state - 900)*3e9*exp(-8000/state)"},
        "quantities": {"T": {"mean": "state", "at": "end"}},
    }
    right = brentq(lambda T: T - 320 - (900 - T) * 3e9 * np.exp(-8000 / T), 500, 1000)
    assert final(simulate(config, 20)) == pytest.approx(right, rel=1e-7)
