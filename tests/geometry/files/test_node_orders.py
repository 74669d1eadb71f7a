"""One bent cell of each kind in each format: its edges must come out where the map puts them."""

from itertools import product

import basix
import numpy as np
import pytest
import pyvista

from geometry.files.samples import gmsh22, ignoring, volume
from geometry.files.test_comsol import elements
from geometry.files.test_exodus import exodus
from geometry.files.test_unv import dataset
from pdectl.geometry.files import read_field, read_mesh

FAMILIES = {
    "triangle": "Triangle",
    "quadrilateral": "Quadrangle",
    "tetrahedron": "Tetrahedron",
    "hexahedron": "Hexahedron",
    "prism": "Prism",
    "pyramid": "Pyramid",
}


def bend(places):
    """A quadratic map that curves every edge in its own way."""
    x = np.asarray(places, float)
    dim = x.shape[-1]
    forms = np.random.default_rng(1).uniform(-0.04, 0.04, (dim, dim, dim))
    return x + np.einsum("ijk,...j,...k->...i", forms, x, x)


def in_space(places):
    return np.pad(bend(places), ((0, 0), (0, 3 - len(places[0]))))


def check(mesh, corners):
    """Each edge that is found bulges as the map's does, and the mesh has as many as it should."""
    (curves,), corners = mesh.curves, np.asarray(corners, float)
    assert sorted(mesh.points.round(5).tolist()) == sorted(bend(corners).round(5).tolist())
    a, b = np.triu_indices(len(corners), 1)
    chords, arcs = (bend(corners[a]) + bend(corners[b])) / 2, bend((corners[a] + corners[b]) / 2)
    pair = np.linalg.norm(curves.straight[:, None] - chords, axis=2).argmin(axis=1)
    on_edge = np.abs(curves.true - arcs[pair]).max(axis=1) < 2e-6
    edges = {3: 3, 4: 4 if corners.shape[1] == 2 else 6, 5: 8, 6: 9, 8: 12}[len(corners)]
    assert len(set(pair[on_edge])) >= edges
    assert on_edge.all() or len(mesh.cells) > 1  # A split cell's diagonals are interpolated.


def written_by_gmsh():
    """The formats in which Gmsh writes each of its cells as the format defines it."""
    for kind, order, complete in product(FAMILIES, (2, 3, 4, 5), (True, False)):
        if order > 2 and (kind == "prism" or not (complete or kind in list(FAMILIES)[:2])):
            continue  # Gmsh cannot list their nodes.
        endings = {"msh"} | ({"unv", "mesh", "vtk"} if order <= 2 + complete else set())
        if order == 2:
            endings |= {"med", "inp", "bdf"}
        if (kind, order) == ("tetrahedron", 3):
            endings -= {"vtk"}
        if kind == "prism":
            endings -= {"mesh", "inp"} if complete else {"mesh"}
        if kind == "pyramid":
            endings &= {"msh"} if complete else {"msh", "med"}
        yield pytest.param(kind, order, complete, sorted(endings), id=f"{kind} {order} {complete}")


@pytest.mark.parametrize(("kind", "order", "complete", "endings"), written_by_gmsh())
def test_what_gmsh_writes(gmsh, tmp_path, kind, order, complete, endings):
    mesh = gmsh.model.mesh
    code = mesh.getElementType(FAMILIES[kind], order, not complete)
    _, dim, _, count, places, corners = mesh.getElementProperties(code)
    places, nodes = places.reshape(count, dim), range(1, count + 1)
    entity = gmsh.model.addDiscreteEntity(dim)
    mesh.addNodes(dim, entity, nodes, in_space(places).ravel())
    mesh.addElementsByType(entity, code, [1], nodes)
    gmsh.option.setNumber("Mesh.BdfFieldFormat", 2)
    for ending in endings:
        gmsh.write(str(file := tmp_path / f"a.{ending}"))
        check(read_mesh(file), places[:corners])


VTK_CELLS = [
    ("QuadraticTriangle", 6),
    ("BiQuadraticTriangle", 7),
    ("QuadraticQuad", 8),
    ("BiQuadraticQuad", 9),
    ("QuadraticTetra", 10),
    ("QuadraticHexahedron", 20),
    ("BiQuadraticQuadraticHexahedron", 24),
    ("TriQuadraticHexahedron", 27),
    ("QuadraticWedge", 15),
    ("BiQuadraticQuadraticWedge", 18),
    ("LagrangeTetra", 15),
]


def vtk_cell(name, count):
    """Its type, its nodes in VTK's reference cell, and the corners among them."""
    from vtkmodules import vtkCommonDataModel

    cell = getattr(vtkCommonDataModel, f"vtk{name}")()
    cell.GetPointIds().SetNumberOfIds(count)
    cell.GetPoints().SetNumberOfPoints(count)
    if hasattr(cell, "SetUniformOrderFromNumPoints"):
        cell.SetUniformOrderFromNumPoints(count)
    cell.Initialize()
    places = np.reshape(cell.GetParametricCoords(), (-1, 3))[:, : cell.GetCellDimension()]
    return cell.GetCellType(), places, places[(places % 1 == 0).all(axis=1)]


