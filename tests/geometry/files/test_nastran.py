import numpy as np
import pytest

from geometry.files.samples import ignoring, sizes, volume, write
from geometry.files.test_gmsh import TWO_BOXES
from pdectl.geometry.files import read_mesh
from pdectl.runtime.errors import InputError

PLATE = """SOL 153
CEND
TITLE = a plate, by hand
BEGIN BULK
$ the corners
GRID    1               0.      0.      0.
grid,2,,.2+1,0.,0.
GRID*   3                               2.0D0           10.-1           *G3
*G3     0.
GRID\t4\t\t0.\t1.
GRID,5,,1.,-.25
CQUAD8  1       7       1       2       3       4       5               +Q
+Q                      .1      .1      .1      .1      30.
PSHELL  7       1       .1
PSHELL,8,1,1.-1
CORD2R,4,,0.,0.,0.,0.,0.,1.,+
+,1.,0.,0.
"""


def deck(folder, more="", encoding="utf-8"):
    (folder / "a.bdf").write_text(f"{PLATE}{more}\nENDDATA\n", encoding, newline="\r\n")
    return folder / "a.bdf"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_all_formats_in_one_deck_and_an_element_with_one_round_edge(tmp_path, encoding):
    mesh = read_mesh(deck(tmp_path, encoding=encoding))
    assert (sizes(mesh), mesh.curves[0].true.tolist()) == ({(2, 7): 2}, [[1, -0.25]])


@pytest.mark.parametrize("form", [0, 1, 2], ids=["free", "short", "long"])
def test_what_gmsh_writes(gmsh, tmp_path, form):
    (tmp_path / "a.geo").write_text(TWO_BOXES.split("Physical")[0])
    gmsh.open(str(tmp_path / "a.geo"))
    gmsh.option.setNumber("Mesh.BdfFieldFormat", form)
    gmsh.model.mesh.generate(3)
    gmsh.model.mesh.setOrder(2)
    gmsh.write(str(tmp_path / "a.bdf"))
    found = sizes(read_mesh(tmp_path / "a.bdf"))
    assert (found[3, 1], found[3, 2], found[2, 2]) == (1, 2, 1)


def test_what_meshio_writes(tmp_path):
    assert volume(read_mesh(write(tmp_path / "a.nas"))) == 1


def test_an_axisymmetric_triangle_lists_its_nodes_in_a_ring(tmp_path):
    places = [(1, 0), (1.5, -0.1), (2, 0), (1.5, 0.5), (1, 1), (1, 0.5)]
    text = "".join(f"GRID,{k},,{r},0.,{z}\n" for k, (r, z) in enumerate(places, 1))
    (tmp_path / "a.bdf").write_text(f"{text}CTRIAX6,1,1,1,2,3,4,5,6\n")
    mesh = read_mesh(tmp_path / "a.bdf")
    assert (mesh.axisymmetric, volume(mesh)) == ("CTRIAX6", 0.5)
    assert mesh.curves[0].true == pytest.approx(np.array([[1.5, -0.1]]))


@pytest.mark.parametrize(
    ("cards", "topic", "named"),
    [
        ("RBE2    9       1       123     3", "ties", "RBE2"),
        ("PSHELL,2,1,2.-1", "thickness", "thickness"),
        ("PROD,7,1,0.5", "elements", "PROD"),
        ("CELAS1,9,1,1,1,3,1", "elements", "CELAS1"),
        ("GRDSET,,4", "frames", "coordinate system"),
        ("INCLUDE 'more.bdf'", "unknown", "INCLUDE"),
    ],
)
def test_what_is_not_heeded_is_refused(tmp_path, cards, topic, named):
    assert named in ignoring(topic, deck(tmp_path, cards))[1]


def test_an_element_without_its_corners_is_refused(tmp_path):
    with pytest.raises(InputError, match="CTRIA3 cards with fewer than 3 nodes"):
        read_mesh(deck(tmp_path, "CTRIA3,2,7,1,2"))
