"""Tags, facet files and fields in XDMF and in the formats that meshio reads."""

import h5py
import meshio
import numpy as np
import pytest

from geometry.files.samples import (
    HALVES,
    SQUARE,
    group_points,
    sizes,
    volume,
    write,
)
from pdectl.geometry.files import others, read_field, read_mesh
from pdectl.runtime.errors import InputError

WALLS = [("line", [[0, 1], [0, 2]])]


@pytest.mark.parametrize("ending", ["xdmf", "vtu", "vtk", "mesh", "meshb"])
def test_tags_on_cells_and_facets(tmp_path, ending):
    mesh = read_mesh(write(tmp_path / f"a.{ending}", SQUARE, HALVES + WALLS, part=[[0, 1], [1, 5]]))
    assert sizes(mesh) == pytest.approx({(2, 0): 0.5, (2, 1): 0.5, (1, 1): 1, (1, 5): 2**0.5})
    assert [tags.tolist() for tags in mesh.cell_tags.values()] == [[0, 1]]


@pytest.mark.parametrize("storage", ["XML", "Binary", "HDF"])
def test_xdmf_data_in_each_storage(tmp_path, storage):
    file = tmp_path / "a.xdmf"
    meshio.write(file, meshio.Mesh(SQUARE[:, :2], HALVES), data_format=storage)
    assert volume(read_mesh(file)) == 1


def test_salome_groups_have_their_names(tmp_path):
    source = meshio.Mesh(SQUARE, HALVES, cell_data={"cell_tags": [[-1, -2]]})
    source.cell_tags = {-1: ["all", "lower"], -2: ["all"]}
    source.point_data["point_tags"], source.point_tags = np.array([1, 1, 0, 0]), {1: ["base"]}
    meshio.write(tmp_path / "a.med", source)
    assert sizes(read_mesh(tmp_path / "a.med")) == {"all": 1, "lower": 0.5, "base": 2}


def test_salome_families_without_groups_and_names_with_accents(tmp_path):
    source = meshio.Mesh(SQUARE, HALVES, cell_data={"cell_tags": [[-1, -2]]})
    source.cell_tags = {-1: ["x"], -2: ["y"]}
    meshio.write(file := tmp_path / "a.med", source)
    with h5py.File(file, "r+") as root:
        first, second = root["FAS/mesh/ELEME"].values()
        first["GRO/NOM"][0] = np.frombuffer("entrée".encode().ljust(80), np.int8)
        del second["GRO"]
    assert sizes(read_mesh(file)) == {"entrée": 0.5}


def test_several_tag_arrays_need_a_choice(tmp_path):
    file = write(tmp_path / "a.vtu", part=[[1, 2]], zone=[[7, 7]], real=[[3.0, 4.0]], k=[[0.5, 1]])
    assert sizes(read_mesh(file, tags="zone")) == {(2, 7): 1}
    assert sizes(read_mesh(file, tags="real")) == {(2, 3): 0.5, (2, 4): 0.5}
    for tags, cause in [(None, "'part', 'zone'"), ("zoen", "'zone'"), ("k", "whole number")]:
        with pytest.raises(InputError, match=cause) as caught:
            read_mesh(file, tags=tags)
        assert caught.value.key == ("mesh", "tags")


def test_a_facet_file_may_number_its_nodes_differently(tmp_path):
    file = write(tmp_path / "a.xdmf", SQUARE[:, :2], part=[[1, 2]])
    walls = write(tmp_path / "b.xdmf", SQUARE[[3, 2, 0]], WALLS, wall=[[1, 2]], other=[[8, 8]])
    mesh = read_mesh(file, facets=walls, tags="part, wall", scale=3)
    assert group_points(mesh, (1, 1))[..., 1].tolist() == [[3, 3]]
    assert sizes(mesh)[2, 2] == 4.5


@pytest.mark.parametrize(
    ("points", "data", "cause"),
    [(SQUARE * 1000, {"wall": [[1, 2]]}, "another mesh"), (SQUARE, {}, "no tags on facets")],
)
def test_a_wrong_facet_file_is_blamed(tmp_path, points, data, cause):
    walls = write(tmp_path / "b.xdmf", points, WALLS, **data)
    with pytest.raises(InputError, match=f"b.xdmf.*{cause}") as caught:
        read_mesh(write(tmp_path / "a.xdmf"), facets=walls)
    assert caught.value.key == ("mesh", "facets")