def vtk_grid(code, points):
    return pyvista.UnstructuredGrid([len(points), *range(len(points))], [code], points)


@pytest.mark.parametrize(
    ("name", "count"),
    [
        *VTK_CELLS,
        ("LagrangeTriangle", 10),
        ("LagrangeQuadrilateral", 16),
        ("LagrangeTetra", 20),
        ("LagrangeHexahedron", 27),
        ("LagrangeHexahedron", 64),
        ("LagrangeWedge", 40),
    ],
)
def test_vtks_own_cells(tmp_path, name, count):
    code, places, corners = vtk_cell(name, count)
    vtk_grid(code, in_space(places)).save(tmp_path / "a.vtu")
    check(read_mesh(tmp_path / "a.vtu"), corners)


@pytest.mark.parametrize(
    ("name", "count", "topology"),
    [
        ("QuadraticTriangle", 6, "Tri_6"),
        ("BiQuadraticQuad", 9, "Quadrilateral_9"),
        ("QuadraticTetra", 10, "Tetrahedron_10"),
        ("QuadraticHexahedron", 20, "Hex_20"),
        ("QuadraticWedge", 15, "Wedge_15"),
        ("LagrangeQuadrilateral", 16, "Quadrilateral_16"),
        ("LagrangeTetra", 20, "Tetrahedron_20"),
    ],
)
def test_xdmf_has_vtks_order(tmp_path, name, count, topology):
    _, places, corners = vtk_cell(name, count)
    nodes, points = (" ".join(map(str, x)) for x in (range(count), in_space(places).ravel()))
    (tmp_path / "a.xdmf").write_text(f"""<Xdmf><Domain><Grid><Topology TopologyType="{topology}">
    <DataItem NumberType="Int">{nodes}</DataItem></Topology>
    <Geometry><DataItem>{points}</DataItem></Geometry></Grid></Domain></Xdmf>""")
    check(read_mesh(tmp_path / "a.xdmf"), corners)


@pytest.mark.parametrize(
    ("weight", "middle"), [(None, [0.5, -0.1]), (3.0, [0.5, -0.15])], ids=["plain", "rational"]
)
def test_a_bezier_edge_passes_beside_its_control_point(tmp_path, weight, middle):
    points = np.array([[0, 0], [1, 0], [0, 1], [0.5, -0.2], [0.5, 0.5], [0, 0.5]])
    grid = vtk_grid(pyvista.CellType.BEZIER_TRIANGLE, np.pad(points, ((0, 0), (0, 1))))
    grid.point_data["y"] = points[:, 1]
    if weight:
        weights = pyvista.convert_array(np.array([1, 1, 1, weight, 1, 1]), "RationalWeights")
        grid.GetPointData().SetRationalWeights(weights)
    grid.save(file := tmp_path / "a.vtu")
    assert read_mesh(file).curves[0].true == pytest.approx(np.array([middle]))
    field = read_field(file, "y")
    assert field.values == pytest.approx(field.points[:, 1])


@pytest.mark.parametrize(
    ("name", "count"),
    [("Triangle", 10), ("Quadrilateral", 9), ("Tetra", 10), ("Hexahedron", 64), ("Wedge", 18)],
)
def test_bezier_cells_lie_where_vtk_draws_them(tmp_path, name, count):
    from vtkmodules.vtkCommonCore import reference

    code, places, corners = vtk_cell(f"Bezier{name}", count)
    (grid := vtk_grid(code, in_space(places))).save(tmp_path / "a.vtu")
    (curves,), dim = read_mesh(tmp_path / "a.vtu").curves, places.shape[1]
    for a, b in product(corners, repeat=2):
        if np.abs(a - b).sum() == 1:
            drawn, place = np.zeros(3), np.pad((a + b) / 2, (0, 3 - dim))
            grid.GetCell(0).EvaluateLocation(reference(0), place, drawn, np.zeros(count))
            assert np.abs(curves.true - drawn[:dim]).max(axis=1).min() < 1e-12


def means(kind, nodes):
    """Nodes at the means of corners, which count from 1 and go round each quadrilateral."""
    corners = np.array(basix.geometry(basix.CellType[kind]))
    if kind in ("quadrilateral", "hexahedron", "pyramid"):
        corners = corners[[k ^ (k >> 1 & 1) for k in range(len(corners))]]
    return np.array(
        [corners[[int(k) - 1 for k in node]].mean(0) for node in nodes.split()]
    ), corners


