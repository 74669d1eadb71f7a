"""Degree 2: its order, its bounds between the nodes, curved cells, and the output."""

import meshio
import numpy as np
import pytest
import pyvista
import ufl

import pdectl
from pdectl.discrete.bounds import bounds_of
from pdectl.discrete.elements.quadratic import domain_of
from pdectl.geometry.box import box_levels
from pdectl.geometry.disc import disc
from pdectl.geometry.fenics import GridMesh
from pdectl.geometry.points import interpolation
from pdectl.geometry.quadratic.nodes import nodes_of, prolongation
from pdectl.geometry.refine import refine
from pdectl.geometry.region import Region
from support.stationary import COMM

pytestmark = pytest.mark.two_ranks

HUMP = "sin(pi*x)*sin(pi*y)"
CELLS = {"interval": 1, "triangle": 2, "quadrilateral": 2, "tetrahedron": 3, "hexahedron": 3}


def square(cells, **changes):
    return {
        "mesh": {"box": {"min": [0, 0], "max": [1, 1], "cells": cells}},
        "discretization": {"degree": 2},
        "boundary_conditions": [{"where": "boundary", "dirichlet": 0}],
        "objective": {"target": f"{1 + 4e-3 * np.pi**4}*{HUMP}"},
        "control": {"cost": 1e-3},
    } | changes


def box(cell, cells=2):
    dim = CELLS[cell]
    return box_levels(COMM, np.zeros(dim), np.ones(dim), np.full(dim, cells), cell)[-1]


def test_a_smooth_state_converges_at_third_order():
    results = [pdectl.solve(square(n, exact={"state": HUMP})).summary for n in (8, 16, 32)]
    errors = np.array([summary["errors"]["state"] for summary in results])
    assert np.log2(errors[:-1] / errors[1:]) == pytest.approx(3, abs=0.05)
    assert errors[-1] < 1e-5 and results[-1]["linear"] == "multigrid"


@pytest.mark.parametrize("linear", ["multigrid", "fieldsplit"])
def test_an_active_bound_holds_between_the_nodes_of_the_output(tmp_path, linear):
    result = pdectl.solve(square(12, state={"upper": "0.6 + (x - 0.47)^2"}), linear=linear)
    result.write(folder := COMM.bcast(tmp_path))
    written = pyvista.read(folder / "solution.xdmf")
    assert set(written.celltypes) == {pyvista.CellType.QUADRATIC_TRIANGLE}
    points = np.pad(np.random.default_rng(0).random((20_000, 2)), ((0, 0), (0, 1)))
    state = pyvista.PolyData(points).sample(written)["state"]
    excess = state - 0.6 - (points[:, 0] - 0.47) ** 2
    assert -1e-5 < excess.max() <= 1e-6 * np.ptp(state)


def test_a_files_curved_cells_keep_the_third_order(tmp_path):
    def solve(size):
        flat, file = disc(1.0, size, (0.0, 0.0)), COMM.bcast(tmp_path) / f"{size}.vtu"
        ends = np.sort(flat.cells[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2))
        edges, of_cell, uses = np.unique(ends, axis=0, return_inverse=True, return_counts=True)
        middles = flat.points[edges].mean(axis=1)
        middles[uses == 1] /= np.linalg.norm(middles[uses == 1], axis=1, keepdims=True)
        cells = np.hstack([flat.cells, len(flat.points) + of_cell.reshape(-1, 3)])
        if COMM.rank == 0:
            points = np.pad(np.vstack([flat.points, middles]), ((0, 0), (0, 1)))
            meshio.write_points_cells(file, points, [("triangle6", cells)])
        COMM.barrier()
        dome = "exp(1 - x^2 - y^2)"
        case = square(1, mesh={"file": str(file)}, objective={"target": f"{dome} - 1"})
        case |= {"pde": {"source": f"4*(1 - x^2 - y^2)*{dome}"}, "exact": {"state": f"{dome} - 1"}}
        return pdectl.solve(case).summary

    coarse, fine = solve(0.25), solve(0.125)
    assert np.log2(coarse["errors"]["state"] / fine["errors"]["state"]) > 2.85
    assert not [warning for warning in fine["warnings"] if warning["code"] == "ignored-input"]


@pytest.mark.parametrize("cell", CELLS)
def test_a_finer_mesh_takes_over_the_same_function(cell):
    fine = refine(coarse := box(cell))
    points = np.random.default_rng(0).random((30, CELLS[cell]))
    values = np.random.default_rng(COMM.rank).random(nodes_of(coarse.grid, 2).owned)
    lifted = prolongation(coarse.grid, fine.grid, fine.prolongation) @ values
    expected = interpolation(coarse.grid, points, 2) @ values
    assert interpolation(fine.grid, points, 2) @ lifted == pytest.approx(expected)


def test_bounds_that_jump_or_meet_do_not_overshoot():
    mesh = GridMesh(box("triangle", 3).grid)
    domain, x = domain_of(mesh, 2), ufl.SpatialCoordinate(mesh)[0]
    space = domain.space(mesh.space(2))
    step = bounds_of(domain, space, [Region()], (0, ufl.conditional(x < 0.6, 1, 2)), ("state",))[1]
    assert set(np.concatenate(COMM.allgather(step))) == {1, 2}
    lower, upper = bounds_of(domain, space, [Region()], (0, x**4), ("state",))
    assert np.all(lower == 0) and np.all(upper >= 0)


@pytest.mark.parametrize(
    ("message", "changes"),
    [
        ("`schur-cg` does not take elements of degree 2", {"solver": {"linear": "schur-cg"}}),
        ("`active-set` does not take elements of degree 2", {"solver": {"method": "active-set"}}),
        (
            "`upwind` works along the edges",
            {
                "pde": {"convection": [99, 0]},
                "discretization": {"degree": 2, "stabilization": "upwind"},
            },
        ),
    ],
)
def test_what_needs_degree_1_says_so(message, changes):
    with pytest.raises(pdectl.InputError, match=message):
        pdectl.solve(square(4, **changes))
