"""Asks for the DOLFINx wheel only where there is no DOLFINx, since it would write over one.

No environment marker can say that. Installers hide the target environment from a build, so this
asks the installer's process where it installs. The wheel is for Linux alone, which has /proc.
"""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import Any

from hatchling.metadata.plugin.interface import MetadataHookInterface

INSTALLER = Path("/proc", str(os.getppid()))
HAS_OWN_STACK = """
from importlib.util import find_spec as has
print(bool(has("dolfinx") or has("petsc4py")) and not has("dolfinx_solver"))
"""


class Dependencies(MetadataHookInterface):
    def update(self, metadata: dict[str, Any]) -> None:
        wheel = [] if any(map(has_own_stack, target_pythons())) else [self.config["wheel"]]
        metadata["dependencies"] = [*self.config["dependencies"], *wheel]


def has_own_stack(python: str | Path) -> bool:
    """Spack, modules and the official image put DOLFINx on the PYTHONPATH, which pip replaces."""
    environment = os.environ | {name: setting(name) for name in ("PYTHONPATH", "PYTHONNOUSERSITE")}
    with suppress(OSError):
        asked = subprocess.run(
            [python, "-P", "-c", HAS_OWN_STACK], env=environment, capture_output=True, text=True
        )
        return asked.stdout.split()[-1:] == ["True"]
    return False


def target_pythons() -> Iterator[str | Path]:
    """pip builds with the target's Python, and uv with a new environment on the same base."""
    yield sys.executable
    program, *arguments = installer("cmdline") or [""]
    if Path(program).name.startswith("python"):
        yield INSTALLER / "cwd" / program if os.sep in program else program
    elif named := named_target(arguments):
        yield named / "bin/python" if named.is_dir() else named
    else:
        yield Path(sys.base_prefix, "bin/python3")
        here = (INSTALLER / "cwd").resolve()
        yield from (folder / ".venv/bin/python" for folder in [here, *here.parents])


def named_target(arguments: list[str]) -> Path | None:
    """The Python or environment that uv is told to use, if it is given as a path."""
    words = [word for argument in arguments for word in argument.split("=", 1)]
    given = [value for flag, value in pairwise(words) if flag in ("-p", "--python")]
    system = "--system" in words or setting("UV_SYSTEM_PYTHON")
    name = "".join(given[-1:]) or setting("UV_PYTHON") or ("" if system else setting("VIRTUAL_ENV"))
    path = INSTALLER / "cwd" / name
    return path.parent.resolve() / path.name if name and path.exists() else None


def setting(name: str) -> str:
    """A variable as the user had it, before the installer changed it for the build."""
    entries = installer("environ") or [f"{name}={os.environ.get(name, '')}"]
    return next((entry.partition("=")[2] for entry in entries if entry.startswith(f"{name}=")), "")


def installer(file: str) -> list[str]:
    with suppress(OSError):
        return os.fsdecode((INSTALLER / file).read_bytes()).split("\0")[:-1]
    return []
