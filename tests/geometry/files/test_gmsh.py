from pathlib import Path

import numpy as np
import pytest

from geometry.files.samples import (
    SQUARE,
    gmsh22,
    group_points,
    ignoring,
    sizes,
    volume,
)
from pdectl.geometry.files import read_field, read_mesh
from pdectl.runtime.errors import InputError

MESHES = Path(__file__).parents[3] / "meshes"
TWO_BOXES = """
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 1, 1, 1};
Box(2) = {1, 0, 0, 2, 1, 1};
Coherence;
MeshSize{:} = 1;
Physical Volume("left part", 1) = {1};
Physical Volume(2) = {1, 2};
Physical Volume(3) = {2};
Physical Surface(1) = {1};
Physical Surface("between", 5) = {2};
Physical Surface(6) = {1, 2};
Physical Curve("edge", 7) = {1};
Physical Point("corner", 8) = {1};
"""
GROUPS = {"left part": 1, (3, 2): 3, (3, 3): 2, (2, 1): 1, "between": 1, (2, 6): 2}
GROUPS |= {"edge": 1, "corner": 1}
TRIANGLES = [(2, 1, 0, 1, 2), (2, 2, 0, 2, 3)]


def meshed(gmsh, folder, script=TWO_BOXES, dim=3, parts=0, **options):
    (folder / "model.geo").write_text(script)
    gmsh.open(str(folder / "model.geo"))
    for option, value in options.items():
        gmsh.option.setNumber(f"Mesh.{option}", value)
    gmsh.model.mesh.generate(dim)
    if parts:
        gmsh.model.mesh.partition(parts)
    gmsh.write(str(folder / "model.msh"))
    return folder / "model.msh"


@pytest.mark.parametrize(
    "options",
    [
        {"MshFileVersion": 2.2},
        {"MshFileVersion": 2.2, "Binary": 1},
        {"MshFileVersion": 4.0},
        {},
        {"Binary": 1},
        {"SaveAll": 1},
        {"SaveParametric": 1, "Binary": 1},
        {"SaveParametric": 1, "MshFileVersion": 2.2},
        {"SaveParametric": 1, "MshFileVersion": 2.2, "Binary": 1},
        {"parts": 3},
        {"parts": 3, "MshFileVersion": 2.2},
        {"ElementOrder": 2},
        {"ElementOrder": 3, "SecondOrderIncomplete": 1, "MshFileVersion": 2.2},
        {"SubdivisionAlgorithm": 2, "ElementOrder": 2},
    ],
    ids=str,
)
def test_every_way_to_save_keeps_every_group(gmsh, tmp_path, options):
    mesh = read_mesh(meshed(gmsh, tmp_path, **options))
    assert volume(mesh) == 3
    assert sizes(mesh) == GROUPS
    assert group_points(mesh, "between")[..., 0] == pytest.approx(1)
    assert set(mesh.cell_tags["tags"]) == {1, 3}
    assert any("corners" in note for note in mesh.notes) == ("ElementOrder" in options)


