"""Error bars, against linear regression and against dense algebra on simulated readings."""

import numpy as np
import pytest
from scipy import sparse

import pdectl
from pdectl.algebra.dissection import Dissection

X, READINGS = np.array([0, 0.005, 0.01, 0.015]), np.array([60.0, 49.8, 40.2, 30.0])
NUMBER = {"type": "coefficient", "space": "amplitude", "cost": 0}
K, WALL = NUMBER | {"name": "k", "reference": 1, "lower": 0.01}, NUMBER | {"name": "wall"}
SLAB = {
    "mesh": {"box": {"min": [0], "max": [0.02], "cells": 16}},
    "pde": {"diffusion": "k"},
    "boundary_conditions": [
        {"where": "xmin", "neumann": 1000},
        {"where": "xmax", "dirichlet": "wall"},
    ],
    "control": [K, WALL],
    "objective": {"points": X[:, None].tolist(), "values": READINGS.tolist(), "noise": 0.2},
    "verify": "none",
}
DESIGN = np.column_stack([1000 * (0.02 - X), np.ones(4)])
"""The state is linear in 1/k and the wall's value."""
FIT, COVARIANCE = np.linalg.lstsq(DESIGN, READINGS)[0], 0.04 * np.linalg.inv(DESIGN.T @ DESIGN)
SIGMAS = np.sqrt(COVARIANCE.diagonal()) * [FIT[0] ** -2, 1]


def sigmas(summary):
    return [control["sigma"] for control in summary["controls"].values()]


@pytest.mark.two_ranks
def test_a_slab_has_those_of_linear_regression():
    quantities = {"top": {"max": "state"}, "resistance": {"value": "0.02/k"}}
    summary = pdectl.solve(SLAB | {"quantities": quantities}).summary
    assert sigmas(summary) == pytest.approx(SIGMAS, rel=1e-5)
    correlation = -COVARIANCE[0, 1] / np.sqrt(COVARIANCE.diagonal().prod())
    assert summary["correlation"]["k"] == pytest.approx({"k": 1, "wall": correlation}, rel=1e-5)
    band = np.sqrt(np.diag(DESIGN @ COVARIANCE @ DESIGN.T))
    found = summary["uncertainty"]["quantities"]
    assert found["top"]["sigma"] == pytest.approx(band[0], rel=1e-4)
    assert found["resistance"]["sigma"] == pytest.approx(0.02 * COVARIANCE[0, 0] ** 0.5, rel=1e-4)
    assert [x["sigma"][0] for x in summary["misfit"][0]["sensors"]] == pytest.approx(band, rel=1e-4)


def test_without_noise_it_is_estimated_from_the_misfit():
    summary = pdectl.solve(SLAB | {"objective": SLAB["objective"] | {"noise": None}}).summary
    noise = np.linalg.norm(DESIGN @ FIT - READINGS) / np.sqrt(4 - 2)
    assert summary["uncertainty"]["noise_factor"] == pytest.approx(noise, rel=1e-5)
    assert sigmas(summary) == pytest.approx(SIGMAS * noise / 0.2, rel=1e-5)


def test_each_experiment_counts_in_full():
    summary = pdectl.solve(SLAB | {"cases": {"a": {}, "b": {}}}).summary
    assert sigmas(summary) == pytest.approx(SIGMAS / np.sqrt(2), rel=1e-5)


def test_a_price_is_a_prior():
    wall = WALL | {"cost": 25 / 0.02, "reference": 20.1}
    precision = np.linalg.inv(COVARIANCE) + np.diag([0, 25])
    found = sigmas(pdectl.solve(SLAB | {"control": [K, wall]}).summary)
    assert found[1] == pytest.approx(np.linalg.inv(precision)[1, 1] ** 0.5, rel=1e-5)


@pytest.mark.parametrize(
    "keys",
    [
        {"control": [K, WALL | {"upper": 20}]},
        {"quantities": {"far": {"point": [0.02], "upper": 20}}},
    ],
)
def test_an_active_bound_is_held(keys):
    summary = pdectl.solve(SLAB | keys).summary
    k = summary["controls"]["k"]["max"]
    assert sigmas(summary) == pytest.approx(
        [0.2 * k**2 / np.linalg.norm(DESIGN[:, 0]), 0], abs=1e-7
    )


