"""Data given per region, on the interior facets between two regions."""

import meshio
import numpy as np
import pytest

import pdectl
from support.stationary import COMM

pytestmark = pytest.mark.two_ranks


@pytest.fixture
def wall(tmp_path):
    """The state on the joint at x = 1 is (5 + control) / 5; without bounds the control is 5."""
    path = COMM.bcast(tmp_path / "wall.msh")
    if COMM.rank == 0:
        points = np.array([[x, y, 0.0] for x in range(3) for y in range(3)])
        squares = [[a, a + 3, a + 4, a + 1] for a in (0, 1, 3, 4)]
        tags = [[1, 1, 2, 2], [3, 3]]
        meshio.Mesh(
            points,
            [("quad", squares), ("line", [[3, 4], [4, 5]])],
            cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags},
        ).write(path, "gmsh22")
    COMM.barrier()
    return {
        "mesh": {"file": str(path), "refine": 1},
        "pde": {"diffusion": {1: 4, 2: 1}},
        "boundary_conditions": [
            {"where": ["xmin", "xmax"], "dirichlet": 0},
            {"where": 3, "neumann": {1: 5, 2: 5}},
        ],
        "objective": {"target": 3, "where": 3},
        "control": {"where": 3, "cost": 0.04},
    }


def on_joint(case):
    return pdectl.solve(case).summary["regions"]["3"]["mean"]


@pytest.mark.parametrize("side", [1, 2])
def test_the_tighter_bound_holds_from_either_side(wall, side):
    assert on_joint(wall | {"state": {"where": 3, "upper": {side: 1.5}}}) == pytest.approx(
        1.5, 1e-5
    )
    for space in ("nodal", "cellwise", "amplitude"):
        control = wall["control"] | {"space": space, "lower": {side: 10, "default": 6}}
        assert on_joint(wall | {"control": control}) == pytest.approx(3)


@pytest.mark.parametrize("side", [1, 2])
def test_other_data_must_agree_on_both_sides(wall, side):
    wall["boundary_conditions"][1]["neumann"] = {side: 5}
    with pytest.raises(pdectl.InputError, match="neumann: differs on the two sides"):
        pdectl.solve(wall)
