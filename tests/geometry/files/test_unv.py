import pytest

from geometry.files.samples import extent, ignoring, sizes, volume
from geometry.files.test_gmsh import TWO_BOXES
from pdectl.geometry.files import read_mesh
from pdectl.runtime.errors import InputError

PRISMS = """Point(1) = {0, 0, 0}; Extrude{1, 0, 0}{Point{1};} Extrude{0, 1, 0}{Curve{1};}
Extrude{0, 0, 3}{Surface{5}; Layers{2}; Recombine;} MeshSize{:} = 1;
Physical Volume("left_part") = {1}; Physical Surface("between") = {5};
"""


def dataset(number, *lines):
    return "\n".join(["    -1", f"{number:6}", *lines, "    -1", ""])


def square(element=44, frame="1 0 0", more=""):
    places = enumerate([(0, 0), (1, 0), (1, 1), (0, 1)], 1)
    return (
        dataset(164, "5  mm (milli-newton)  2", "1.0D+03 1.0D+03 1.0D+00", "273.15")
        + dataset(2420, "1", "Part", frame, "Global", "1 0 0", "0 1 0", "0 0 1", "0 0 0")
        + dataset(2411, *(f"{k} 1 1 11\n{x}.0D+00 {y}.0D+00 0.0D+00" for k, (x, y) in places))
        + dataset(2412, "1 11 2 1 7 2", "0 1 1", "3 4", f"2 {element} 2 1 7 4", "1 2 3 4")
        + dataset(
            2467,
            *("1 0 0 0 0 0 0 1", "hot wall", "8 1 0 0"),
            *("2 0 0 0 0 0 0 0", "empty", ""),
            *("4 0 0 0 0 0 0 0", "empty too"),
            *("3 0 0 0 0 0 0 3", "base", "7 1 0 0 7 2 0 0", "7 4 0 0"),
        )
        + more
    )


@pytest.mark.parametrize(
    ("script", "options"),
    [
        (TWO_BOXES, {}),
        (TWO_BOXES, {"ElementOrder": 2}),
        (TWO_BOXES, {"ElementOrder": 2, "SubdivisionAlgorithm": 2}),
        (PRISMS, {"ElementOrder": 2}),
    ],
    ids=["linear", "tetrahedra", "hexahedra", "prisms"],
)
def test_what_gmsh_writes(gmsh, tmp_path, script, options):
    (tmp_path / "a.geo").write_text(script)
    gmsh.open(str(tmp_path / "a.geo"))
    for option, value in (options | {"SecondOrderIncomplete": 1}).items():
        gmsh.option.setNumber(f"Mesh.{option}", value)
    gmsh.model.mesh.generate(3)
    gmsh.write(str(tmp_path / "a.unv"))
    mesh = read_mesh(tmp_path / "a.unv")
    assert (volume(mesh), sizes(mesh)["between"]) == (3, 1)
    assert sizes(mesh)["left_part"] == (3 if script is PRISMS else 1)


def test_groups_of_edges_and_nodes_as_salome_writes_them(tmp_path):
    (file := tmp_path / "a.unv").write_text(square(), newline="\r\n")
    mesh = read_mesh(file)
    assert (sizes(mesh), extent(mesh, "hot wall")) == ({"hot wall": 1, "base": 3}, ([0, 1], [1, 1]))
    assert "mesh.scale 0.001" in mesh.notes[0]
    file.write_text(square(84))
    assert read_mesh(file).axisymmetric
    file.write_text(square()[:-20])
    with pytest.raises(InputError, match="cut off"):
        read_mesh(file)


@pytest.mark.parametrize(
    ("text", "topic", "named"),
    [
        (square(frame="1 1 0"), "frames", "coordinate system"),
        (square(more=dataset(754, "1 1")), "ties", "dataset 754"),
        (square(more=dataset(2448, "1 1")), "unknown", "datasets 2448"),
        (square(more=dataset(2412, "3 136 2 1 7 2", "1 3")), "elements", "types 136"),
    ],
    ids=["frame", "constraints", "properties", "spring"],
)
def test_what_is_not_heeded_is_refused(tmp_path, text, topic, named):
    (tmp_path / "a.unv").write_text(text)
    assert named in ignoring(topic, tmp_path / "a.unv")[1]
