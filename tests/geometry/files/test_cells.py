"""Shapes of cells and meshes that are repaired or refused, whatever the format."""

import numpy as np
import pytest
from mpi4py import MPI

from geometry.files.samples import (
    CUBE,
    HALVES,
    SQUARE,
    facet_points,
    gmsh22,
    ignoring,
    sizes,
    volume,
    write,
)
from pdectl.geometry.box import box_levels
from pdectl.geometry.entities import DIMENSION, measures
from pdectl.geometry.files import read_mesh
from pdectl.runtime.errors import InputError

GMSH_CELLS = {
    "interval": (1, [0, 1]),
    "triangle": (2, [0, 1, 2]),
    "quadrilateral": (3, [0, 1, 3, 2]),
    "tetrahedron": (4, [0, 1, 2, 3]),
    "hexahedron": (5, [0, 1, 3, 2, 4, 5, 7, 6]),
}


def test_mixed_triangles_and_quadrilaterals_are_split(tmp_path):
    elements = [(3, 1, 0, 1, 2, 3), (2, 2, 1, 4, 2), (1, 3, 1, 2)]
    mesh = read_mesh(gmsh22(tmp_path / "a.msh", [*SQUARE, (2, 0, 0)], elements))
    assert mesh.cell_type == "triangle" and "split" in mesh.notes[0]
    assert sizes(mesh) == {(2, 1): 1, (2, 2): 0.5, (1, 3): 1}


@pytest.mark.parametrize("turn", range(4))
def test_a_concave_quadrilateral_is_split_along_its_inner_diagonal(tmp_path, turn):
    points = [(0, 0, 0), (1, 0, 0), (0.2, 0.2, 0), (0, 1, 0)]
    mesh = read_mesh(gmsh22(tmp_path / "a.msh", points, [(3, 1, *np.roll(range(4), turn))]))
    assert (mesh.cell_type, volume(mesh)) == ("triangle", 0.2)


@pytest.mark.parametrize("seed", range(10))
def test_hexahedra_prisms_and_pyramids_are_split_to_fit(tmp_path, seed):
    points = np.vstack([CUBE, [(2, 0, 0), (2, 0, 1), (0.5, 0.5, 2)]])
    elements = [(5, 1, *range(8)), (6, 2, 1, 8, 2, 5, 9, 6), (7, 3, 4, 5, 6, 7, 10)]
    elements += [(3, 4, 1, 2, 6, 5), (3, 5, 0, 1, 2, 3), (2, 5, 1, 8, 2)]
    shuffle = np.random.default_rng(seed).permutation(len(points))
    elements = [(code, tag, *shuffle[nodes]) for code, tag, *nodes in elements]
    mesh = read_mesh(gmsh22(tmp_path / "a.msh", points[np.argsort(shuffle)], elements))
    assert sizes(mesh) == pytest.approx(
        {(3, 1): 1, (3, 2): 0.5, (3, 3): 1 / 3, (2, 4): 1, (2, 5): 1.5}
    )
    surface = measures("triangle", facet_points(mesh, *mesh.outer)).sum()
    assert surface == pytest.approx(6 + np.sqrt(2) + np.sqrt(5))


def test_a_hexahedron_collapsed_to_a_prism_is_split(tmp_path):
    mesh = read_mesh(gmsh22(tmp_path / "a.msh", CUBE, [(5, 1, 0, 1, 2, 2, 4, 5, 6, 6)]))
    assert (mesh.cell_type, volume(mesh)) == ("tetrahedron", 0.5)


@pytest.mark.parametrize(
    ("elements", "expected"),
    [
        ([(2, 1, 0, 1, 2), (2, 1, 0, 3, 2)], 1),
        ([(3, 1, 3, 2, 1, 0)], 1),
        ([(4, 1, 0, 1, 3, 4), (4, 1, 6, 1, 3, 4)], 0.5),
        ([(4, 1, 0, 1, 3, 4), (4, 1, 6, 3, 1, 4)], 0.5),
        ([(5, 1, 4, 5, 6, 7, 0, 1, 2, 3)], 1),
    ],
)
def test_the_order_of_a_cells_nodes_does_not_matter(tmp_path, elements, expected):
    assert volume(read_mesh(gmsh22(tmp_path / "a.msh", CUBE, elements))) == expected


