import fcntl
import io
import itertools
import json
import resource
import shutil
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
from PIL import Image, PngImagePlugin

from pdectl.results.files import MARK, require_replaceable, write_atomically
from pdectl.results.folder import reserved
from pdectl.results.origin import Origin
from pdectl.runtime.errors import InputError
from results.samples import CASE, unit_grid, write

RESULT = {"solution.xdmf", "solution.h5", "config.yaml", "summary.json"}
OTHER = Origin(config=Path("/other/case.yaml"))
PAGE = f"<!-- {MARK} --><p>1</p>"


@pytest.fixture(scope="module")
def grid():
    return unit_grid(n=24)


def names(folder):
    return {path.name for path in folder.iterdir()}


def stamp(folder):
    """The stamp of a folder's result, on which all its files must agree. None without a summary."""
    if not (folder / "summary.json").exists():
        return None
    found = json.loads((folder / "summary.json").read_text())["objective"]
    assert (folder / "config.yaml").read_text().endswith(f"# {found}\n")
    assert f'Value="{found:g}"' in (folder / "solution.xdmf").read_text()
    with h5py.File(folder / "solution.h5") as file:
        assert file["fields/0/0"][:].min() == pytest.approx(found)
    return found


def test_the_summary_is_strict_json_and_counts_the_writing(tmp_path, grid):
    summary = write(tmp_path, grid, odd=[np.nan, np.float32(np.inf), np.int64(3), np.ones(1)])
    stored = json.loads((tmp_path / "summary.json").read_text(), parse_constant=pytest.fail)
    assert names(tmp_path) == RESULT
    assert stored["odd"] == [None, None, 3, [1]]
    assert stored["seconds"] == summary["seconds"]
    assert stored["seconds"]["total"] - 1 == pytest.approx(stored["seconds"]["output"])
    assert stored["seconds"]["output"] > 0


def test_a_failed_run_keeps_the_last_optimum_in_previous(tmp_path, grid):
    for number, status in enumerate(["converged", "infeasible", "not-converged"], 1):
        write(tmp_path, grid, status, float(number))
    assert (stamp(tmp_path), stamp(tmp_path / "previous")) == (3, 1)
    (tmp_path / "previous/notes.txt").write_text("mine")
    write(tmp_path, grid, "converged", 4.0)
    write(tmp_path, grid, "infeasible", 5.0)
    assert (stamp(tmp_path), stamp(tmp_path / "previous")) == (5, 4)
    assert names(tmp_path / "previous") == RESULT | {"notes.txt"}


def test_the_users_files_stay_and_our_stale_ones_go(tmp_path, grid):
    theirs = ["config.yaml", "amplitudes.csv", "report.html", "notes.txt"]
    for name in theirs:
        (tmp_path / name).write_text("mine")
    write(tmp_path, grid, times=[0, 1], amplitudes={"=heater": [0.0, -2.5]})
    assert (tmp_path / "amplitudes.pdectl.csv").read_text() == "t,'=heater\n0,0.0\n1,-2.5\n"
    write(tmp_path, grid, "infeasible")
    assert names(tmp_path) == RESULT | {*theirs, "config.pdectl.yaml", "previous"}
    assert all((tmp_path / name).read_text() == "mine" for name in theirs)

    (tmp_path / "report.html").unlink()
    write_atomically(tmp_path / "report.html", PAGE)
    write(tmp_path, grid)
    assert "report.html" not in names(tmp_path)


def test_an_edited_config_becomes_the_users(tmp_path, grid):
    write(tmp_path, grid)
    edited = (tmp_path / "config.yaml").read_text().replace("cost: 1", "cost: 2")
    (tmp_path / "config.yaml").write_text(edited)
    write(tmp_path, grid, config="cost: 3\n")
    assert (tmp_path / "config.yaml").read_text() == edited
    assert "cost: 3" in (tmp_path / "config.pdectl.yaml").read_text()


@pytest.mark.parametrize("origin", [OTHER, replace(CASE, command="simulate"), Origin()])
def test_a_result_of_another_origin_is_moved_aside(tmp_path, grid, origin):
    write(tmp_path, grid, stamp=1.0)
    write_atomically(tmp_path / "report.html", PAGE)
    assert write(tmp_path, grid, stamp=2.0, origin=origin)["moved"] == ["previous-1"]
    write(tmp_path, grid, stamp=3.0)
    assert write(tmp_path, grid, stamp=4.0)["moved"] == []
    assert [stamp(tmp_path / place) for place in ("previous-1", "previous-2", ".")] == [1, 2, 4]
    assert names(tmp_path) == RESULT | {"previous-1", "previous-2"}
    assert names(tmp_path / "previous-1") == RESULT | {"report.html"}


def test_a_failed_run_does_not_push_another_configs_optimum_out_of_previous(tmp_path, grid):
    for number, status in enumerate(["converged", "infeasible"] * 2, 1):
        write(tmp_path, grid, status, float(number), origin=CASE if number < 3 else OTHER)
    places = ["previous-2", "previous-1", "previous", "."]
    assert [stamp(tmp_path / place) for place in places] == [1, 2, 3, 4]


