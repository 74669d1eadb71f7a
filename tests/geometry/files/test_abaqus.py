import pytest

from geometry.files.samples import group_points, sizes, volume
from pdectl.errors import InputError
from pdectl.geometry.files import read_mesh

NODES = "".join(
    f"{10 * k + 10}, {x}, {y}, {z}\n"
    for k, (z, (x, y)) in enumerate(
        (z, p) for z in (0, 1) for p in [(0, 0), (1, 0), (1, 1), (0, 1)]
    )
)
BRICK = "*Element, type=DC3D8, elset=All\n5, 10, 20, 30, 40,\n 50, 60, 70, 80\n"


def deck(folder, text):
    (folder / "nodes.inc").write_text(f"** the corners\n*NODE\n{NODES}")
    (folder / "a.inp").write_text(f"*Heading\n a test\n{text}", newline="\r\n")
    return folder / "a.inp"


def test_sets_of_elements_and_nodes(tmp_path):
    sets = '*elset, elset="the same"\nALL\n*nset, nset=base, generate\n10, 50, 10\n'
    mesh = read_mesh(deck(tmp_path, f"*Include, input=nodes.inc\n{BRICK}{sets}"))
    assert sizes(mesh) == {"All": 1, "the same": 1, "base": 5}
    assert group_points(mesh, "base")[..., 2].tolist() == [[0, 0, 0, 0]]


@pytest.mark.parametrize(
    ("element", "centres"),
    [
        ("C3D8R\n5,10,20,30,40,50,60,70,80", [(2, 2, 0), (2, 2, 4), (2, 0, 2), (4, 2, 2)]),
        ("DC3D4\n5,10,20,40,50", [(1, 1, 0), (1, 0, 1), (1, 1, 1), (0, 1, 1)]),
        ("CPS4\n5,10,20,30,40", [(1, 0), (2, 1), (1, 2), (0, 1)]),
        ("DC2D3\n5,10,20,40", [(1, 0), (1, 1), (0, 1)]),
    ],
)
def test_surfaces_are_facet_groups(tmp_path, element, centres):
    faces = "".join(f"*Surface, name=f{k}\n5, S{k + 1}\n" for k in range(len(centres)))
    mesh = read_mesh(deck(tmp_path, f"*Node\n{NODES}*Element, type={element}\n{faces}"))
    assert [tuple(group_points(mesh, f"f{k}")[0].sum(0)) for k in range(len(centres))] == centres


def test_instances_are_shifted_and_turned(tmp_path):
    text = f"""*Part, name=Brick\n*Node\n{NODES}{BRICK}*End Part
*Assembly, name=Assembly
*Instance, name=A, part=Brick\n*End Instance
*Instance, name=B, part=Brick\n 3., 0., 0.\n 0., 0., 0., 0., 0., 1., 90.\n*End Instance
*Elset, elset=_top_S2, internal, instance=B\n 5,
*Surface, type=ELEMENT, name=top\n_top_S2, S2
*End Assembly
*Material, name=steel\n*Conductivity\n45.,
"""
    mesh = read_mesh(deck(tmp_path, text))
    assert (volume(mesh), sizes(mesh)) == (2, {"A.All": 1, "B.All": 1, "top": 1})
    assert group_points(mesh, "top")[0].mean(axis=0) == pytest.approx([-0.5, 3.5, 1])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"*Node\n{NODES}{BRICK}"[:-9], "cut off"),
        (f"*Node\n{NODES}{BRICK}*Elset, elset=a\nb\n", "set 'b'"),
        ("*Include, input=gone.inp\n", "gone.inp, which is missing"),
        ("*Include, input=a.inp\n", "in a circle"),
        (f"*Node\n{NODES}*Element, type=U1\n1, 10, 20\n", "type U1"),
    ],
)
def test_faults_are_named(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read_mesh(deck(tmp_path, text))
