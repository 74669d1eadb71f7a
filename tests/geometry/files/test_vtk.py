import numpy as np
import pytest
import pyvista

from geometry.files.samples import SQUARE, ignoring, sizes, volume
from pdectl.geometry.files import read_field, read_mesh
from pdectl.runtime.errors import InputError


def voxels(x=0):
    image = pyvista.ImageData(dimensions=(3, 3, 3), spacing=(0.5,) * 3, origin=(x, 0, 0))
    image.point_data["T"], image.cell_data["part"] = image.points[:, 0], np.arange(8) % 2
    return image


@pytest.mark.parametrize(
    ("ending", "grid", "options"),
    [
        ("vti", voxels(), {}),
        ("vtr", voxels().cast_to_rectilinear_grid(), {}),
        ("vts", voxels().cast_to_structured_grid(), {}),
        ("vtk", voxels(), {"binary": False}),
        ("vtk", voxels().cast_to_unstructured_grid(), {}),
        ("vtu", voxels().triangulate(), {"compression": "lz4"}),
        ("vtkhdf", voxels().cast_to_unstructured_grid(), {}),
    ],
)
def test_each_kind_of_grid_with_its_arrays(tmp_path, ending, grid, options):
    grid.save(file := tmp_path / f"a.{ending}", **options)
    assert sizes(read_mesh(file)) == {(3, 0): 0.5, (3, 1): 0.5}
    field = read_field(file, "T")
    assert field.values == pytest.approx(field.points[:, 0])


def test_voxels_beside_hexahedra(tmp_path):
    both = voxels().cast_to_unstructured_grid() + voxels(1).cast_to_structured_grid()
    assert set(both.celltypes) == {pyvista.CellType.VOXEL, pyvista.CellType.HEXAHEDRON}
    both.save(tmp_path / "a.vtu")
    assert volume(read_mesh(tmp_path / "a.vtu")) == 2


def test_strips_are_read_and_polygons_are_named(tmp_path):
    pyvista.Plane(i_resolution=3, j_resolution=2).triangulate().strip().save(tmp_path / "a.vtp")
    assert volume(read_mesh(tmp_path / "a.vtp")) == 1
    pyvista.Polygon(n_sides=6).extract_cells(1).save(tmp_path / "b.vtu")
    with pytest.raises(InputError, match="polygon cells"):
        read_mesh(tmp_path / "b.vtu")


def test_blocks_are_joined_and_keep_their_names(tmp_path):
    pyvista.MultiBlock({"steel": voxels(), "foam": voxels(1)}).save(tmp_path / "a.vtm")
    mesh = read_mesh(tmp_path / "a.vtm")
    assert (len(mesh.points), sizes(mesh)["steel"], sizes(mesh)["foam"]) == (45, 1, 1)


@pytest.fixture
def pieces(tmp_path):
    """Two files; the first also has the other's first cells, as ghosts."""
    whole = (voxels().cast_to_unstructured_grid() + voxels(1).cast_to_unstructured_grid()).copy()
    x = whole.cell_centers().points[:, 0]
    for name, kept, ghosts in [("p0", x < 1.5, x > 1), ("p1", x > 1, x < 0)]:
        piece = whole.extract_cells(kept)
        piece.clear_data()
        piece.cell_data["vtkGhostType"] = ghosts[kept].astype(np.uint8)
        piece.save(tmp_path / f"{name}.vtu", binary=False)
    (tmp_path / "all.pvtu").write_text("""<VTKFile type="PUnstructuredGrid" version="0.1">
    <PUnstructuredGrid><PCellData><PDataArray type="UInt8" Name="vtkGhostType"/></PCellData>
    <PPoints><PDataArray type="Float64" NumberOfComponents="3"/></PPoints>
    <Piece Source="p0.vtu"/><Piece Source="p1.vtu"/></PUnstructuredGrid></VTKFile>""")
    return tmp_path


def test_pieces_are_joined(pieces):
    first, second = ((pieces / f"p{k}.vtu").read_text() for k in range(2))
    piece = second[second.index("<Piece") : second.index("</UnstructuredGrid>")]
    (pieces / "both.vtu").write_text(first.replace("</Piece>", "</Piece>" + piece))
    for name in ("all.pvtu", "both.vtu"):
        mesh = read_mesh(pieces / name)
        assert (volume(mesh), len(mesh.points)) == (2, 45)


def test_a_missing_piece_is_noticed(pieces, capfd):
    assert "one piece of a larger mesh" in ignoring("ghosts", pieces / "p0.vtu")[1]
    (pieces / "p1.vtu").unlink()
    with pytest.raises(InputError, match="lacks one of its files"):
        read_mesh(pieces / "all.pvtu")
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("ending", ["vtk", "vtu"])
def test_a_file_cut_in_its_mesh_is_refused(tmp_path, ending, binary):
    grid = voxels().triangulate()
    grid.clear_data()
    grid.save(file := tmp_path / f"a.{ending}", binary=binary)
    content = file.read_bytes()
    for length in range(20, len(content) - 30, len(content) // 25):
        file.write_bytes(content[:length])
        with pytest.raises(InputError, match="cut off"):
            read_mesh(file)


@pytest.mark.parametrize(
    "grid", [voxels(), voxels().cast_to_structured_grid(), voxels().triangulate()]
)
def test_a_text_file_cut_in_an_array_is_refused(tmp_path, grid):
    grid.save(file := tmp_path / "a.vtk", binary=False)
    file.write_bytes(file.read_bytes().partition(b"METADATA")[0].rstrip()[:-12])
    with pytest.raises(InputError, match="cut off"):
        read_field(file, "T")


@pytest.mark.parametrize("ending", ["vtk", "vtu"])
def test_coordinates_in_text_keep_their_digits(tmp_path, ending):
    grid = pyvista.UnstructuredGrid({9: np.array([[0, 1, 2, 3]])}, 1.25 * SQUARE + [0, 5.4e6, 0])
    grid.save(file := tmp_path / f"a.{ending}", binary=False)
    file.write_text(file.read_text().replace("double", "float").replace("Float64", "Float32"))
    assert volume(read_mesh(file)) == 1.25**2


@pytest.mark.parametrize("degree", [1, 2])
def test_dolfinxs_series_in_time(tmp_path, degree):
    from dolfinx import fem, io, mesh
    from mpi4py import MPI

    square = mesh.create_unit_square(MPI.COMM_SELF, 2, 2, mesh.CellType.quadrilateral)
    function = fem.Function(fem.functionspace(square, ("P", degree)), name="T")
    with io.VTKFile(MPI.COMM_SELF, tmp_path / "a.pvd", "w") as out:
        for time in (0.0, 0.25):
            function.interpolate(lambda x, time=time: x[0] + time)
            out.write_function(function, time)
    assert (
        volume(read_mesh(tmp_path / "a.pvd"))
        == volume(read_mesh(tmp_path / "a_p0_000000.vtu"))
        == 1
    )
    field = read_field(tmp_path / "a.pvd", "T")
    assert field.times.tolist() == [0, 0.25]
    assert field.values == pytest.approx(field.points[:, 0] + np.array([[0], [0.25]]))
