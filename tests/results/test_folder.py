import fcntl
import itertools
import json
import resource
import shutil
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np
import pytest

from pdectl.errors import InputError
from pdectl.results.files import MARK
from pdectl.results.folder import reserved
from results.samples import unit_grid, write

RESULT = {"solution.xdmf", "solution.h5", "config.yaml", "summary.json"}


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

    (tmp_path / "report.html").write_text(f"<!-- {MARK} -->")
    write(tmp_path, grid)
    assert "report.html" not in names(tmp_path)


def test_an_edited_config_becomes_the_users(tmp_path, grid):
    write(tmp_path, grid)
    edited = (tmp_path / "config.yaml").read_text().replace("cost: 1", "cost: 2")
    (tmp_path / "config.yaml").write_text(edited)
    write(tmp_path, grid, config="cost: 3\n")
    assert (tmp_path / "config.yaml").read_text() == edited
    assert "cost: 3" in (tmp_path / "config.pdectl.yaml").read_text()


@pytest.mark.parametrize("name", ["summary.json", "solution.xdmf", "solution.h5"])
def test_a_foreign_file_in_the_way_is_found_before_the_solve(tmp_path, grid, name):
    (tmp_path / name).write_text("{}")
    with pytest.raises(InputError, match=f"{name} is in the way"), reserved(tmp_path, grid.comm):
        pytest.fail("the solve began")
    assert names(tmp_path) == {name}


def test_an_unusable_folder_is_found_and_an_unused_one_is_removed(tmp_path, grid):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="Cannot write"), reserved(tmp_path / "file/a", grid.comm):
        pytest.fail("the solve began")
    with reserved(tmp_path / "a/b", grid.comm):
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


@pytest.mark.parametrize("status", ["converged", "infeasible"])
def test_a_kill_before_any_change_to_the_folder_is_repaired(tmp_path, grid, monkeypatch, status):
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
        write(folder, grid, status, 4.0)

    outcomes = set()
    for killed in sorted(tmp_path.glob("killed-*")):
        assert stamp(killed) in (3, None, 4)
        assert stamp(killed / "previous") in (1, None, 3)
        with reserved(killed, grid.comm):
            outcomes.add((stamp(killed), stamp(killed / "previous")))
        assert names(killed) == RESULT | {"previous"}
    assert outcomes == {(3, 1), (4, 1 if status == "converged" else 3)}
