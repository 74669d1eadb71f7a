"""Environments with a wrong DOLFINx, made of stand-in files, and what an install asks for there."""

import os
import subprocess
import sys
import venv
from pathlib import Path

import pytest

from pdectl.runtime import installation

ROOT = Path(__file__).parents[1]
WHEEL = ["dolfinx/__init__.py", "dolfinx_solver/__init__.py"]
CONDA = ["conda-meta/fenics-dolfinx-0.11.0-0.json", "conda-meta/mpich-5.0.1-0.json"]


def lay_out(folder, files):
    for name in files:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).touch()


@pytest.fixture
def environment(tmp_path, monkeypatch):
    """Makes the test's folder this Python's prefix and its only source of packages."""

    def fault(files, check=installation.check_files):
        lay_out(tmp_path, ["pip/__init__.py", *files])
        with monkeypatch.context() as patch:
            patch.setattr(sys, "prefix", str(tmp_path))
            patch.setattr(sys, "path", [str(tmp_path / "module"), str(tmp_path)])
            patch.setenv("PATH", "")
            patch.delenv("SPACK_ROOT", raising=False)
            try:
                return check()
            except installation.Unusable as error:
                return str(error)

    return fault


@pytest.mark.parametrize("files", [WHEEL, [*CONDA, WHEEL[0]], ["module/dolfinx/__init__.py"]])
def test_one_stack_is_no_fault(environment, files):
    assert environment(files) is None


@pytest.mark.parametrize(
    ("files", "remedy"),
    [
        (CONDA + WHEEL, "uninstall dolfinx-solver-real mpich && conda install -p"),
        (CONDA + WHEEL, "--force-reinstall fenics-dolfinx mpich"),
        ([*CONDA, "dolfinx/left-over"], "--force-reinstall fenics-dolfinx mpich"),
        ([*WHEEL, "fenics_dolfinx-0.11.0.dist-info/RECORD"], "Install yours again, after: "),
        ([*WHEEL, "module/dolfinx/__init__.py"], "off the PYTHONPATH"),
        (["conda-meta/history"], "-c conda-forge fenics-dolfinx=0.11 'petsc=*=real*'"),
        (["petsc4py/__init__.py"], "conda create"),
    ],
)
def test_a_mixed_or_missing_stack_gets_its_remedy(environment, files, remedy):
    assert remedy in environment(files)


def test_an_old_or_complex_build_gets_its_remedy(environment):
    files = [*CONDA, WHEEL[0]]
    old = environment(files, lambda: installation.check_release("0.10.0"))
    assert old.startswith("pdectl needs DOLFINx 0.11, not 0.10.0, so run: conda install")
    assert "'petsc=*=real*'" in environment(files, lambda: installation.check_scalars("complex128"))
    assert environment(files, lambda: installation.check_release("0.11.0.post0")) is None


def test_a_solve_on_an_old_dolfinx_ends_with_one_line(tmp_path):
    (tmp_path / "case.yaml").write_text(
        "{mesh: {disc: {radius: 1, size: 1}}, objective: {target: 1}, control: {cost: 1}}"
    )
    script = "import dolfinx, pdectl.cli; dolfinx.__version__ = '0.10.0'; pdectl.cli.main()"
    command = [sys.executable, "-c", script, "solve", "case.yaml"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 2
    assert done.stderr.count("\n") == 1 and "needs DOLFINx 0.11, not 0.10.0" in done.stderr


@pytest.mark.parallel  # so that it also runs on the wheel
@pytest.mark.parametrize("imports", ["pdectl, dolfinx", "dolfinx, pdectl"])
def test_any_import_order_works(imports):
    subprocess.run([sys.executable, "-c", f"import {imports}"], check=True)


@pytest.mark.skipif(sys.platform != "linux", reason="the wheel is for Linux")
@pytest.mark.parametrize(
    ("files", "wanted"),
    [
        ([], True),
        ([f"site/{name}" for name in WHEEL], True),
        (["site/dolfinx/__init__.py"], False),
        (["module/dolfinx/__init__.py"], False),
        (["conda-meta/mpi-1.0.1-openmpi.json"], False),
    ],
)
def test_an_install_asks_for_the_wheel_only_where_it_harms_nothing(tmp_path, files, wanted):
    pytest.importorskip("hatchling")
    venv.create(tmp_path, symlinks=True)
    (tmp_path / "site").symlink_to(next(tmp_path.glob("lib/*/site-packages")))
    lay_out(tmp_path, files)
    # As pip does, the installer's process gives the build another PYTHONPATH.
    build = "import hatchling.metadata.core as core, hatchling.plugin.manager as plugins\n"
    build += "print(core.ProjectMetadata('.', plugins.PluginManager()).core.dependencies)"
    tools = Path(pytest.__file__).parents[1]
    installer = f"import subprocess, sys; subprocess.run([sys.executable, '-c', {build!r}], "
    installer += f"env={{'PYTHONPATH': {str(tools)!r}}}, check=True)"
    asked = subprocess.check_output(
        [tmp_path / "bin/python", "-c", installer],
        cwd=ROOT,
        env=os.environ | {"PYTHONPATH": str(tmp_path / "module")},
        text=True,
    )
    assert "meshio" in asked and ("dolfinx-solver-real" in asked) == wanted
