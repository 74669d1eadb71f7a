"""Results and checkpoints of released versions, with their configs' paths made relative.

Version 5a59b94 wrote `stationary` and `in_time`, and 906bc71 the others.
"""

import json
import shutil
from pathlib import Path

import pytest

from pdectl.results.contents import own_files, read_summary

RELEASED = Path(__file__).with_name("released")


def summary(folder):
    return json.loads(Path(folder, "summary.json").read_text())


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.is_file()}


@pytest.fixture(autouse=True)
def copied(tmp_path):
    shutil.copytree(RELEASED, tmp_path, dirs_exist_ok=True)


@pytest.fixture(params=["stationary", "in_time", "two_controls", "quadratic"])
def name(request):
    return request.param


def optimum(name):
    return pytest.approx(summary(RELEASED / name)["objective"], rel=1e-6)


def test_its_files_are_known_and_reported(pdectl, name):
    files = {path.name for path in Path(name).iterdir()}
    assert set(own_files(Path(name))) == files - {"checkpoint.h5"}
    assert pdectl("report", name).returncode == 0
    assert f"{summary(name)['objective']:.6g}" in Path(name, "report.html").read_text()


def test_its_summary_is_read_whole_and_in_todays_form(name):
    stored, read = summary(RELEASED / name), read_summary(RELEASED / name)
    assert stored.pop("files", {}).items() <= read["files"].items()
    assert {key: read[key] for key in stored} == stored
    assert (read["degree"], read["tuned"]) == (2 if name == "quadratic" else 1, {})
    assert read["origin"]["source"] is None


def test_its_control_is_simulated_with_its_config(pdectl, name):
    assert pdectl("simulate", f"{name}/config.yaml", "--control", name, "-o", "new").returncode == 0
    assert summary("new")["objective"] == optimum(name)


def test_it_is_a_start(pdectl, name):
    done = pdectl("solve", f"{name}.yaml", f"--set=solver.start={name}", "-o", "new")
    assert done.returncode == 0
    assert summary("new")["objective"] == optimum(name)
    assert len(summary("new")["history"]) < len(summary(name)["history"])


@pytest.mark.parametrize("config", ["{}.yaml", "{}/config.yaml"])
def test_its_checkpoint_is_resumed(pdectl, name, config):
    done = pdectl("solve", config.format(name), "--resume", "-o", name)
    assert done.returncode == 0, done.stderr
    assert summary(name)["resumed"]
    assert summary(name)["objective"] == optimum(name)
    # It does not say which config made it, so it is kept.
    before = contents(RELEASED / name)
    del before["checkpoint.h5"]
    assert contents(f"{name}/previous-1") == before


def test_a_tuned_cost_is_taken_from_it(pdectl):
    assert pdectl("simulate", "tuned.yaml", "--control", "tuned", "-o", "new").returncode == 0
    assert summary("new")["objective"] == optimum("tuned")


def test_a_sweep_keeps_its_points_and_its_table(pdectl):
    done = pdectl("sweep", "tuned.yaml", "tune.miss=0.2", "--resume", "-o", "swept")
    assert done.returncode == 0, done.stderr
    assert contents("swept/previous-1") == contents(RELEASED / "swept")
    assert summary(RELEASED / "swept/01-0.2") in map(
        json.loads, map(Path.read_text, Path("swept").rglob("summary.json"))
    )
