"""The commands that solve nothing."""

import json

import pytest

from pdectl import config
from pdectl.cli import doctor, examples


def test_version_schema_and_usage(pdectl):
    assert pdectl("--version").stdout.startswith("pdectl 0.")
    assert json.loads(pdectl("schema").stdout) == config.schema()
    assert pdectl("solve").returncode == 2
    assert "Example: " in pdectl("sweep", "--help").stdout


@pytest.mark.parametrize("name", examples.available())
def test_an_example_is_listed_and_copied_whole(pdectl, tmp_path, name):
    (line,) = (line for line in pdectl("init").stdout.splitlines() if line.startswith(f"  {name} "))
    assert len(line.split()) > 3 and "yaml-language-server" not in line
    assert pdectl("init", name, "my folder").returncode == 0
    copied = tmp_path / "my folder" / f"{name}.yaml"
    assert "../" not in copied.read_text()
    assert config.load(copied).name == name
    hinted = copied.read_text().partition("$schema=")[2].split()[0]
    assert json.loads(copied.with_name(hinted).read_text()) == config.schema()


def test_init_never_overwrites(pdectl, tmp_path):
    (tmp_path / "hotplate.yaml").write_text("mine")
    done = pdectl("init", "hotplate")
    assert done.returncode == 2 and "hotplate.yaml exists" in done.stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
    assert "Did you mean hotplate?" in pdectl("init", "hotplat").stderr


def test_a_users_text_is_neither_markup_nor_terminal_code(pdectl):
    assert "'[red]\\x1b[2J'" in pdectl("init", "[red]\x1b[2J").stderr


def test_doctor_tells_a_fault_from_a_warning(pdectl, monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    monkeypatch.setattr(doctor, "GRAPHICS", "import os; os.abort()")
    done = pdectl("doctor")
    assert done.returncode == 2 and "Fix first: compiler." in done.stderr
    assert "ok       libraries  DOLFINx 0.11" in done.stdout
    assert "FAULT    compiler   The C compiler 'no-such-compiler' was not found" in done.stdout
    assert "warning  graphics   It crashed with SIGABRT. Only reports need" in done.stdout


def test_doctor_knows_open_mpis_refusal_of_root(monkeypatch, tmp_path):
    mpirun = tmp_path / "mpirun"
    mpirun.write_text("#!/bin/sh\necho 'Add the --allow-run-as-root\noption.' >&2\nexit 1\n")
    mpirun.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    level, text = doctor._launcher(str(tmp_path))
    assert level == doctor.WARNING and text.startswith(f"{mpirun} refuses to run as root.")
