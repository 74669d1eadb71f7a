"""Total variation, against closed forms and against a conic solver."""

import clarabel
import numpy as np
import pytest
from scipy import sparse

import pdectl

pytestmark = pytest.mark.two_ranks
STEP = "where(near(x, 0.5), 0.5, x > 0.5)"


def denoising(cells, target=STEP, cell=None, **control):
    """The state all but equals the control."""
    box = {"min": [0] * len(cells), "max": [1] * len(cells), "cells": cells}
    return {
        "mesh": {"box": box | ({"cell": cell} if cell else {})},
        "pde": {"diffusion": 1e-9, "reaction": 1},
        "objective": {"target": target},
        "control": {"cost": 0, "variation": 0.05} | control,
        "verify": "none",
    }


@pytest.mark.parametrize(
    ("cells", "cell", "space"),
    [
        ([200], None, "nodal"),
        ([200], None, "cellwise"),
        ([100, 2], "triangle", "nodal"),
        ([100, 2], "quadrilateral", "nodal"),
        ([100, 2], "quadrilateral", "cellwise"),
        ([100, 1, 1], "tetrahedron", "cellwise"),
    ],
)
def test_an_edge_is_kept_and_each_side_gives_way(cells, cell, space):
    result = pdectl.solve(denoising(cells, cell=cell, space=space))
    assert result.objective == pytest.approx(0.045, rel=0.01)
    extremes = [result.summary["controls"]["control"][key] for key in ("min", "max")]
    assert extremes == pytest.approx([0.1, 0.9], abs=0.01)
    assert result.summary["warnings"] == []


def test_a_gradient_counts_by_its_length():
    """The same discrete problem as a second-order cone programme."""
    case = denoising([10, 10], "sin(5*x*y) + (x + y > 0.95)", variation=0.02, upper=1.5)
    case["pde"]["diffusion"] = 1e-14
    result = pdectl.solve(case)
    grid = result.discretization.domain.grid
    corners = np.concatenate(grid.comm.allgather(grid.points[grid.cells]))
    points, cells = np.unique(corners.reshape(-1, 2).round(12), axis=0, return_inverse=True)
    cells, (x, y), n, m = cells.reshape(-1, 3), points.T, len(points), len(corners)
    mass, target = np.bincount(cells.ravel()) / 3 / m, np.sin(5 * x * y) + (x + y > 0.95)
    slopes = np.linalg.inv(np.insert(corners, 0, 1, axis=2))[:, 1:]
    cones = np.zeros((m, 3, n + m))
    cones[np.arange(m), 0, n + np.arange(m)] = 1
    np.put_along_axis(cones[:, 1:], cells[:, None].repeat(2, axis=1), slopes, axis=2)
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    found = clarabel.DefaultSolver(
        sparse.diags(np.r_[mass, np.zeros(m)]).tocsc(),
        np.r_[-mass * target, np.full(m, 0.02 / m)],
        sparse.csc_matrix(np.vstack([np.eye(n, n + m), -cones.reshape(3 * m, -1)])),
        np.r_[np.full(n, 1.5), np.zeros(3 * m)],
        [clarabel.NonnegativeConeT(n), *(clarabel.SecondOrderConeT(3) for _ in range(m))],
        settings,
    ).solve()
    assert result.objective == pytest.approx(found.obj_val + mass @ target**2 / 2, rel=1e-6)


def test_an_actuator_switches_seldom():
    case = denoising([2], "(t > 0.501) + 0.02*sin(40*pi*t + 1)", space="amplitude")
    case |= {"time": {"end": 1, "steps": 40}, "pde": {"reaction": 1, "capacity": 1e-9}}
    curve = np.array(pdectl.solve(case).summary["amplitudes"]["domain"][1:])
    assert np.count_nonzero(np.abs(np.diff(curve)) > 1e-5) == 1
    assert np.ptp(curve) == pytest.approx(0.8, abs=0.04)


def test_a_field_in_time_pays_in_each_step():
    case = denoising([100]) | {"time": {"end": 2, "steps": 3}}
    case["pde"]["capacity"] = 1e-9
    assert pdectl.solve(case).objective == pytest.approx(0.09, rel=0.01)


def test_it_goes_with_a_state_bound():
    result = pdectl.solve(denoising([200]) | {"state": {"upper": 0.7}})
    assert result.objective == pytest.approx((0.1**2 + 0.3**2) / 4 + 0.05 * 0.6, rel=0.01)


def test_an_inclusion_is_found_with_its_edges():
    """Under a unit flux, the state's slope is 1 / k."""
    exact = "1 - x - 0.5*(max(0.6 - x, 0) - max(0.3 - x, 0))"
    control = {"name": "k", "type": "coefficient", "space": "cellwise", "reference": 1}
    case = denoising([40], exact, **control, lower=0.1, variation=1e-8) | {
        "pde": {"diffusion": "k"}
    }
    case["boundary_conditions"] = [
        {"where": "xmin", "neumann": 1},
        {"where": "xmax", "dirichlet": 0},
    ]
    figures = pdectl.solve(case).summary["controls"]["k"]
    assert [figures["min"], figures["max"]] == pytest.approx([1, 2], rel=0.01)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"solver": {"method": "interior-point"}}, "does not take `variation`"),
        ({"control": {"cost": 0, "variation": 1, "space": "amplitude"}}, "change in time"),
        ({"control": {"cost": 0, "variation": 1, "sparsity": 1}}, "beside `sparsity`"),
    ],
)
def test_refusals(change, message):
    with pytest.raises(pdectl.InputError, match=message):
        pdectl.solve(denoising([8]) | change)
