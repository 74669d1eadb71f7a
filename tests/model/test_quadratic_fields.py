"""A quadratic field from a file keeps its values between the vertices."""

import meshio
import numpy as np
import pytest

import pdectl
from pdectl import api, config
from support.stationary import COLD_WALL, COMM, box, by_position

pytestmark = pytest.mark.two_ranks


def read_back(field, mesh, degree):
    """The points and values of the field, as a run's initial state."""
    case = {
        "mesh": mesh,
        "time": {"end": 1, "steps": 1, "initial": field},
        "control": {"cost": 1},
        "discretization": {"degree": degree},
    }
    return by_position(api.simulate(config.load(case), "0").state[0])


@pytest.mark.parametrize("cell", ["interval", "triangle", "hexahedron"])
def test_a_result_of_degree_2_is_read_exactly_on_its_mesh_and_on_finer_ones(tmp_path, cell):
    mesh, folder = box(2, cell), COMM.bcast(tmp_path) / "run"
    case = {"mesh": mesh, "time": {"end": 1, "steps": 1, "initial": "x^2 - 3*x"}}
    case |= {"control": {"cost": 1}, "discretization": {"degree": 2}}
    api.simulate(config.load(case), "0").write(folder)
    field = {"file": str(folder / "solution.xdmf"), "name": "state", "time": 0}
    for degree, refine in ((2, 0), (2, 1), (1, 2)):
        points, values = read_back(field, {"file": field["file"], "refine": refine}, degree)
        assert values == pytest.approx(points[:, 0] ** 2 - 3 * points[:, 0], abs=1e-12)
    if cell == "interval":  # So small a box has no coarser level.
        with pytest.raises(pdectl.InputError, match="quadratic cells are larger"):
            read_back(field, box(4, cell), 2)


def test_the_middle_of_an_element_of_8_nodes_follows_from_its_edges(tmp_path):
    corners = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0.0]])
    x, y, _ = (points := np.vstack([corners, (corners + np.roll(corners, -1, 0)) / 2])).T
    path = COMM.bcast(tmp_path) / "serendipity.vtu"
    if COMM.rank == 0:
        meshio.write_points_cells(path, points, [("quad8", [range(8)])], {"T": x**2 * y + y**2})
    COMM.barrier()
    mesh = {"file": str(path), "refine": 1}
    points, values = read_back({"file": str(path), "name": "T"}, mesh, 2)
    x, y, _ = points.T
    assert values == pytest.approx(x**2 * y + y**2)


def test_a_coefficient_is_found_again_from_its_own_field(tmp_path):
    control = {"name": "k", "type": "coefficient", "space": "amplitude", "cost": 0}
    case = {
        "mesh": box(4, "interval"),
        "pde": {"diffusion": "k", "source": 1},
        "boundary_conditions": COLD_WALL,
        "control": control | {"reference": 1, "lower": 0.1, "upper": 10},
        "objective": {"target": 0},
        "discretization": {"degree": 2},
    }
    api.simulate(config.load(case), "2").write(folder := COMM.bcast(tmp_path) / "truth")
    case["objective"] = {"target": {"file": str(folder / "solution.xdmf"), "name": "state"}}
    assert pdectl.solve(case).summary["controls"]["k"]["max"] == pytest.approx(2, rel=1e-4)
