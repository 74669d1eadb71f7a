import basix
import numpy as np
import pytest

from geometry.files.samples import facet_points, volume
from pdectl.geometry.disc import disc
from pdectl.geometry.entities import FACETS, measures, node_set_keys, outer_facets


@pytest.mark.parametrize("kind", FACETS)
def test_facets_are_numbered_as_in_basix(kind):
    assert FACETS[kind] == basix.topology(basix.CellType[kind])[-2]


def test_a_shared_facet_is_not_outer():
    cells, sides = outer_facets("triangle", np.array([[0, 1, 2], [3, 2, 1]]))
    assert list(zip(cells, sides, strict=True)) == [(0, 1), (0, 2), (1, 1), (1, 2)]


def test_keys_stay_exact_when_four_nodes_overflow_an_integer():
    rows = np.random.default_rng(0).integers(0, 5, (500, 4)) * 2**30
    ours = np.unique(node_set_keys(list(rows.T)), return_inverse=True)[1]
    assert (ours == np.unique(np.sort(rows), axis=0, return_inverse=True)[1]).all()


def test_a_warped_hexahedron_has_its_exact_volume():
    corners = basix.geometry(basix.CellType.hexahedron)
    corners = corners + np.random.default_rng(0).uniform(-0.2, 0.2, (8, 3))
    points, weights = basix.make_quadrature(basix.CellType.hexahedron, 8)
    element = basix.create_element(basix.ElementFamily.P, basix.CellType.hexahedron, 1)
    jacobians = np.einsum("dqc,cx->qdx", element.tabulate(1, points)[1:, :, :, 0], corners)
    exact = weights @ np.linalg.det(jacobians)
    assert measures("hexahedron", corners[None]) == pytest.approx([exact], rel=1e-13)


@pytest.mark.parametrize(
    ("kind", "corners", "expected"),
    [
        ("point", [[3, 4]], 1),
        ("interval", [[2], [-1]], 3),
        ("interval", [[0, 0, 0], [3, 0, 4]], 5),
        ("triangle", [[0, 0, 0], [3, 0, 4], [0, 2, 0]], 5),
        ("quadrilateral", [[0, 0], [0, 1], [3, 0], [1, 1]], 2),
        ("quadrilateral", [[0, 0, 0], [3, 0, 4], [0, 2, 0], [3, 1, 4]], 7.5),
        ("tetrahedron", [[0, 0, 0], [0, 1, 0], [2, 0, 0], [0, 0, 3]], 1),
    ],
)
def test_measures(kind, corners, expected):
    assert measures(kind, np.array([corners], dtype=float)) == pytest.approx([expected])


@pytest.mark.parametrize("size", [2.0, 0.5, 0.07])
def test_the_disc_is_round_and_well_shaped(size):
    mesh = disc(2, size, [1, -3])
    rim = facet_points(mesh, *mesh.outer) - [1, -3]
    assert np.linalg.norm(rim, axis=2) == pytest.approx(2)
    assert mesh.points[0].tolist() == [1, -3]
    assert volume(mesh) == pytest.approx(2 * len(rim) * np.sin(2 * np.pi / len(rim)))
    corners = mesh.points[mesh.cells]
    edges = corners - np.roll(corners, 1, axis=1)
    lengths = np.linalg.norm(edges, axis=2)
    cosines = -(edges * np.roll(edges, 1, axis=1)).sum(axis=2) / lengths / np.roll(lengths, 1, 1)
    assert lengths.mean() == pytest.approx(size, rel=0.15)
    assert 0 < cosines.min() <= cosines.max() < np.cos(np.radians(40))
