import pytest

from geometry.files.samples import extent, sizes, volume
from pdectl.geometry.files import read_mesh
from pdectl.runtime.errors import InputError

HEADS = {
    2: "6 # number of mesh points\n1 # lowest mesh point index",
    4: "6 # number of mesh vertices\n1 # lowest mesh vertex index",
    8: "1\n# Geometric model\n3\n0\n2\n2\n0 # Voids are labeled\n0\n0\n\n6 # number of vertices",
}


def elements(version, name, rows, entities):
    lines = [f"\n{len(name)} {name} # type name", len(rows[0]), f"{len(rows)} # number of elements"]
    lines += [" ".join(str(int(node) + (version < 8)) for node in row) for row in rows]
    if version == 2:
        lines += [len(rows[0]), len(rows), "# Parameters", *["0.5 2 " * len(rows[0])] * len(rows)]
    lines += [len(entities), "# Geometric entity indices", *entities]
    if version == 2:
        lines += [f"{len(rows)} # number of up/down pairs", *["0 1"] * len(rows)]
    return "\n".join(map(str, lines)) + "\n"


def selection(label, dim, entity):
    head = f"\n0 0 1\n9 Selection # class\n0\n{len(label)} {label} # Label\n"
    return f"{head}5 mesh1\n{dim}\n1\n{entity}\n"


def model(version):
    return (
        "0 1\n3 # number of tags\n5 mesh1\n4 sel1\n4 sel2\n3\n3 obj\n3 obj\n3 obj\n"
        f"\n# --- Object 0 ---\n\n0 0 1\n4 Mesh # class\n{version} # version\n2 # sdim\n"
        f"{HEADS[version]}\n0 0\n1 0\n3 0\n0 1\n1 1\n3 1\n\n2 # number of element types\n"
        + elements(version, "edg", ["03", "25"], [0, 1])
        + elements(version, "quad", ["0134", "1245"], [1, 2])
        + selection("Steel #2", 2, 2)
        + selection("1 outlet", 1, 1)
    )


@pytest.mark.parametrize("version", HEADS)
def test_domains_boundaries_and_selections(tmp_path, version):
    (tmp_path / "a.mphtxt").write_text(model(version), newline="\r\n")
    mesh = read_mesh(tmp_path / "a.mphtxt")
    assert sizes(mesh) == {(2, 1): 1, (2, 2): 2, "Steel #2": 2, (1, 1): 1, (1, 2): 1, "1 outlet": 1}
    assert extent(mesh, "1 outlet") == extent(mesh, (1, 2)) == ([3, 0], [3, 1])


def test_a_quadratic_prism_whose_vertex_looks_like_an_objects_start(tmp_path):
    points = [(x, y, z) for z in (0, 1) for x, y in [(0, 0), (1, 0), (0, 1)]]
    lattice = [(x / 2, y / 2, z / 2) for z in range(3) for y in range(3) for x in range(3 - y)]
    points += [point for point in lattice if point not in points]
    text = "0 1\n1\n5 mesh1\n1\n3 obj\n0 0 1\n4 Mesh\n4\n3\n18\n1\n"
    text += "".join(f"{x} {y} {z}\n" for x, y, z in points) + "1\n"
    (tmp_path / "a.mphtxt").write_text(text + elements(4, "prism2", [range(18)], [1]))
    assert volume(read_mesh(tmp_path / "a.mphtxt")) == 0.5


@pytest.mark.parametrize("version", HEADS)
def test_a_file_cut_anywhere_is_refused(tmp_path, version):
    text = model(version)
    for length in range(text.index("# version"), len(text) - 2, 7):
        (tmp_path / "a.mphtxt").write_text(text[:length])
        with pytest.raises(InputError, match="cut off"):
            read_mesh(tmp_path / "a.mphtxt")


def test_a_geometry_is_named(tmp_path):
    (tmp_path / "a.mphtxt").write_text("0 1\n1\n5 geom1\n1\n3 obj\n0 0 1\n5 Geom2 # class\n1\n")
    with pytest.raises(InputError, match="Geom2 object, but no mesh"):
        read_mesh(tmp_path / "a.mphtxt")
