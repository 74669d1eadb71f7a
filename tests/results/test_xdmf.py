import json
import shutil
import subprocess
import sys
import weakref
from pathlib import Path

import h5py
import meshio
import numpy as np
import pytest
import pyvista

from pdectl.results.xdmf import Snapshot, write_xdmf
from results.samples import CELL_TYPES, snapshots, unit_grid

TESTS = {"PYTHONPATH": str(Path(__file__).parents[1])}
MEASURES = {"interval": "Length", "triangle": "Area", "quadrilateral": "Area"}


def check(path, cell_type, time=0.0):
    reader = pyvista.get_reader(path / "solution.xdmf")
    reader.set_active_time_value(time)
    grid = reader.read()
    assert isinstance(grid, pyvista.UnstructuredGrid)
    assert set(grid.point_data) == {"state", "target", "control", "state_active"}
    np.testing.assert_allclose(grid["state"], grid.points.sum(axis=1) + time, atol=1e-14)
    np.testing.assert_array_equal(grid["tags"], grid.cell_centers().points[:, 0] > 0.5)
    assert grid["state_active"].min() == -1
    sizes = grid.compute_cell_sizes()[MEASURES.get(cell_type, "Volume")]
    assert np.abs(sizes).sum() == pytest.approx(1)


@pytest.mark.parametrize("cell_type", CELL_TYPES)
def test_every_cell_type_opens_as_one_grid(tmp_path, cell_type):
    grid = unit_grid(cell_type)
    write_xdmf(tmp_path, grid, snapshots(grid), series=False)
    check(tmp_path, cell_type)
    found = meshio.read(tmp_path / "solution.xdmf")
    np.testing.assert_allclose(found.point_data["state"], found.points.sum(axis=1), atol=1e-14)
    assert len(found.cell_data["tags"][0]) == len(found.cells[0]) == grid.cell_count


def test_a_series_stores_a_shared_array_once(tmp_path):
    grid = unit_grid()
    write_xdmf(tmp_path, grid, snapshots(grid, [0, 0.25, 1]), series=True)
    for time in (0, 0.25, 1):
        check(tmp_path, "triangle", time)
    with h5py.File(tmp_path / "solution.h5") as file:
        assert [len(file["fields"][step]) for step in "012"] == [5, 3, 3]


def test_a_series_is_written_without_holding_its_frames(tmp_path):
    grid, states = unit_grid(), []

    def frames():
        for time in range(6):
            assert sum(state() is not None for state in states) <= 1
            (frame,) = snapshots(grid, [time])
            states.append(weakref.ref(frame.point_data["state"]))
            yield frame

    write_xdmf(tmp_path, grid, frames(), series=True)
    check(tmp_path, "triangle", 5)


def test_names_are_data_and_vectors_get_three_components(tmp_path):
    folder = tmp_path / "nfs:a b"
    folder.mkdir()
    grid, name = unit_grid(), '../<a b="&">é'
    data = {name: grid.points, "four": np.tile(grid.points, 2), "nul\0": grid.points[:, :1]}
    write_xdmf(folder, grid, [Snapshot(0, data, {})], series=False)
    found = pyvista.read(folder.rename(tmp_path / "moved") / "solution.xdmf")
    np.testing.assert_array_equal(found[name], found.points)
    np.testing.assert_array_equal(found["four"][:, 2:], found.points[:, :2])
    np.testing.assert_array_equal(found["nul_"], found.points[:, 0])


WRITE = """
import sys
from pathlib import Path
from results.samples import *
from pdectl.results.xdmf import write_xdmf
for name, kind, n, times in [("cube", "hexahedron", 4, [0]), ("series", "triangle", 4, [0, 0.5]),
                             ("one-cell", "interval", 1, [0])]:
    grid = unit_grid(kind, n)
    Path(sys.argv[1], name).mkdir(exist_ok=True)
    write_xdmf(Path(sys.argv[1], name), grid, snapshots(grid, times), len(times) > 1)
"""


@pytest.fixture(scope="module")
def from_two_ranks(mpirun, tmp_path_factory):
    folder = tmp_path_factory.mktemp("xdmf")
    done = mpirun(2, sys.executable, "-c", WRITE, folder, env=TESTS)
    assert done.returncode == 0, done.stderr
    return folder


def test_two_ranks_write_one_grid_also_when_one_has_no_cell(from_two_ranks):
    check(from_two_ranks / "cube", "hexahedron")
    check(from_two_ranks / "series", "triangle", 0.5)
    check(from_two_ranks / "one-cell", "interval")


PARAVIEW = """
import json, sys
from paraview import simple, servermanager
found = []
for path in sys.argv[1:]:
    for reader in (simple.XDMFReader(FileNames=[path]), simple.Xdmf3ReaderS(FileName=[path]),
                   simple.Xdmf3ReaderT(FileName=[path]) if "series" not in path else None):
        if reader:
            reader.UpdatePipeline(0.5)
            grid = servermanager.Fetch(reader)
            found.append([grid.GetClassName(), grid.GetNumberOfPoints(),
                          len(reader.PointData), len(reader.CellData),
                          reader.PointData["state"].GetRange()])
print(json.dumps(found))
"""


@pytest.mark.skipif(not shutil.which("pvpython"), reason="needs ParaView's pvpython")
def test_paraview_opens_it_with_each_reader(from_two_ranks, tmp_path):
    (tmp_path / "open.py").write_text(PARAVIEW)
    files = [from_two_ranks / name / "solution.xdmf" for name in ("cube", "series", "one-cell")]
    done = subprocess.run(
        [shutil.which("pvpython"), tmp_path / "open.py", *files],
        env={"PATH": "/usr/bin:/bin", "HOME": str(tmp_path)},
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert done.returncode == 0, done.stderr
    expected = 3 * [(125, [0, 3])] + 2 * [(25, [0.5, 2.5])] + 3 * [(2, [0, 1])]
    assert json.loads(done.stdout.splitlines()[-1]) == [
        ["vtkUnstructuredGrid", nodes, 4, 1, pytest.approx(span)] for nodes, span in expected
    ]
