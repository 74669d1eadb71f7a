"""NAFEMS's thermal benchmarks, with the control held at zero. The interval holds each figure."""

import pytest

import pdectl

IDLE = {"space": "amplitude", "cost": 1, "lower": 0, "upper": 0}
T2 = {
    "mesh": {"box": {"min": [0], "max": [0.1], "cells": 10}},
    "pde": {"diffusion": 55.6},
    "boundary_conditions": [
        {"where": "xmin", "dirichlet": 1000},
        {"where": "xmax", "nonlinearity": "0.98*5.67e-8*(state^4 - 300^4)"},
    ],
    "quantities": {"T": {"point": [0.1]}},
}
T3 = {
    "mesh": {"box": {"min": [0], "max": [0.1], "cells": 200}},
    "time": {"end": 32, "steps": 160, "scheme": "bdf2"},
    "pde": {"diffusion": 35, "capacity": "7200*440.5"},
    "boundary_conditions": [
        {"where": "xmin", "dirichlet": 0},
        {"where": "xmax", "dirichlet": "100*sin(pi*t/40)"},
    ],
    "quantities": {"T": {"point": [0.08], "at": "end"}},
}
T4 = {
    "mesh": {"box": {"min": [0, 0], "max": [0.6, 1], "cells": [60, 100], "cell": "quadrilateral"}},
    "pde": {"diffusion": 52},
    "boundary_conditions": [
        {"where": ["xmax", "ymax"], "robin": 750, "ambient": 0},
        {"where": "ymin", "dirichlet": 100},
    ],
    "quantities": {"T": {"point": [0.6, 0.2]}},
}


@pytest.mark.parametrize(
    ("case", "published", "last_digit"),
    [(T2, 927.0, 0.1), (T3, 36.60, 0.01), (T4, 18.25, 0.01)],
    ids=["T2", "T3", "T4"],
)
def test_a_benchmark(case, published, last_digit):
    summary = pdectl.solve(case | {"control": IDLE}).summary
    value, error = summary["quantities"]["T"], summary["accuracy"]["quantities"]["T"]
    assert value == pytest.approx(published, rel=1e-3)
    assert abs(value - published) <= error + last_digit / 2
    assert error < 2e-3 * published
