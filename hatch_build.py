"""Asks for the DOLFINx wheel only where there is no DOLFINx, since it would write over one.

No environment marker can say that. Installers hide the target environment from a build, so this
looks at how the installer was called. The wheel is for Linux alone, which has /proc.
"""

import functools
import os
import platform
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface
from hatchling.metadata.plugin.interface import MetadataHookInterface

INSTALLER = Path("/proc", str(os.getppid()))
HAS_OWN_STACK = """
import glob, sys
from importlib.util import find_spec as has
conda_mpi = glob.glob("conda-meta/mpi-*", root_dir=sys.prefix)
print(bool(conda_mpi or not has("dolfinx_solver") and (has("dolfinx") or has("petsc4py"))))
"""


class Dependencies(MetadataHookInterface):
    def update(self, metadata: dict[str, Any]) -> None:
        wheel = self.config["wheel"]
        if "install" in installer("cmdline"):
            # What is built from git is cached, and used again for another Python without asking.
            wheel += f" and python_full_version == '{platform.python_version()}'"
        metadata["dependencies"] = self.config["dependencies"] + [wheel] * needs_wheel()


class ImportOrder(BuildHookInterface):
    """Has Python run runtime/wheel.py as it starts, for scripts that import DOLFINx first."""

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self.scratch = tempfile.TemporaryDirectory()
        if needs_wheel():
            folder = Path(self.scratch.name)
            shutil.copy(Path(self.root, "app/pdectl/runtime/wheel.py"), folder / "_pdectl_wheel.py")
            (folder / "pdectl_wheel.pth").write_text("import _pdectl_wheel\n")
            build_data["force_include"] |= {str(file): file.name for file in folder.iterdir()}

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self.scratch.cleanup()


@functools.cache
def needs_wheel() -> bool:
    return not any(map(has_own_stack, target_pythons()))


def has_own_stack(python: str | Path) -> bool:
    """Whether this Python has a DOLFINx, petsc4py or conda MPI that the wheel would overwrite."""
    # Spack, modules and the official image put DOLFINx on the PYTHONPATH, which pip replaces.
    environment = os.environ | {name: setting(name) for name in ("PYTHONPATH", "PYTHONNOUSERSITE")}
    with suppress(OSError):
        asked = subprocess.run(
            [python, "-P", "-c", HAS_OWN_STACK], env=environment, capture_output=True, text=True
        )
        return asked.stdout.split()[-1:] == ["True"]
    return False


def target_pythons() -> Iterator[str | Path]:
    """The Pythons that may be installed into.

    pip builds with the target's Python, and uv with a new environment on the same base.
    """
    yield sys.executable
    program, *arguments = installer("cmdline") or [""]
    here = (INSTALLER / "cwd").resolve()
    if Path(program).name.startswith("python"):
        yield here / program if os.sep in program else program
        return
    words = [word for argument in arguments for word in argument.split("=", 1)]
    given = [value for flag, value in pairwise(words) if flag in ("-p", "--python")]
    name = "".join(given[-1:]) or setting("UV_PYTHON")
    if name and (here / name).exists():
        yield here / name / "bin/python" if (here / name).is_dir() else here / name
        return
    active = setting("VIRTUAL_ENV")
    if active:
        yield Path(active, "bin/python")
    if not active or "--system" in words or setting("UV_SYSTEM_PYTHON"):
        yield Path(sys.base_prefix, "bin/python3")
        yield from (folder / ".venv/bin/python" for folder in [here, *here.parents])


def setting(name: str) -> str:
    """A variable as the user had it, before the installer changed it for the build."""
    entries = installer("environ") or [f"{name}={os.environ.get(name, '')}"]
    return next((entry.partition("=")[2] for entry in entries if entry.startswith(f"{name}=")), "")


def installer(file: str) -> list[str]:
    """The entries of the installer's `cmdline` or `environ`."""
    with suppress(OSError):
        return os.fsdecode((INSTALLER / file).read_bytes()).split("\0")[:-1]
    return []