@pytest.mark.parametrize("options", [{}, {"Binary": 1}, {"MshFileVersion": 2.2, "Binary": 1}])
def test_a_file_cut_anywhere_is_refused(gmsh, tmp_path, options):
    file = meshed(gmsh, tmp_path, **options)
    content = file.read_bytes()
    for length in range(20, len(content) - 2, len(content) // 40):
        file.write_bytes(content[:length])
        with pytest.raises(InputError, match="cut off") as caught:
            read_mesh(file)
        assert caught.value.key == ("mesh", "file")


@pytest.mark.parametrize("groups", ["Physical Surface(1) = {1};", "Physical Surface(1) = {1:6};"])
def test_a_forgotten_physical_volume_is_named(gmsh, tmp_path, groups):
    file = meshed(gmsh, tmp_path, TWO_BOXES.split("Physical")[0] + groups + "\n")
    with pytest.raises(InputError, match="surface mesh.*Physical Volume"):
        read_mesh(file)


@pytest.mark.parametrize("binary", [0, 1])
def test_views_are_fields(gmsh, tmp_path, binary):
    file = meshed(gmsh, tmp_path, Binary=binary)
    nodes, points, _ = gmsh.model.mesh.getNodes()
    view = gmsh.view.add("my field")
    for step, time in enumerate([0.5, 2.0]):
        values = time * points[::3]
        gmsh.view.addHomogeneousModelData(view, step, "", "NodeData", nodes, values, time)
    gmsh.view.write(view, str(file))
    field = read_field(file, "my field")
    assert field.values == pytest.approx(np.outer([0.5, 2], field.points[:, 0]))
    assert field.times.tolist() == [0.5, 2]


@pytest.mark.parametrize("binary", [0, 1])
def test_views_that_were_appended_with_their_mesh(gmsh, tmp_path, binary):
    file = meshed(gmsh, tmp_path)
    nodes, points, _ = gmsh.model.mesh.getNodes()
    gmsh.option.setNumber("Mesh.Binary", binary)
    for axis, name in enumerate("xy"):
        view = gmsh.view.add(name)
        gmsh.view.addHomogeneousModelData(view, 0, "", "NodeData", nodes, points[axis::3])
        gmsh.view.write(view, str(file), append=bool(axis))
    assert volume(read_mesh(file)) == 3
    field = read_field(file, "y")
    assert field.values == pytest.approx(field.points[:, 1])


@pytest.mark.parametrize("options", [{}, {"PartitionCreateGhostCells": 1}, {"MshFileVersion": 2.2}])
def test_one_part_of_a_partitioned_mesh_is_named(gmsh, tmp_path, options):
    meshed(gmsh, tmp_path, parts=3, PartitionSplitMeshFiles=1, **options)
    with pytest.raises(InputError, match="one part of a partitioned mesh"):
        read_mesh(tmp_path / "model_2.msh")


@pytest.mark.parametrize("binary", [0, 1])
@pytest.mark.parametrize("version", [2.2, 4.1])
def test_periodic_faces_come_with_their_motion(gmsh, tmp_path, version, binary):
    script = """SetFactory("OpenCASCADE"); Box(1) = {0, 0, 0, 2, 1, 1};
    Periodic Surface{2} = {1} Translate{2, 0, 0};\n"""
    file = meshed(gmsh, tmp_path, script, MshFileVersion=version, Binary=binary)
    [(first, second, motion)] = read_mesh(file, scale=0.5).periodic
    assert len(first[0]) == len(second[0]) > 4
    assert motion == pytest.approx(np.column_stack([np.eye(3), [1, 0, 0]]))
    assert not read_mesh(file, ignore=["periodic"]).periodic


def test_faces_that_no_motion_brings_together_are_refused(gmsh, tmp_path):
    script = """SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 1, 1};
    Periodic Curve{2} = {4} Rotate{{0, 0, 1}, {0.5, 0.5, 0}, Pi};\n"""
    assert "periodic" in ignoring("periodic", meshed(gmsh, tmp_path, script, 2))[1]


def test_netgens_identifications_are_periodic_faces(tmp_path):
    points = "".join(f"{x} {y}\n" for x, y in [(0, 0), (1, 0), (1, 1), (0, 1)])
    (file := tmp_path / "cell.vol").write_text(
        "mesh3d\ndimension\n2\nsurfaceelements\n2\n1 1 0 0 3 1 2 3\n1 1 0 0 3 1 3 4\n"
        f"points\n4\n{points}identifications\n2\n1 2 1\n4 3 1\nidentificationtypes\n1\n2\nendmesh\n"
    )
    [(*_, motion)] = read_mesh(file).periodic
    assert motion == pytest.approx(np.column_stack([np.eye(2), [-1, 0]]))


def test_element_data_lie_at_the_cells(tmp_path):
    file = gmsh22(tmp_path / "a.msh", SQUARE, TRIANGLES)
    data = '$ElementData\n1\n"k"\n1\n0\n3\n0\n1\n2\n2 20\n1 10\n$EndElementData\n'
    file.write_text(file.read_text() + data)
    field = read_field(file, "k")
    assert field.on_cells and field.values.tolist() == [10, 20]
    assert field.points[:, 0] == pytest.approx([2 / 3, 1 / 3])


def test_a_script_is_meshed_with_the_cells_outside_its_groups(gmsh, tmp_path):
    file = tmp_path / "part.geo"
    file.write_text(TWO_BOXES.split("Physical")[0] + 'Physical Surface("inlet") = {1};\n')
    mesh = read_mesh(file)
    assert (volume(mesh), sizes(mesh)) == (3, {"inlet": 1})
    file.write_text("Point(1) = {0, 0;\n")
    with pytest.raises(InputError, match="syntax error"):
        read_mesh(file)


def test_a_script_under_another_name_is_never_run(tmp_path):
    for name in ("part.msh", "part.txt"):
        (tmp_path / name).write_text(f'Printf("ran") > "{tmp_path}/ran";\n')
        with pytest.raises(InputError, match="not a Gmsh mesh|unknown ending"):
            read_mesh(tmp_path / name)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_text_as_editors_save_it(tmp_path, encoding, newline):
    file = gmsh22(tmp_path / "A.MSH", SQUARE, TRIANGLES, [(2, 1, "Kühler 1")])
    file.write_text(file.read_text("utf-8"), encoding=encoding, newline=newline)
    assert sizes(read_mesh(file)) == {"Kühler 1": 0.5, (2, 2): 0.5}


def test_orphans_untagged_cells_and_stray_facets(tmp_path):
    elements = [(2, 0, 0, 1, 2), (2, 4, 0, 2, 3), (15, 7, 4), (1, 9, 1, 3), (1, 9, 0, 1)]
    file = gmsh22(tmp_path / "a.msh", [*SQUARE, (5, 5, 5)], elements)
    mesh, message = ignoring("elements", file, scale=2)
    assert mesh.points.shape == (4, 2)
    assert sizes(mesh) == {(2, 4): 2, (1, 9): 2, (0, 7): 1}
    assert mesh.cell_tags["tags"].tolist() == [0, 4]
    assert "no cell" in mesh.notes[0] and "group '9' that are no facet" in message


def test_an_undefined_node_is_named(tmp_path):
    with pytest.raises(InputError, match="node 75"):
        read_mesh(gmsh22(tmp_path / "a.msh", SQUARE, [(2, 0, 0, 1, 7)]))


def test_points_are_the_facets_of_a_line(tmp_path):
    points = [(0, 0, 0), (0, 1, 0), (0, 3, 0)]
    mesh = read_mesh(gmsh22(tmp_path / "a.msh", points, [(1, 1, 0, 1), (1, 2, 2, 1), (15, 3, 1)]))
    assert sizes(mesh) == {(1, 1): 1, (1, 2): 2, (0, 3): 1}
    assert group_points(mesh, (0, 3)).tolist() == [[[1]]]


def test_the_demo_mesh_is_whole_and_has_no_slivers():
    mesh = read_mesh(MESHES / "hotplate.msh")
    groups = sizes(mesh)
    assert not mesh.notes
    assert groups["wafer"] == pytest.approx(np.pi * 0.075**2 * 0.006, rel=0.01)
    surfaces = [g for g in mesh.groups if g.dim == 2]
    assert sum(len(g.cells) for g in surfaces) == len(mesh.outer[0])
    corners = np.pad(mesh.points[mesh.cells], ((0, 0), (0, 0), (0, 1)), constant_values=1)
    normals = np.linalg.inv(corners)[:, :3]
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    cosines = -np.einsum("cxi,cxj->cij", normals, normals)[:, *np.triu_indices(4, 1)]
    assert np.cos(np.radians(140)) < cosines.min() < cosines.max() < np.cos(np.radians(20))