@pytest.mark.parametrize("ending", ["xdmf", "h5", "vtu", "vtk", "mesh", "meshb", "tec"])
def test_a_cut_file_is_refused_in_silence(tmp_path, capfd, monkeypatch, ending):
    monkeypatch.setattr(others, "_SECONDS", 0.1)
    file = write(tmp_path / f"a.{ending.replace('h5', 'xdmf')}")
    cut = tmp_path / f"a.{ending}"
    cut.write_bytes(cut.read_bytes()[: cut.stat().st_size * 2 // 3])
    capfd.readouterr()
    with pytest.raises(InputError, match="cut off"):
        read_mesh(file)
    assert capfd.readouterr() == ("", "")


def test_missing_files_are_named(tmp_path):
    file = write(tmp_path / "a.xdmf")
    (tmp_path / "a.h5").unlink()
    (tmp_path / "empty.msh").touch()
    causes = {file: "a.h5, which is missing", tmp_path: "not a file"}
    causes |= {tmp_path / "b.msh": "does not exist", tmp_path / "empty.msh": "is empty"}
    for path, cause in causes.items():
        with pytest.raises(InputError, match=cause):
            read_mesh(path)


@pytest.mark.parametrize("ending", ["xdmf", "vtu", "med"])
def test_point_and_cell_fields(tmp_path, ending):
    data = {"T": SQUARE[:, 0] + 1, "wind": 2 * SQUARE}
    file = write(tmp_path / f"a.{ending}", SQUARE, WALLS + HALVES, data, k=[[0.0, 0], [1.5, 2.5]])
    scalar, vector, cellwise = (read_field(file, name) for name in ("T", "wind", "k"))
    assert scalar.values == pytest.approx(scalar.points[:, 0] + 1)
    assert vector.values == pytest.approx(2 * vector.points)
    assert (scalar.on_cells, scalar.times, cellwise.on_cells) == (False, None, True)
    assert cellwise.values.tolist() == [1.5, 2.5]
    assert cellwise.points == pytest.approx(np.array([[2, 1, 0], [1, 2, 0]]) / 3)
    with pytest.raises(InputError, match="no field 't'.*'T', 'wind', 'k'"):
        read_field(file, "t")


def test_a_flat_field_has_the_coordinates_of_its_mesh(tmp_path):
    file = write(tmp_path / "a.vtu", SQUARE[:, [2, 0, 1]] + [5, 0, 0], HALVES, {"T": np.ones(4)})
    assert read_field(file, "T").points == pytest.approx(SQUARE)


@pytest.mark.parametrize("cell", ["triangle", "quadrilateral", "hexahedron"])
def test_what_dolfinx_writes(tmp_path, cell):
    from dolfinx import fem, io, mesh
    from mpi4py import MPI

    dim = 3 if cell == "hexahedron" else 2
    create = mesh.create_unit_cube if dim == 3 else mesh.create_unit_square
    box = create(MPI.COMM_SELF, *[2] * dim, mesh.CellType[cell])
    box.topology.create_connectivity(dim - 1, dim)
    nodal = fem.Function(fem.functionspace(box, ("P", 1)), name="T")
    cellwise = fem.Function(fem.functionspace(box, ("DG", 0)), name="k")
    cellwise.interpolate(lambda x: x[1])
    file = tmp_path / "a.xdmf"
    with io.XDMFFile(MPI.COMM_SELF, file, "w") as out:
        out.write_mesh(box)
        for tag_dim, limit in [(dim, 0.51), (dim - 1, 0.01)]:
            found = mesh.locate_entities(box, tag_dim, lambda x, limit=limit: x[0] < limit)
            tags = mesh.meshtags(box, tag_dim, found, 4)
            tags.name = f"tags{tag_dim}"
            out.write_meshtags(tags, box.geometry)
        out.write_function(cellwise)
        for time in (0.0, 0.25):
            nodal.interpolate(lambda x, time=time: x[0] + time)
            out.write_function(nodal, time)
    read = read_mesh(file)
    assert (volume(read), sizes(read)) == (1, {(dim, 4): 0.5, (dim - 1, 4): 1})
    series, constant = read_field(file, "T"), read_field(file, "k")
    assert series.values == pytest.approx(series.points[:, 0] + np.array([[0], [0.25]]))
    assert series.times.tolist() == [0, 0.25]
    assert constant.on_cells and constant.values == pytest.approx(constant.points[:, 1])


@pytest.mark.parametrize("cell", ["interval", "quadrilateral", "tetrahedron"])
@pytest.mark.parametrize("times", [[0.0], [0.0, 0.5, 2.0]])
def test_our_own_output_serves_as_mesh_and_as_field(tmp_path, cell, times):
    from pdectl.results.xdmf import write_xdmf
    from results.samples import snapshots, unit_grid

    grid = unit_grid(cell, 2)
    steps = snapshots(grid, times)
    steps[0].cell_data["control_active"] = np.arange(len(grid.cells)) % 2
    write_xdmf(tmp_path, grid, steps, series=len(times) > 1)
    mesh = read_mesh(tmp_path / "solution.xdmf")
    assert sizes(mesh) == {(grid.dim, 0): 0.5, (grid.dim, 1): 0.5}
    state = read_field(tmp_path / "solution.xdmf", "state")
    assert state.values == pytest.approx(np.add.outer(times, state.points.sum(axis=1)).squeeze())
    assert (state.times is None) == (len(times) == 1)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_byte_order_mark_is_skipped(tmp_path, encoding):
    file = write(tmp_path / "a.mesh")
    file.write_text(file.read_text(), encoding=encoding, newline="\r\n")
    assert volume(read_mesh(file)) == 1


def xdmf_grid(more):
    return f"""<Grid><Topology TopologyType="Triangle">
    <DataItem Dimensions="2 3" NumberType="Int">0 1 2 0 2 3</DataItem></Topology>
    <Geometry GeometryType="XY"><DataItem Dimensions="4 2">0 0 1 0 1 1 0 1</DataItem></Geometry>
    {more}</Grid>"""


def test_xdmf_hyperslabs_of_times_and_of_values(tmp_path):
    grids = "".join(
        xdmf_grid(f"""<Attribute Name="T"><DataItem ItemType="HyperSlab" Dimensions="4">
        <DataItem Dimensions="3 2" NumberType="Int">{step} 0 1 1 1 4</DataItem>
        <DataItem Dimensions="3 4">0 0 0 0 1 1 1 1 2 2 2 5</DataItem></DataItem></Attribute>""")
        for step in range(3)
    )
    time = '<Time TimeType="HyperSlab"><DataItem Dimensions="3">0 0.5 3</DataItem></Time>'
    file = tmp_path / "a.xdmf"
    file.write_text(
        f'<Xdmf><Domain><Grid GridType="Collection">{time}{grids}</Grid></Domain></Xdmf>'
    )
    field = read_field(file, "T")
    assert (field.times.tolist(), field.values[:, 3].tolist()) == ([0, 0.5, 1], [0, 1, 5])


def test_xdmf_sets_are_reported(tmp_path):
    grid = xdmf_grid('<Set Name="hot" SetType="Cell"><DataItem>0</DataItem></Set>')
    (tmp_path / "a.xdmf").write_text(f"<Xdmf><Domain>{grid}</Domain></Xdmf>")
    assert "the set 'hot'" in read_mesh(tmp_path / "a.xdmf").notes[0]


@pytest.mark.parametrize(
    ("name", "content", "named"),
    [
        ("a.msh", '(0 "a square")\n(2 2)\n', "Fluent mesh.*fluentMeshToFoam"),
        ("a.msh", "4 2 4\n0 0 1\n", "FreeFEM"),
        ("a.mesh", "MFEM mesh v1.0\n", "MFEM"),
        ("a.cas.h5", "x", "Fluent"),
        ("a.mphbin", "x", "COMSOL.*mphtxt"),
        ("a.SLDPRT", "x", "STEP"),
        ("a.e.4.0", "x", "one part of a partitioned mesh.*epu"),
    ],
)
def test_a_format_that_is_not_read_is_named(tmp_path, name, content, named):
    (tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=named):
        read_mesh(tmp_path / name)


def test_meshios_own_ansys_file_is_read(tmp_path):
    meshio.write(tmp_path / "a.msh", meshio.Mesh(SQUARE, HALVES), "ansys")
    assert volume(read_mesh(tmp_path / "a.msh")) == 1
