"""The doctor command. Each check runs in a process of its own, since a broken library can crash."""

from __future__ import annotations

import os
import platform
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

from pdectl.cli import launcher
from pdectl.cli.text import say
from pdectl.runtime import cache
from pdectl.runtime.errors import InputError

OK, WARNING, FAULT = "ok", "warning", "FAULT"
AS_ROOT = "refuses to run as root. Run as another user, or add --allow-run-as-root."
TIME_LIMIT = 120

LIBRARIES = """
import pdectl.runtime.stack, dolfinx, h5py, meshio, numpy, scipy
from mpi4py import MPI
from petsc4py import PETSc
name, release = MPI.get_vendor()
dotted = lambda parts: ".".join(map(str, parts))
print(f"DOLFINx {dolfinx.__version__}, PETSc {dotted(PETSc.Sys.getVersion())},",
      f"{name} {dotted(release)}, NumPy {numpy.__version__}, h5py {h5py.__version__}")
"""
COMPILER = """
import pdectl.runtime.stack, dolfinx, ufl
from mpi4py import MPI
from pdectl.runtime import jit
jit.compile_form(1 * ufl.dx(dolfinx.mesh.create_unit_interval(MPI.COMM_SELF, 1)))
print(jit.compiler()[0], "builds forms")
"""
TWO_RANKS = """
from mpi4py import MPI
assert MPI.COMM_WORLD.allreduce(1) == 2, "it starts separate copies instead of one job"
"""
GRAPHICS = """
import matplotlib.figure, pyvista
assert pyvista.Cube().slice("z").n_cells, "its sections are empty"
print(f"pyvista {pyvista.__version__} and matplotlib {matplotlib.__version__}")
"""
GMSH = "import gmsh; print('gmsh', gmsh.__version__)"


def examine() -> None:
    """Print every finding. Raises ``InputError`` if a solve would not run."""
    say(f"pdectl {version('pdectl')}, Python {platform.python_version()}, {platform.platform()}\n")
    faults = []
    for subject, verdict, text in _findings():
        say(f"  {verdict:<8} {subject:<10} {text}")
        if verdict == FAULT:
            faults.append(subject)
    if faults:
        raise InputError(f"A solve would not run. Fix first: {', '.join(faults)}.")
    say("\npdectl is ready to solve.")


def _findings() -> Iterator[tuple[str, str, str]]:
    def finding(subject: str, code: str, if_not: str, advice: str) -> tuple[str, str, str]:
        works, text = _attempt([sys.executable, "-c", code], scratch)
        if works:
            return subject, OK, text
        kind, _, message = text.partition(": ")
        if kind.startswith("pdectl."):  # its own errors come with their remedy
            return subject, if_not, message
        return subject, if_not, f"{text.split('Error: ', 1)[-1].rstrip('.')}. {advice}"

    folder = cache.directory()
    unfit = cache.fault(folder)
    with tempfile.TemporaryDirectory(dir=None if unfit else folder) as scratch:
        advice = "Install pdectl again, with its libraries: docs/install.md has the ways."
        yield (libraries := finding("libraries", LIBRARIES, FAULT, advice))
        if libraries[1] == OK:
            yield finding("compiler", COMPILER, FAULT, "Install gcc and Python's headers.")
            again = f"{unfit}, so each run compiles again. Name another in PDECTL_CACHE."
            yield ("cache", WARNING, again) if unfit else ("cache", OK, str(folder))
            yield "launcher", *_launcher(scratch)
        advice = "Only reports need them: pip install pyvista matplotlib"
        yield finding("graphics", GRAPHICS, WARNING, advice)
        advice = "Only .geo files need it: pip install gmsh, and apt install libglu1-mesa"
        yield finding("gmsh", GMSH, WARNING, advice)


def _launcher(scratch: str) -> tuple[str, str]:
    """The verdict on mpirun, and its text. A bad one is only a warning, as one rank needs none."""
    usual, own = shutil.which("mpirun"), launcher.own_mpirun()
    failure = "No mpirun is on the PATH"
    for command in filter(None, dict.fromkeys([usual, own])):
        works, text = _attempt([command, "-n", "2", sys.executable, "-c", TWO_RANKS], scratch)
        if works and command == usual:
            return OK, f"{command} starts 2 ranks"
        if works:
            return WARNING, f"{failure}. Use {command}, or put {Path(command).parent} first on it."
        if text == AS_ROOT:
            return WARNING, f"{command} {text}"
        failure = f"{command}, the first on the PATH, cannot start pdectl's MPI"
    detail = f" ({text})" if own else ""
    return WARNING, f"{failure}{detail}. For several ranks, use the mpirun of DOLFINx's MPI."


def _attempt(command: list[str], scratch: str) -> tuple[bool, str]:
    """Whether a command works, and its last line. An empty cache makes the compiler run."""
    inherited = {k: v for k, v in os.environ.items() if not k.startswith(("PMI_", "HYDI_"))}
    with subprocess.Popen(
        command,
        env=inherited | {"PDECTL_CACHE": scratch},
        cwd=scratch,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        errors="replace",
        start_new_session=True,
    ) as process:
        try:
            out, err = process.communicate(timeout=TIME_LIMIT)
        except subprocess.TimeoutExpired:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            return False, f"No answer in {TIME_LIMIT} s"
    if process.returncode < 0:
        return False, f"It crashed with {signal.Signals(-process.returncode).name}"
    if process.returncode and "--allow-run-as-root" in out + err:
        return False, AS_ROOT
    said = (err if process.returncode else out).splitlines()
    lines = [line.strip() for line in said if line.strip(" -=")] or [""]
    return process.returncode == 0, lines[-1]
