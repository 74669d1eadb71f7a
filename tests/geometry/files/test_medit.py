import numpy as np
import pytest

from geometry.files.samples import ignoring, sizes, volume
from pdectl.geometry.files import read_mesh
from pdectl.runtime.errors import InputError

HEAD = "MeshVersionFormatted 1\nDimension\n2\n"
CORNERS = "Vertices 4\n0 0 1\n2 0 1\n2 1 1\n0 1 1\n"
CELLS = "Edges\n1\n1 2 5\nTriangles\n2\n1 2 3 1\n1 3 4 1\n"


def saved(folder, text):
    (folder / "a.mesh").write_text(f"{HEAD}{text}End\n")
    return folder / "a.mesh"


def test_version_one_is_read_in_double_precision(tmp_path):
    far = "Vertices 4\n" + "".join(
        f"{500000.1 + 1.2 * x:.1f} {5400000.2 + 1.2 * y:.1f} 0\n"
        for x, y in [(0, 0), (1, 0), (1, 1), (0, 1)]
    )
    assert volume(read_mesh(saved(tmp_path, far + CELLS))) == pytest.approx(1.44)


def test_what_freefem_and_mmg_add_is_passed_over(tmp_path):
    before = '# by hand\nIdentifier\n"G=a Triangles mesh;1, Date"\nGeometry\n"a.gmsh"\n'
    after = "SubDomainFromMesh\n1\n3 1 1 1\nSubDomainFromGeom\n1\n2 1 1 1\nTetrahedra\n0\n"
    after += "Corners 1 1\nRequiredEdges\n1\n1\nNormals\n1\n0 1.5e-01\nPeriodicEdges 0\n"
    mesh = read_mesh(saved(tmp_path, before + CORNERS + CELLS + after))
    assert sizes(mesh) == {(2, 1): 2, (1, 5): 2}


def test_periodic_vertices_are_refused(tmp_path):
    file = saved(tmp_path, f"{CORNERS}{CELLS}PeriodicVertices\n1\n1 2\n")
    assert volume(ignoring("periodic", file)[0]) == 2


def test_missing_numbers_are_named(tmp_path):
    with pytest.raises(InputError, match="2 Triangles of 4 numbers each, but has 7"):
        read_mesh(saved(tmp_path, CORNERS + CELLS[:-2]))


@pytest.mark.parametrize("version", [1, 2, 3, 4])
@pytest.mark.parametrize("order", "<>")
def test_each_binary_version(tmp_path, version, order):
    def packed(code, *numbers):
        return np.array(numbers, order + code).tobytes()

    whole, real = "i8" if version == 4 else "i4", "f4" if version == 1 else "f8"
    position = "i8" if version > 2 else "i4"
    places = [(0, 0), (2, 0), (0, 1), (1, -0.25), (1, 0.5), (0, 0.5)]
    vertices = b"".join(packed(real, *place) + packed(whole, 0) for place in places)
    content = packed("i4", 1, version)
    for code, body in [
        (3, packed("i4", 2)),
        (4, packed(whole, 6) + vertices),
        (190, b"of a later libMeshb"),
        (24, packed(whole, 1, *range(1, 7), 9)),
    ]:
        following = len(content) + 4 + int(position[1]) + len(body)
        content += packed("i4", code) + packed(position, following) + body
    (tmp_path / "a.meshb").write_bytes(content + packed("i4", 54))
    mesh = read_mesh(tmp_path / "a.meshb")
    assert (sizes(mesh), mesh.curves[0].true.tolist()) == ({(2, 9): 1}, [[1, -0.25]])
