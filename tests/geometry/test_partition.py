"""A mesh may have fewer cells than there are ranks, which DOLFINx's ParMETIS cannot take."""

import meshio
import numpy as np
import pytest

import pdectl
from support.stationary import COMM, box

pytestmark = [pytest.mark.two_ranks, pytest.mark.three_ranks]


def assert_solved(mesh, linear):
    """With state = control, the density ½ (u − 1)² + ½ u² is least at u = ½."""
    case = {"pde": {"reaction": 1}, "objective": {"target": 1}, "control": {"cost": 1}}
    summary = pdectl.solve(case | {"mesh": mesh}, linear=linear).summary
    assert summary["cells"] == 1
    assert summary["objective"] == pytest.approx(0.25)


@pytest.mark.parametrize("linear", ["multigrid", "fieldsplit", "direct"])
def test_a_box_of_one_cell(linear):
    assert_solved(box(1, "interval"), linear)


def test_a_file_of_one_cell(tmp_path):
    file = tmp_path / "one.vtu"
    if COMM.rank == 0:
        meshio.write_points_cells(file, np.diag([1.0, 2, 0]), [("triangle", [[0, 1, 2]])])
    assert_solved({"file": COMM.bcast(str(file))}, "auto")