@pytest.mark.parametrize(
    ("elements", "cause"),
    [
        ([(4, 1, 0, 1, 3, 4), (4, 1, 0, 1, 2, 3)], r"without volume.*\(0.5, 0.5, 0\)"),
        ([(2, 1, 0, 1, 2), (2, 1, 0, 2, 2)], "without area"),
        ([(2, 1, 0, 1, 2), (2, 1, 1, 0, 3)], "inverted or overlap"),
        ([(4, 1, 0, 1, 3, 4), (4, 1, 1, 0, 3, 6)], "inverted or overlap"),
        ([(3, 1, 0, 1, 3, 2)], "inverted or overlap"),
        ([(5, 1, 0, 1, 3, 2, 4, 5, 7, 6)], "twisted"),
        ([(2, 1, 0, 1, 2), (2, 1, 0, 1, 5)], "surface mesh"),
        ([(1, 1, 0, 1), (1, 1, 1, 2)], "line mesh.*mesh.facets"),
        ([(15, 1, 0)], "no cells"),
    ],
)
def test_unusable_cells_are_refused(tmp_path, elements, cause):
    with pytest.raises(InputError, match=cause):
        read_mesh(gmsh22(tmp_path / "a.msh", CUBE, elements))


@pytest.mark.parametrize(("stretch", "shift"), [(1e-9, 0), ([1, 1, 1e-7], 0), (1, 1e7)])
def test_tiny_thin_and_distant_cells_are_not_empty(tmp_path, stretch, shift):
    file = gmsh22(tmp_path / "a.msh", CUBE * stretch + shift, [(4, 1, 0, 1, 3, 4)])
    assert len(read_mesh(file).cells) == 1


def test_a_flat_mesh_in_another_plane(tmp_path):
    mesh = read_mesh(write(tmp_path / "a.vtu", SQUARE[:, [0, 2, 1]] * [2, 1, 3] + [0, 7, 0]))
    assert mesh.points.max(axis=0).tolist() == [2, 3]
    assert "(x, z) are called (x, y)" in mesh.notes[0]


def two_boxes(file, cell, counts, shift, size=1.0):
    """A unit box, and another that is shifted; each has its own nodes."""
    points, cells = [], []
    for count, low, edge in zip(
        counts, [0 * np.array(shift), np.array(shift)], [1, size], strict=True
    ):
        grid = box_levels(MPI.COMM_SELF, low, low + edge, np.full(len(low), count), cell)[-1].grid
        cells.append(grid.cells + sum(map(len, points)))
        points.append(np.pad(grid.points, ((0, 0), (0, 3 - len(low)))))
    code, order = GMSH_CELLS[cell]
    elements = [(code, 1, *nodes) for nodes in np.vstack(cells)[:, order]]
    return gmsh22(file, np.vstack(points), elements)


@pytest.mark.parametrize("cell", GMSH_CELLS)
@pytest.mark.parametrize(
    ("counts", "x", "size", "touching"),
    [
        ((2, 2), 1, 1, True),
        ((2, 3), 1 + 1e-7, 1, True),
        ((2, 3), 0.9, 1, True),
        ((5, 1), 0.45, 0.1, True),
        ((2, 3), 1.01, 1, False),
    ],
    ids=["matching", "not matching", "overlapping", "enclosed", "apart"],
)
def test_parts_that_share_no_nodes_are_refused(tmp_path, cell, counts, x, size, touching):
    shift = [x] + [x if size < 1 else 0.0] * (DIMENSION[cell] - 1)
    file = two_boxes(tmp_path / "a.msh", cell, counts, shift, size)
    mesh = ignoring("touching", file)[0] if touching else read_mesh(file)
    assert volume(mesh) == pytest.approx(1 + size ** DIMENSION[cell])


def test_a_hanging_node_is_refused(tmp_path):
    points = [*SQUARE, (2, 0, 0), (2, 0.5, 0), (2, 1, 0), (1, 0.5, 0)]
    elements = [(3, 1, 0, 1, 2, 3), (3, 1, 1, 4, 5, 7), (3, 1, 7, 5, 6, 2)]
    assert "at (1, 0.5)" in ignoring("touching", gmsh22(tmp_path / "a.msh", points, elements))[1]


def test_a_fin_of_shell_elements_is_refused(tmp_path):
    file = gmsh22(tmp_path / "a.msh", CUBE, [(4, 1, 0, 1, 3, 4), (2, 0, 1, 3, 6)])
    assert "1 surface elements that lie on no cell" in ignoring("elements", file)[1]


def test_coordinates_must_be_finite(tmp_path):
    with pytest.raises(InputError, match="NaN"):
        read_mesh(write(tmp_path / "a.vtu", SQUARE * [1, np.nan, 1], HALVES))