@pytest.mark.parametrize(
    ("element", "kind", "nodes"),
    [
        ("TRI7", "triangle", "1 2 3 12 23 31 123"),
        ("SHELL8", "quadrilateral", "1 2 3 4 12 23 34 41"),
        ("TETRA11", "tetrahedron", "1 2 3 4 12 23 31 14 24 34 1234"),
        ("HEX20", "hexahedron", "1 2 3 4 5 6 7 8 12 23 34 41 15 26 37 48 56 67 78 85"),
        ("WEDGE15", "prism", "1 2 3 4 5 6 12 23 31 14 25 36 45 56 64"),
        ("PYRAMID13", "pyramid", "1 2 3 4 5 12 23 34 41 15 25 35 45"),
    ],
)
def test_exodus(tmp_path, element, kind, nodes):
    places, corners = means(kind, nodes)
    block = element, [list(range(1, len(places) + 1))]
    check(read_mesh(exodus(tmp_path / "a.exo", in_space(places), [block])), corners)


def test_vtks_quadratic_pyramid(tmp_path):
    places, corners = means("pyramid", "1 2 3 4 5 12 23 34 41 15 25 35 45")
    vtk_grid(pyvista.CellType.QUADRATIC_PYRAMID, bend(places)).save(tmp_path / "a.vtu")
    check(read_mesh(tmp_path / "a.vtu"), corners)


def test_exodus_nodes_on_faces_are_not_taken_for_those_on_edges(tmp_path):
    places, _ = means("tetrahedron", "1 2 3 4 124 234 134 123")
    mesh = read_mesh(exodus(tmp_path / "a.exo", places, [("TETRA8", [list(range(1, 9))])]))
    assert (volume(mesh), mesh.curves) == (pytest.approx(1 / 6), ())


@pytest.mark.parametrize(
    ("code", "kind", "nodes"),
    [
        (42, "triangle", "1 12 2 23 3 31 123"),
        (43, "triangle", "1 112 122 2 223 233 3 331 311"),
        (45, "quadrilateral", "1 12 2 23 3 34 4 41 1234"),
        (114, "pyramid", "1 12 2 23 3 34 4 41 15 25 35 45 5"),
        (113, "prism", "1 12 2 23 3 31 14 25 36 4 45 5 56 6 64"),
        (
            114,
            "prism",
            "1 112 122 2 223 233 3 331 311 114 225 336 144 255 366 4 445 455 5 556 566 6 664 644",
        ),
    ],
)
def test_universal_files_from_salome_and_ideas(tmp_path, code, kind, nodes):
    places, corners = means(kind, nodes)
    rows = (f"{k} 1 1 11\n{x} {y} {z}" for k, (x, y, z) in enumerate(in_space(places), 1))
    numbers = " ".join(map(str, range(1, len(places) + 1)))
    text = dataset(2411, *rows) + dataset(2412, f"1 {code} 2 1 7 {len(places)}", numbers)
    (tmp_path / "a.unv").write_text(text)
    check(read_mesh(tmp_path / "a.unv"), corners)


@pytest.mark.parametrize(
    ("name", "kind", "nodes"),
    [
        ("tri2", "triangle", "1 2 3 12 13 23"),
        ("quad2", "quadrilateral", "1 2 4 3 12 14 13 23 34"),
        ("tet2", "tetrahedron", "1 2 3 4 12 13 23 14 24 34"),
        ("pyr2", "pyramid", "1 2 4 3 5 12 14 13 23 34 15 25 45 35"),
        ("prism2", "prism", "1 2 3 4 5 6 12 13 23 14 15 25 16 26 36 45 46 56"),
    ],
)
def test_comsol(tmp_path, name, kind, nodes):
    places, corners = means(kind, nodes)
    text = f"0 1\n1\n5 mesh1\n1\n3 obj\n0 0 1\n4 Mesh\n4\n{places.shape[1]}\n{len(places)}\n1\n"
    text += "".join(" ".join(map(str, point)) + "\n" for point in bend(places)) + "1\n"
    (tmp_path / "a.mphtxt").write_text(text + elements(4, name, [range(len(places))], [1]))
    check(read_mesh(tmp_path / "a.mphtxt"), corners)


def test_medit_heeds_the_order_that_a_file_lists(tmp_path):
    lattice = np.random.default_rng(0).permutation(list(product(range(3), repeat=3)))
    rows = [" ".join(map(str, row)) for row in (*bend(lattice / 2), range(1, 28), *lattice)]
    text = f"Dimension 3\nVertices 27\n{' 0\n'.join(rows[:27])} 0\nHexahedraQ2 1\n{rows[27]} 1\n"
    (file := tmp_path / "a.mesh").write_text(f"{text}HexahedraQ2Ordering 27\n{' '.join(rows[28:])}")
    check(read_mesh(file), list(product((0, 1), repeat=3)))


def test_an_order_that_is_not_known_is_refused(tmp_path):
    places, _ = means("quadrilateral", "1 2 3 4 112 122 223 233 334 344 441 411")
    file = exodus(tmp_path / "a.exo", places, [("QUAD12", [list(range(1, 13))])])
    assert volume(ignoring("curvature", file)[0]) == 1


def test_a_node_that_only_slides_along_its_edge_leaves_it_straight(tmp_path):
    points = [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0.25, 1e-7, 0), (0.5, 0.5, 0), (0, 0.25, 0)]
    assert not read_mesh(gmsh22(tmp_path / "a.msh", points, [(9, 1, *range(6))])).curves