@pytest.mark.parametrize("name", ["summary.json", "solution.xdmf", "solution.h5"])
def test_a_result_with_an_edited_file_is_moved_aside(tmp_path, grid, name):
    write(tmp_path, grid, stamp=1.0)
    if name == "solution.h5":
        with h5py.File(tmp_path / name, "r+") as file:
            file["mesh/geometry"][0, 0] = 7
    else:
        text = (tmp_path / name).read_text()
        (tmp_path / name).write_text(text.replace("state", "heat"))
    edited = (tmp_path / name).read_bytes()
    write(tmp_path, grid, stamp=2.0)
    assert (tmp_path / "previous-1" / name).read_bytes() == edited
    assert (stamp(tmp_path / "previous-1"), stamp(tmp_path)) == (1, 2)


def test_a_script_replaces_only_what_its_earlier_run_wrote(tmp_path, grid, monkeypatch):
    script = Origin(script="run.py")
    for number in (1.0, 2.0, 2.0):
        write(tmp_path, grid, stamp=number, origin=script)
    monkeypatch.setattr("pdectl.results.folder._of_this_run", set())
    write(tmp_path, grid, stamp=3.0, origin=script)
    assert names(tmp_path) == RESULT | {"previous-1"}
    assert (stamp(tmp_path / "previous-1"), stamp(tmp_path)) == (1, 3)


def test_an_edited_report_stays(tmp_path, grid):
    write(tmp_path, grid)
    write_atomically(report := tmp_path / "report.html", PAGE)
    report.write_text(edited := report.read_text().replace("<p>1", "<p>2"))
    with pytest.raises(InputError, match="edited"):
        require_replaceable(report)
    write(tmp_path, grid)
    assert report.read_text() == edited and names(tmp_path) == RESULT | {"report.html"}


def test_a_picture_is_replaced_only_if_its_checksum_holds(tmp_path):
    def png(shade):
        (info := PngImagePlugin.PngInfo()).add_text("Software", MARK)
        Image.new("L", (2, 2), shade).save(file := io.BytesIO(), "png", pnginfo=info)
        return file.getvalue()

    for shade in (1, 2):
        write_atomically(path := tmp_path / "plot.png", png(shade))
    assert names(tmp_path) == {"plot.png"}
    Image.open(path).verify()
    path.write_bytes(png(3))  # from an editor that keeps the mark, or an earlier release
    write_atomically(path, png(4))
    assert (tmp_path / "previous-1/plot.png").read_bytes() == png(3)
    assert Image.open(path).getpixel((0, 0)) == 4


@pytest.mark.parametrize("name", ["summary.json", "solution.xdmf", "solution.h5"])
def test_a_foreign_file_in_the_way_is_found_before_the_solve(tmp_path, grid, name):
    (tmp_path / name).write_text("{}")
    with (
        pytest.raises(InputError, match=f"{name} is in the way"),
        reserved(tmp_path, CASE, grid.comm),
    ):
        pytest.fail("the solve began")
    assert names(tmp_path) == {name}


def test_an_unusable_folder_is_found_and_an_unused_one_is_removed(tmp_path, grid):
    (tmp_path / "file").touch()
    with (
        pytest.raises(InputError, match="Cannot write"),
        reserved(tmp_path / "file/a", CASE, grid.comm),
    ):
        pytest.fail("the solve began")
    with reserved(tmp_path / "a/b", CASE, grid.comm):
        pass
    assert names(tmp_path) == {"file"}


def test_a_held_folder_is_refused_and_a_dead_runs_is_not(tmp_path, grid):
    (tmp_path / ".pdectl-run").mkdir()
    with (tmp_path / ".pdectl-run/lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        with pytest.raises(InputError, match="Another pdectl run"):
            write(tmp_path, grid)
    write(tmp_path, grid)
    assert names(tmp_path) == RESULT


@contextmanager
def files_limited_to(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize("size", [0, 100, 5_000, 30_000, 90_000])
def test_a_failed_write_leaves_the_earlier_result(tmp_path, grid, size):
    write(tmp_path, grid, stamp=1.0)
    with pytest.raises(InputError, match="Cannot write.*too large"), files_limited_to(size):
        write(tmp_path, grid, stamp=2.0, notes=["x" * 100_000])
    assert names(tmp_path) == RESULT
    assert stamp(tmp_path) == 1


@pytest.mark.parametrize("origin", [CASE, OTHER])
@pytest.mark.parametrize("status", ["converged", "infeasible"])
def test_a_kill_before_any_change_to_the_folder_is_repaired(
    tmp_path, grid, monkeypatch, status, origin
):
    folder, moments = tmp_path / "result", itertools.count()
    for number, earlier in enumerate(["converged", "infeasible", "converged"], 1):
        write(folder, grid, earlier, float(number))

    def photographed(change):
        def wrapper(*args, **kwargs):
            shutil.copytree(folder, tmp_path / f"killed-{next(moments):03}")
            return change(*args, **kwargs)

        return wrapper

    with monkeypatch.context() as patch:
        for change in ("rename", "replace", "unlink"):
            patch.setattr(Path, change, photographed(getattr(Path, change)))
        write(folder, grid, status, 4.0, origin=origin)

    outcomes = set()
    for killed in sorted(tmp_path.glob("killed-*")):
        assert stamp(killed) in (3, None, 4)
        assert stamp(killed / "previous") in (1, None, 3)
        with reserved(killed, CASE, grid.comm):
            outcomes.add((stamp(killed), stamp(killed / "previous")))
        assert names(killed) - {"previous-1"} == RESULT | {"previous"}
        if origin is OTHER:
            assert {stamp(path.parent) for path in killed.rglob("summary.json")} >= {1, 3}
    assert outcomes == {(3, 1), (4, 1 if status == "converged" else 3)}
