"""What helps to choose `cost`: check's estimate, and the corner of a sweep."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

from pdectl import solve
from pdectl.results.corner import Corner, corner

CASE = {
    "mesh": {"box": {"min": [0], "max": [0.2], "cells": 24}},
    "pde": {"diffusion": 40},
    "boundary_conditions": [{"where": "xmin", "dirichlet": 20}],
    "objective": {"target": "20 + 500*x", "weight": 3},
    "control": {"cost": 1e-9, "reference": 1e4},
    "units": {"length": "m", "state": "°C", "control": "W/m³"},
}


def check(pdectl, *flags, **sections):
    Path("case.yaml").write_text(json.dumps(CASE | sections))
    done = pdectl("check", "case.yaml", *flags)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("more", [{}, {"time": {"end": 1e-3, "steps": 4, "initial": 20}}])
def test_the_estimated_trade_is_what_solves_find(pdectl, more):
    found = json.loads(check(pdectl, "--json", **more))
    table, start = found["costs"]["table"], found["scales"]["miss"]
    assert found["costs"]["range"] == [table[-1]["cost"], table[0]["cost"]]
    assert table[0]["miss"] > 0.9 * start > table[1]["miss"]
    for row in table[:5:2]:
        solved = solve(CASE | more | {"control": CASE["control"] | {"cost": row["cost"]}}).summary
        assert row["miss"] == pytest.approx(solved["misfit"][0]["rms"], rel=0.02)
        assert row["effort"] == pytest.approx(solved["controls"]["control"]["effort"], rel=0.02)


def test_check_prints_the_scales_with_their_units(pdectl):
    """A unit source lifts the far end by L²/2k."""
    printed = check(pdectl)
    for text in ("20 to 25 °C", "2000 W/m³ everywhere moves the state by 1 °C", "RMS miss (°C)"):
        assert text in printed
    assert "RMS miss" not in check(pdectl, "--quick")


@pytest.mark.parametrize(
    ("sections", "reason"),
    [
        ({"boundary_conditions": []}, "does not fix the state"),
        ({"objective": {"integrand": "state"}}, "no miss to trade"),
        ({"objective": {"target": 1, "weight": 0}}, "no target has any weight"),
        ({"objective": {"target": 1, "where": "xmin"}}, "cannot lessen the miss"),
    ],
)
def test_check_says_why_there_is_no_trade(pdectl, sections, reason):
    assert reason in check(pdectl, **sections)


def test_the_corner_of_noisy_data_is_near_the_least_error():
    """Tikhonov's filter on known singular values, with noise of 1e-3."""
    sizes, costs = 2.0 ** -np.arange(30), 10.0 ** -np.arange(14)[:, None]
    truth = sizes**0.5
    data = sizes * truth + 1e-3 * (-1) ** np.arange(30)
    controls = sizes * data / (sizes**2 + costs)
    efforts, misses, errors = np.linalg.norm(
        [controls, sizes * controls - data, controls - truth], axis=2
    )
    found = corner(costs.ravel(), efforts, misses)
    assert found.logarithmic and abs(found.point - errors.argmin()) <= 1
    assert corner([100, 10, 1], [1, 2, 3], [3, 2, 1]) == Corner(2, False, passed=False)
    assert corner([0, 1, 10, 100], [10, 10, 9, 0], [0, 1, 1.05, 10]) == Corner(2, logarithmic=False)


def test_a_sweep_over_a_cost_marks_one_corner(pdectl):
    Path("case.yaml").write_text(json.dumps(CASE))
    done = pdectl("sweep", "case.yaml", "control.cost=1e-6,1e-7,1e-8,1e-10,1e-12,1e-14", "-o", "s")
    table = list(csv.DictReader(Path("s/sweep.csv").read_text().splitlines()))
    misses, efforts = ([float(row[name]) for row in table] for name in ("miss", "effort"))
    assert misses == sorted(misses, reverse=True) and efforts == sorted(efforts)
    assert [row["corner"] for row in table[1:-1]].count("yes") == 1
    assert "miss (°C)" in done.stdout and "corner" in done.stdout
