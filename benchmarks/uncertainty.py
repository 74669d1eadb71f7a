"""Error bars and chance limits, against what they promise.

python benchmarks/uncertainty.py [coverage] [chance] [field] [--fits N] [--seed N]
"""

import argparse

import numpy as np

import pdectl

PLAIN = {"verify": "none", "solver": {"accuracy": "none"}}
PLACES, NOISE = np.linspace(0, 0.0175, 8), 0.2


def slab(readings, fitted):
    """Its state is 20 + 1000 (0.02 − x) / 0.5: linear in the flux, and not in k."""
    control = {"name": fitted, "type": "coefficient", "space": "amplitude", "cost": 0}
    control |= {"reference": 1, "lower": 0.01} if fitted == "k" else {}
    return PLAIN | {
        "parameters": {"q": 1000} if fitted == "k" else {"k": 0.5},
        "mesh": {"box": {"min": [0], "max": [0.02], "cells": 8}},
        "pde": {"diffusion": "k"},
        "boundary_conditions": [
            {"where": "xmin", "neumann": "q"},
            {"where": "xmax", "dirichlet": "wall"},
        ],
        "control": [
            control,
            {"name": "wall", "type": "coefficient", "space": "amplitude", "cost": 0},
        ],
        "objective": {
            "points": PLACES[:, None].tolist(),
            "values": readings.tolist(),
            "noise": NOISE,
        },
    }


def coverage(fits, random):
    for fitted, truth in (("q", 1000), ("k", 0.5)):
        held = 0
        for _ in range(fits):
            readings = 20 + 2000 * (0.02 - PLACES) + random.normal(0, NOISE, len(PLACES))
            found = pdectl.solve(slab(readings, fitted)).summary["controls"][fitted]
            held += abs(found["max"] - truth) <= 2 * found["sigma"]
        print(f"{fitted}: 2σ holds the truth in {held / fits:.1%} of {fits} fits")


def chance(_, random):
    """The rod's hottest point is q (1/h + 1/2k), so fresh samples need no solve."""
    spreads = {"h": {"lognormal": [10, 1.3]}, "k": {"uniform": [2, 6]}}
    case = PLAIN | {
        "mesh": {"box": {"min": [0], "max": [1], "cells": 8}},
        "uncertain": {"parameters": spreads, "samples": 64},
        "pde": {"diffusion": "k"},
        "boundary_conditions": {"where": "xmax", "robin": "h", "ambient": 0},
        "control": {"name": "q", "space": "amplitude", "cost": 0},
        "objective": {"target": 2},
        "state": {"upper": 1, "chance": 0.05},
    }
    summary = pdectl.solve(case).summary
    h, k = random.lognormal(np.log(10), np.log(1.3), 10_000), random.uniform(2, 6, 10_000)
    broken = np.mean(summary["controls"]["q"]["max"] * (1 / h + 0.5 / k) > 1)
    reported = summary["uncertainty"]["limits"]["state.upper"]["chance"]
    print(f"5% allowed: {broken:.1%} of 10,000 samples break it, and {reported:.1%} is reported")


def field(_, random):
    points = random.uniform(0.05, 0.95, (100, 2))
    readings = np.prod(np.sin(np.pi * points), axis=1) + random.normal(0, 0.01, 100)
    case = PLAIN | {
        "mesh": {"box": {"min": [0, 0], "max": [1, 1], "cells": 320}},
        "boundary_conditions": {"where": "boundary", "dirichlet": 0},
        "control": {"cost": 1e-2, "smoothness": 1e-3},
        "objective": {"points": points.tolist(), "values": readings.tolist(), "noise": 0.01},
    }
    seconds = pdectl.solve(case).summary["seconds"]
    fit, bars = seconds["solve"], seconds["error_bars"]
    print(f"103,041 nodes: the fit takes {fit:.1f} s, its error bars {bars:.1f} s")


if __name__ == "__main__":
    rows = {row.__name__: row for row in (coverage, chance, field)}
    parser = argparse.ArgumentParser()
    parser.add_argument("rows", nargs="*", default=list(rows))
    parser.add_argument("--fits", type=int, default=500)
    parser.add_argument("--seed", type=int, default=1)
    given = parser.parse_args()
    for name in given.rows:
        rows[name](given.fits, np.random.default_rng(given.seed))