def test_what_the_readings_cannot_determine_is_named():
    walls = [{"where": "xmin", "neumann": "flux_in"}, SLAB["boundary_conditions"][1]]
    flux = NUMBER | {"name": "flux_in", "reference": 1000, "lower": 500, "upper": 2000}
    summary = pdectl.solve(
        SLAB | {"boundary_conditions": walls, "control": [K, WALL, flux]}
    ).summary
    assert sigmas(summary) == pytest.approx([np.inf, SIGMAS[1], np.inf], rel=1e-4)
    [warning] = summary["warnings"]
    assert "only combinations of `k`, `flux_in`" in warning["message"]


@pytest.mark.two_ranks
@pytest.mark.parametrize("cost", [0, 1e-2])
def test_a_field_against_the_dense_inverse_hessian(cost):
    cells, points = 120, np.arange(1, 12) * 10
    result = pdectl.solve(
        {
            "mesh": {"box": {"min": [0], "max": [1], "cells": cells}},
            "pde": {"diffusion": 0.01, "reaction": 1},
            "control": {"cost": cost, "smoothness": 0.05},
            "objective": {"points": (points[:, None] / cells).tolist(), "noise": 0.02}
            | {"values": np.sin(points / 30).tolist()},
            "quantities": {"level": {"mean": "state"}},
            "verify": "none",
        }
    )
    slopes, mass = (
        np.diff(np.eye(cells + 1), axis=0),
        np.pad(np.ones(cells - 1), 1, constant_values=0.5),
    )
    K, M = cells * slopes.T @ slopes, np.diag(mass / cells)
    S = np.linalg.solve(0.01 * K + M, M)
    covariance = np.linalg.inv(S[points].T @ S[points] / 0.02**2 + 0.05 * K + cost * M)
    nodes = np.rint(cells * result.discretization.controls.fields[0].places[:, 0]).astype(int)
    [frame] = result.snapshots()
    assert frame.point_data["control_sigma"] == pytest.approx(
        covariance.diagonal()[nodes] ** 0.5, rel=2e-3
    )
    level, found = M.diagonal() @ S, result.summary["uncertainty"]["quantities"]["level"]
    assert found["sigma"] == pytest.approx(np.sqrt(level @ covariance @ level), rel=2e-3)


@pytest.mark.parametrize("steady", [False, True])
def test_a_log_in_time(steady, tmp_path):
    """A lump adds up its heating, so each step's is the difference of two readings."""
    (tmp_path / "log.csv").write_text(
        "t,T\n" + "".join(f"{n / 50},{np.sin(n / 20)}\n" for n in range(1, 51))
    )
    summary = pdectl.solve(
        {
            "mesh": {"box": {"min": [0], "max": [1], "cells": 2}},
            "time": {"end": 1, "steps": 50},
            "control": {"space": "amplitude", "cost": 0, "steady": steady},
            "objective": {
                "log": str(tmp_path / "log.csv"),
                "channels": {"T": [0.5]},
                "noise": 0.01,
            },
            "verify": "none",
        }
    ).summary
    wanted = (
        0.01 / np.linalg.norm(np.arange(1, 51) / 50) if steady else [0.5] * 2 + [0.5 * 2**0.5] * 49
    )
    assert summary["controls"]["control"]["sigma"] == pytest.approx(wanted, rel=1e-4)


def test_the_diagonal_of_a_sparse_inverse():
    line = sparse.diags_array([-1, 2.1, -1], offsets=[-1, 0, 1], shape=(30, 30))
    matrix = sparse.kronsum(line, line).tocsr()
    found, inverse = (
        Dissection(matrix, np.argwhere(np.ones((30, 30)))),
        np.linalg.inv(matrix.toarray()),
    )
    assert found.diagonal() == pytest.approx(inverse.diagonal())
    assert found.solve(np.eye(900)[:, :5]) == pytest.approx(inverse[:, :5])
