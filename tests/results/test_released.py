"""Results and checkpoints that version 5a59b94 wrote, with their configs' paths made relative."""

import json
import shutil
from pathlib import Path

import pytest

from pdectl.results.contents import own_files

RELEASED = Path(__file__).with_name("released")


def summary(folder):
    return json.loads(Path(folder, "summary.json").read_text())


@pytest.fixture(params=["stationary", "in_time"])
def name(request, tmp_path):
    shutil.copytree(RELEASED, tmp_path, dirs_exist_ok=True)
    return request.param


def optimum(name):
    return pytest.approx(summary(RELEASED / name)["objective"], rel=1e-6)


def test_its_files_are_known_and_reported(pdectl, name):
    files = {path.name for path in Path(name).iterdir()}
    assert set(own_files(Path(name))) == files - {"checkpoint.h5"}
    assert pdectl("report", name).returncode == 0
    assert f"{summary(name)['objective']:.6g}" in Path(name, "report.html").read_text()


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
