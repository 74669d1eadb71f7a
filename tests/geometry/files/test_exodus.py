import h5py
import numpy as np
import pytest
from scipy.io import netcdf_file

from geometry.files.samples import CUBE, SQUARE, extent, group_points, ignoring, sizes
from pdectl.geometry.files import read_field, read_mesh
from pdectl.runtime.errors import InputError


def names(*words):
    return np.array([list(word.ljust(32, "\0")) for word in words], "S1")


def exodus(file, points, blocks, form="classic", **variables):
    variables |= {f"coord{axis}": x for axis, x in zip("xyz", np.transpose(points), strict=False)}
    variables["eb_prop1"] = 10 * np.arange(1, len(blocks) + 1)
    variables |= {f"connect{k}": nodes for k, (_, nodes) in enumerate(blocks, 1)}
    types = {f"connect{k}": name for k, (name, _) in enumerate(blocks, 1)}
    with netcdf_file(file, "w", version=2) if form == "classic" else h5py.File(file, "w") as out:
        for name, given in variables.items():
            values = np.asarray(given, "i4" if np.asarray(given).dtype.kind == "i" else None)
            if form != "classic":
                out[name] = values
                out[name].attrs["elem_type"] = np.bytes_(types.get(name, ""))
                continue
            for length in set(values.shape) - set(map(int, out.dimensions)):
                out.createDimension(str(length), length)
            variable = out.createVariable(name, values.dtype, tuple(map(str, values.shape)))
            variable[:], variable.elem_type = values, types.get(name, "none")
    return file


@pytest.mark.parametrize("form", ["classic", "hdf5"])
def test_blocks_sets_and_results(tmp_path, form):
    blocks = [("TRI3", [[1, 2, 3]]), ("tri", [[1, 3, 4]])]
    sets = {"eb_names": names("steel", ""), "ss_prop1": [4], "ss_names": names("top")}
    sets |= {"elem_ss1": [2], "side_ss1": [2], "ns_prop1": [7], "node_ns1": [1, 2]}
    results = {"time_whole": [0.0, 2.0], "name_nod_var": names("p", "T")}
    results |= {"vals_nod_var1": np.zeros((2, 4)), "vals_nod_var2": np.outer([1, 3], SQUARE[:, 0])}
    results |= {"name_elem_var": names("k"), "vals_elem_var1eb1": [[1.0], [2.0]]}
    results |= {"vals_elem_var1eb2": [[3.0], [4.0]]}
    file = exodus(tmp_path / "a.e", SQUARE[:, :2], blocks, form, **sets, **results)
    mesh = read_mesh(file)
    assert sizes(mesh) == {"steel": 0.5, (2, 20): 0.5, "top": 1, (0, 7): 2}
    assert [extent(mesh, name) for name in ("top", (0, 7))] == [([0, 1], [1, 1]), ([0, 0], [1, 0])]
    nodal, cellwise = read_field(file, "T"), read_field(file, "k")
    assert nodal.values == pytest.approx(np.outer([1, 3], nodal.points[:, 0]))
    assert (nodal.times.tolist(), cellwise.values.tolist()) == ([0, 2], [[1, 3], [2, 4]])
    with pytest.raises(InputError, match="it has 'p', 'T', 'k'"):
        read_field(file, "t")
    file.write_bytes(file.read_bytes()[:600])
    with pytest.raises(InputError, match="cut off|truncated"):
        read_mesh(file)


@pytest.mark.parametrize(
    ("element", "nodes", "sides"),
    [
        ("HEX8", "12345678", "1265 2376 3487 1584 1432 5678"),
        ("TETRA4", "1245", "125 245 154 142"),
        ("WEDGE6", "124568", "1265 2486 1584 142 568"),
        ("PYRAMID5", "12345", "125 235 345 154 1432"),
        ("QUAD4", "1234", "12 23 34 41"),
        ("SHELL4", "1234", "- - 12 23 34 41"),
        ("TRI3", "124", "- - 12 24 41"),
        ("TRI3", "124", "- - 12"),
        ("TRISHELL3", "124", "- - 12"),
        ("BAR2", "12", "1 2"),
    ],
)
def test_sides_are_numbered_as_the_format_has_them(tmp_path, element, nodes, sides):
    sides = {k: side for k, side in enumerate(sides.split(), 1) if side != "-"}
    sets = {"ss_prop1": list(sides)}
    for place, side in enumerate(sides, 1):
        sets |= {f"elem_ss{place}": [1], f"side_ss{place}": [side]}
    mesh = read_mesh(exodus(tmp_path / "a.exo", CUBE, [(element, [list(map(int, nodes))])], **sets))
    dim = mesh.points.shape[1]
    for number, side in sides.items():
        found = group_points(mesh, (dim - 1, number)).reshape(-1, dim)
        assert set(map(tuple, found)) == {tuple(CUBE[int(node) - 1, :dim]) for node in side}


HALVES = [("TRI3", [[1, 2, 3], [1, 3, 4]])]


def test_a_triangle_in_space_is_a_shell_with_two_faces(tmp_path):
    sets = {"ss_prop1": [1, 2], "elem_ss1": [1], "side_ss1": [3]}
    sets |= {"elem_ss2": [1, 2], "side_ss2": [1, 1]}
    mesh = read_mesh(exodus(tmp_path / "a.exo", SQUARE * [2, 1, 1], HALVES, **sets))
    assert sizes(mesh) == {(2, 10): 2, (2, 2): 2, (1, 1): 2}
    assert extent(mesh, (1, 1)) == ([0, 0], [2, 0])


def test_libmeshs_numbers_for_triangles_in_space_need_a_decision(tmp_path):
    sets = {"ss_prop1": [1, 2], "elem_ss1": [1], "side_ss1": [1], "elem_ss2": [2], "side_ss2": [3]}
    mesh, _ = ignoring("numbering", exodus(tmp_path / "a.exo", SQUARE, HALVES, **sets))
    assert [extent(mesh, (1, number))[1] for number in (1, 2)] == [[1, 0], [0, 1]]


def test_shells_of_different_thickness_are_refused(tmp_path):
    same = exodus(tmp_path / "a.exo", SQUARE, HALVES, attrib1=[[0.1], [0.1]])
    other = exodus(tmp_path / "b.exo", SQUARE, HALVES, attrib1=[[0.1], [0.2]])
    assert sizes(read_mesh(same)) == sizes(ignoring("thickness", other)[0]) == {(2, 10): 1}
