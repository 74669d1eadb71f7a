import pytest

import pdectl
from geometry.files.samples import extent, group_points, ignoring, sizes, volume
from pdectl.geometry.files import read_mesh
from pdectl.runtime.errors import InputError

NODES = "".join(
    f"{10 * k + 10}, {x}, {y}, {z}\n"
    for k, (z, (x, y)) in enumerate(
        (z, p) for z in (0, 1) for p in [(0, 0), (1, 0), (1, 1), (0, 1)]
    )
)
BRICK = "*Element, type=DC3D8, elset=All\n5, 10, 20, 30, 40,\n 50, 60, 70, 80\n"
CORNERS = "1,0,0\n2,1,0\n3,1,1\n4,0,1\n"
QUAD = "*ELEMENT,TYPE=DC2D4,ELSET=PLATE\n1,1,2,3,4\n"
PLATE = f"*NODE,NSET=A\n{CORNERS}{QUAD}"
ENDS = "*NODE\n1,0,0\n5,4,0\n11,0,1\n15,4,1\n"
FIRST = "*ELEMENT,TYPE=DC2D4\n1,1,2,12,11\n"
STRIP = f"{ENDS}*NGEN\n1,5\n11,15\n{FIRST}*ELGEN,ELSET=ROW\n1,4\n"
COPY = "*ELCOPY,OLD SET=PLATE,ELEMENT SHIFT=1,SHIFT NODES=10\n"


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
        (f"{PLATE}*NMAP,NSET=A,TYPE=SCALE\n0,0,0\n2,2,2\n", "NMAP"),
        (f"{PLATE}*NCOPY,CHANGE NUMBER=10,OLD SET=A,REFLECT=LINE\n", "NCOPY, REFLECT"),
        (f"{ENDS}*NGEN,LINE=C\n1,5\n", "NGEN, LINE=C"),
        (f"*PARAMETER\nw=2\n*NODE\n1,<w>,0\n{QUAD}", "<w> of .PARAMETER"),
        (f"*NODE\n{CORNERS}*ELEMENT,TYPE=SPRINGA\n1,1,2\n", "SPRINGA, which are no cells"),
    ],
)
def test_faults_are_named(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read_mesh(deck(tmp_path, text))


@pytest.mark.parametrize(
    ("text", "cells", "area", "high"),
    [
        (f"*SYSTEM\n10,0,0\n{PLATE}", 1, 1, [11, 1]),
        (f"*SYSTEM\n10,0,0,10,5,0\n{PLATE}", 1, 1, [10, 1]),
        (f"*SYSTEM\n0,0,0,0,2,0\n3,1,0\n*NODE\n1\n2,2\n3,2,1\n4,,1\n{QUAD}", 1, 2, [1, 2]),
        (f"*SYSTEM\n10,0,0\n*SYSTEM\n{PLATE}", 1, 1, [1, 1]),
        (f"*NODE,SYSTEM=C\n1,1,0\n2,2,0\n3,2,45\n4,1,45\n{QUAD}", 1, 1.5 / 2**0.5, [2, 2**0.5]),
        (f"*NODE,SYSTEM=S\n1,1\n2,2\n3,2,0,90\n4,1,0,90\n{QUAD}", 1, 1.5, [2, 2]),
        (f"*NODE\n1,0.D0,0.D0\n2,1.d0,0\n3,1.D0,.1D1\n4,0,1\n{QUAD}", 1, 1, [1, 1]),
        (f"*NODE\n1\n2,1.\n\n3,1.,1.,0,0,0,1\n4,,1.,\n{QUAD}", 1, 1, [1, 1]),
        (f"{PLATE}*NODE\n3,1,3\n", 1, 2, [1, 3]),
        (STRIP, 4, 4, [4, 1]),
        (f"{ENDS}*NGEN\n1,5\n11,15\n{FIRST}*ELGEN\n1,2,,,2,2,2\n", 4, 4, [4, 1]),
        (
            ("*NODE,NSET=L\n1,0,0\n11,0,1\n*NODE,NSET=R\n3,3,0\n13,3,1\n"
            f"*NFILL,BIAS=0.5\nL,R,2,1\n{FIRST}"),
            1, 1, [1, 1],
        ),
        (f"{PLATE}*NCOPY,CHANGE NUMBER=10,OLD SET=A,SHIFT\n2,0,0\n{COPY}", 2, 2, [3, 1]),
        (
            (f"{PLATE}*NCOPY,CHANGE NUMBER=5,OLD SET=A,SHIFT,MULTIPLE=2\n"
            f"-4,0,0\n0,0,0,0,0,1,90\n{COPY}"),
            2, 2, [4, 1],
        ),
        (f"*Node\n{CORNERS}*Elem,\n ty = DC2D4\n1,1,2,3,4\n", 1, 1, [1, 1]),
    ],
)  # fmt: skip
def test_nodes_and_elements_are_placed_and_generated(tmp_path, text, cells, area, high):
    mesh = read_mesh(deck(tmp_path, text))
    assert (len(mesh.cells), volume(mesh)) == (cells, pytest.approx(area))
    assert mesh.points.max(axis=0) == pytest.approx(high)


def test_nodes_that_the_type_has_no_use_for_may_fill_a_second_line(tmp_path):
    element = f"*Element, type=C3D6\n1, 10, 20, 40, 50, 60, 80, {'30, ' * 9}\n30, 30, 30\n"
    assert volume(read_mesh(deck(tmp_path, f"*Node\n{NODES}{element}"))) == 0.5


def test_an_indented_include_goes_on_with_the_elements(tmp_path):
    (tmp_path / "more").mkdir()
    (tmp_path / "more/rest.txt").write_text("2,2,3,13,12\n")
    text = f"{ENDS}*NGEN\n1,5\n11,15\n{FIRST} *INCLUDE,INPUT=more\\rest.txt\n"
    assert volume(read_mesh(deck(tmp_path, text))) == 2


def test_sets_and_surfaces_in_their_short_forms(tmp_path):
    text = '*ELSET,ELSET="hot, left",GEN\n1,3\n*NSET,NSET=N,ELSET=ROW\n'
    text += '*SURFACE,NAME=FREE\n"hot, left",\n'
    mesh = read_mesh(deck(tmp_path, STRIP + text))
    assert sizes(mesh) == {"ROW": 4, "hot, left": 3, "FREE": 7, "N": 10}


@pytest.mark.parametrize(("face", "dim", "size"), [("S3", 1, 2), ("E1", 1, 2), ("SPOS", 2, 1.5)])
def test_a_shells_edges_in_calculix_and_abaqus(tmp_path, face, dim, size):
    text = "*NODE\n1,0,0\n2,2,0\n3,1.5,1\n4,0.5,1\n*ELEMENT,TYPE=S4\n1,1,2,3,4\n"
    (group,) = read_mesh(deck(tmp_path, f"{text}*SURFACE,NAME=EDGE\n1,{face}\n")).groups
    assert (group.dim, group.measure) == (dim, pytest.approx(size))


def test_each_instance_keeps_its_surfaces(tmp_path):
    text = f"*Part, name=P\n{PLATE}*Surface, name=TOP\nPLATE, S3\n*End Part\n"
    text += (
        "*Instance, name=A, part=P\n*End Instance\n*Instance, name=B, part=P\n3.,\n*End Instance\n"
    )
    mesh = read_mesh(deck(tmp_path, text))
    assert [extent(mesh, name) for name in ("A.TOP", "B.TOP")] == [
        ([0, 1], [1, 1]),
        ([3, 1], [4, 1]),
    ]
    assert sizes(mesh)["TOP"] == 2


BESIDE = "*NODE\n5,2,0\n6,2,1\n*ELEMENT,TYPE=DC2D4,ELSET=B\n2,2,5,6,3\n"
APART = f"*NCOPY,CHANGE NUMBER=10,OLD SET=A,SHIFT\n1,0,0\n{COPY}"
ROD = "*ELEMENT,TYPE=DC1D2,ELSET=ROD\n3,1,2\n"


@pytest.mark.parametrize(
    ("text", "topic", "named"),
    [
        (f"{APART}*Tie, name=T\nA, B\n", "ties", "*TIE"),
        (APART, "touching", "without sharing nodes"),
        ("*Equation\n2\n1,11,1,2,11,-1\n*Contact Pair\nA,B\n", "ties", "*EQUATION, *CONTACT PAIR"),
        ("*Step\n*Model Change, remove\nPLATE\n*End Step\n", "unknown", "*MODEL CHANGE"),
        ("*Something New\n", "unknown", "*SOMETHING NEW"),
        ("*Element, type=DGAP\n2,1,3\n", "elements", "DGAP"),
        (f"{ROD}*Solid Section, elset=ROD\n1.\n", "elements", "rods"),
        ("*Surface, name=S\n1, S7\n", "elements", "S7"),
        (f"{BESIDE}*Solid Section, elset=PLATE\n2.\n*Solid Section, elset=B\n,\n", "thickness", ""),
        ("*Shell Section, nodal thickness\n1.\n*Nodal Thickness\n1,2\n", "thickness", ""),
        (BESIDE.replace("DC2D4", "DCAX4"), "thickness", ""),
    ],
)  # fmt: skip
def test_what_is_not_heeded_is_refused_until_it_is_ignored(tmp_path, text, topic, named):
    assert named in ignoring(topic, deck(tmp_path, PLATE + text))[1]


def test_what_cannot_change_the_result_is_not_refused(tmp_path):
    text = f"{PLATE}{BESIDE}{ROD}*Surface, name=S, combine=union\nA,B\n"
    text += "*Shell Section, elset=PLATE\n0.3\n*Shell Section, elset=B, composite\n0.1\n0.2\n"
    mesh = read_mesh(deck(tmp_path, text))
    assert (volume(mesh), sizes(mesh)["ROD"]) == (2, 1)
    assert "'S' with COMBINE" in mesh.notes[0]


def test_one_message_names_all_that_is_left_to_decide(tmp_path):
    file = deck(tmp_path, f"{PLATE}*Tie\n*Something New\n*Element, type=DGAP\n2,1,3\n")
    with pytest.raises(InputError, match=r"DGAP.*SOMETHING NEW.*\[ties, elements, unknown\]"):
        read_mesh(file, ignore=["ties"])


def test_the_analysis_is_left_to_the_config(tmp_path):
    text = (
        "*Material, name=M\n*Conductivity\n45.\n*Step\n*Heat Transfer\n*Node Print\nNT\n*End Step\n"
    )
    assert "materials, loads and steps" in read_mesh(deck(tmp_path, PLATE + text)).notes[0]


def test_axisymmetric_elements_make_a_body_of_revolution(tmp_path):
    file = deck(tmp_path, PLATE.replace("DC2D4", "DCAX4"))
    assert read_mesh(file).axisymmetric == "DCAX4"
    case = {"mesh": {"file": str(file)}, "objective": {"target": 1}, "control": {"cost": 1}}
    assert pdectl.solve(case).summary["axisymmetric"]
    plane = case | {"mesh": {"file": str(file), "axisymmetric": False}}
    assert not pdectl.solve(plane).summary["axisymmetric"]
