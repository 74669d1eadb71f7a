"""Fields from files as data, as a first guess, and as the control of a simulation."""

import meshio
import numpy as np
import pytest
import pyvista

import pdectl
from pdectl import api, config
from support.stationary import COMM, heating, steps, values

pytestmark = pytest.mark.two_ranks

BOUNDED = heating(24, control={"cost": 1e-3, "upper": 14}, state={"upper": 0.6})


def two_wells(cells, space="nodal"):
    return {
        "mesh": {"box": {"min": [0], "max": [1], "cells": cells}},
        "pde": {"reaction": 1},
        "objective": {"integrand": "(state^2 - 1)^2"},
        "control": {"cost": 0.4, "space": space},
    }


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return COMM.bcast(tmp_path_factory.mktemp("fields"))


@pytest.fixture(scope="module")
def earlier(folder):
    result = pdectl.solve(BOUNDED)
    result.write(folder / "earlier")
    return result


@pytest.fixture(scope="module")
def measured(folder):
    """Names a field on 4 × 4 quadrilaterals, whose nodes are stored in a random order."""
    lattice = np.arange(25).reshape(5, 5)
    cells = np.stack([lattice[:-1, :-1], lattice[:-1, 1:], lattice[1:, 1:], lattice[1:, :-1]], -1)
    order = np.random.default_rng(0).permutation(25)
    points = np.column_stack([order % 5, order // 5, 0 * order]) / 4
    cells = np.argsort(order)[cells.reshape(-1, 4)]
    x, y, middle = points[:, 0], points[:, 1], points[cells, 0].mean(axis=1)
    if COMM.rank == 0:
        meshio.write_points_cells(
            folder / "measured.vtu",
            points,
            [("quad", cells)],
            point_data={"target": x + y**2, "cap": 0.2 + x / 4},
            cell_data={"conductivity": [np.where(middle < 0.5, 3.0, 1.0)]},
        )
    COMM.barrier()
    return lambda name: {"file": str(folder / "measured.vtu"), "name": name}


def test_fields_serve_as_target_coefficient_and_bound(measured):
    def solved(target, diffusion, upper):
        sections = {"objective": {"target": target}, "pde": {"diffusion": diffusion}}
        regions = {"left": {"cells": "x < 0.5"}}
        case = heating(4, "quadrilateral", regions=regions, state={"upper": upper}, **sections)
        return pdectl.solve(case)

    read = solved(measured("target"), measured("conductivity"), measured("cap"))
    typed = solved("x + y^2", {"left": 3, "default": 1}, "0.2 + x/4")
    assert typed.summary["active"]["state"] > 0
    assert values(read.state) == pytest.approx(values(typed.state), abs=1e-8)


def test_a_field_of_another_mesh_is_refused(measured):
    with pytest.raises(pdectl.InputError, match=r"is for another mesh: it has no value at \("):
        pdectl.solve(heating(3, "quadrilateral", objective={"target": measured("target")}))


def lattice(folder, name, cells=4, low=(0, 0), size=1, dim=2, dtype=float):
    """Names a field T = x - low on a box of quadrilaterals or hexahedra."""
    if COMM.rank == 0:
        shape = [cells + 1] * dim + [1] * (3 - dim)
        box = pyvista.ImageData(dimensions=shape, spacing=[size / cells] * 3, origin=(*low, 0))
        grid = box.cast_to_unstructured_grid()
        grid["T"] = grid.points[:, 0] - low[0]
        grid.points = grid.points.astype(dtype)
        grid.save(folder / name)
    COMM.barrier()
    return {"file": str(folder / name), "name": "T"}


def tracking(target, **mesh):
    case = {"mesh": mesh, "pde": {"reaction": 1}, "control": {"cost": 1}}
    return pdectl.solve(case | {"objective": {"target": target}})


def test_far_from_the_origin_rounding_passes_and_a_shift_does_not(folder):
    site = (500000.1, 5400000.1)
    mesh = lattice(folder, "site.vtu", low=site, size=20)["file"]
    rounded = lattice(folder, "rounded.vtu", low=site, size=20, dtype=np.float32)
    typed = tracking(f"x - {site[0]}", file=mesh).objective
    assert tracking(rounded, file=mesh).objective == pytest.approx(typed)
    for shift in (1, 8):
        shifted = lattice(folder, "shifted.vtu", low=(site[0] + shift, site[1]), size=20)
        with pytest.raises(pdectl.InputError, match="another mesh"):
            tracking(shifted, file=mesh)


def test_a_field_in_another_dimension_is_refused(folder):
    with pytest.raises(pdectl.InputError, match="another mesh: it is 3D, and this one 2D"):
        tracking(lattice(folder, "cube.vtu", dim=3), box={"min": [0, 0], "max": [1, 1], "cells": 4})


def test_a_coarser_field_is_interpolated_only_if_nothing_is_lost(folder):
    mesh = {"file": lattice(folder, "two.vtu", 2)["file"], "refine": 2}
    typed = tracking("x", **mesh).objective
    assert tracking(lattice(folder, "four.vtu", 4), **mesh).objective == pytest.approx(typed)
    with pytest.raises(pdectl.InputError, match="another mesh"):
        tracking(lattice(folder, "six.vtu", 6), **mesh)


def test_a_field_with_two_values_at_a_node_is_refused(folder):
    if COMM.rank == 0:
        points = [[0, 0, 0], [0.5, 0, 0], [0.5, 0, 0], [1, 0, 0]]
        cells, data = [("line", [[0, 1], [2, 3]])], {"T": [0.0, 0, 1, 1]}
        meshio.write_points_cells(folder / "jump.vtu", points, cells, data)
    COMM.barrier()
    target = {"file": str(folder / "jump.vtu"), "name": "T"}
    with pytest.raises(pdectl.InputError, match=r"target: .*several values at \(0.5, 0, 0\)"):
        tracking(target, box={"min": [0], "max": [1], "cells": 2})


def test_a_result_serves_as_data(earlier, folder):
    state, control = (
        {"file": str(folder / "earlier/solution.xdmf"), "name": name}
        for name in ("state", "control")
    )
    case = heating(24, objective={"target": state}, control={"cost": 1e-3, "reference": control})
    result = pdectl.solve(case)
    assert values(result.control) == pytest.approx(values(earlier.control), abs=1e-5)
    assert result.objective < 1e-12


def test_simulating_a_results_control_gives_its_state(earlier, folder):
    result = api.simulate(config.load(BOUNDED), str(folder / "earlier"))
    assert values(result.state) == pytest.approx(values(earlier.state), abs=1e-7)
    assert result.objective == pytest.approx(earlier.objective, rel=1e-7)


def test_simulating_an_expression_solves_the_equation():
    case = heating(8, "interval", output={"probes": [[0.5]]})
    result = api.simulate(config.load(case), "6*x")
    assert result.summary["probes"][0]["state"] == pytest.approx(0.5 - 0.5**3)


@pytest.mark.parametrize("kind", ["folder", "result"])
def test_an_earlier_result_saves_steps(earlier, folder, kind):
    again = pdectl.solve(BOUNDED, start=earlier if kind == "result" else str(folder / "earlier"))
    assert again.objective == pytest.approx(earlier.objective, rel=1e-5)
    assert steps(again) <= steps(earlier) / 3


@pytest.mark.parametrize("space", ["nodal", "cellwise", "amplitude"])
def test_a_result_from_another_mesh_is_a_first_guess(space):
    """Only the start tells which of the two local optima is found."""
    for side in (-1, 1):
        start = pdectl.solve(two_wells(8, space), start={"state": 2 * side, "control": 2 * side})
        result = pdectl.solve(two_wells(11, space), start=start, nested=False)
        assert values(result.state) == pytest.approx(side * np.sqrt(0.9))


def test_a_result_from_another_mesh_saves_steps(earlier):
    finer = heating(30, control=BOUNDED["control"], state=BOUNDED["state"])
    cold, warm = (pdectl.solve(finer, nested=False, start=start) for start in (None, earlier))
    assert warm.objective == pytest.approx(cold.objective, rel=1e-5)
    assert steps(warm) < steps(cold)


def test_a_result_in_another_dimension_is_refused(earlier):
    with pytest.raises(pdectl.InputError, match="in 2D, but this problem has .* in 1D"):
        pdectl.solve(two_wells(8), start=earlier)


@pytest.mark.parametrize("side", [-1, 1])
def test_a_first_guess_chooses_between_two_local_optima(side):
    result = pdectl.solve(two_wells(8), start={"state": 2 * side, "control": 2 * side})
    assert values(result.state) == pytest.approx(side * np.sqrt(0.9))
