import numpy as np
import pytest

from geometry.shapes import CELL_TYPES, gathered, grouped_mesh, spread, unit_box
from pdectl import InputError
from pdectl.geometry.points import interpolation

pytestmark = [pytest.mark.two_ranks, pytest.mark.three_ranks]


@pytest.mark.parametrize("cell_type", CELL_TYPES)
def test_nodes_and_cell_middles_count_once_also_on_partition_borders(cell_type):
    grid = spread(grouped_mesh(cell_type, 3)).grid
    points = np.concatenate([gathered(grid.points), gathered(grid.midpoints())])
    slope = np.array([1, -2, 3])[: grid.dim]
    found = interpolation(grid, points) @ (1 + grid.points[: grid.owned] @ slope)
    assert gathered(found) == pytest.approx(1 + points @ slope)


def test_a_point_may_miss_the_mesh_by_rounding():
    grid = unit_box("quadrilateral", 1)[-1].grid
    found = interpolation(grid, [[1 + 1e-12, 0.5]]) @ grid.points[: grid.owned].prod(axis=1)
    assert gathered(found) == pytest.approx([0.5])


@pytest.mark.parametrize(
    ("points", "message"),
    [
        ([[0.5, 0.5], [1.001, 0.5]], r"\(1.001, 0.5\) is outside the mesh"),
        ([[0.5, 0.5, 0.0]], "3 coordinates; the mesh has 2"),
    ],
)
def test_a_point_outside_is_named_on_every_rank(points, message):
    with pytest.raises(InputError, match=message):
        interpolation(unit_box("triangle", 4)[-1].grid, points)
