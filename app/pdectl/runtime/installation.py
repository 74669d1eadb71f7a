"""What is wrong with this environment's DOLFINx, and the command that mends it.

Nothing here loads DOLFINx, PETSc or MPI.
"""

from __future__ import annotations

import os
import platform
import shlex
import shutil
import sys
from pathlib import Path

from pdectl.runtime.errors import InputError

RELEASE = "0.11"
WHEEL = "dolfinx-solver-real"
FROM_CONDA = f"-c conda-forge fenics-dolfinx={RELEASE} 'petsc=*=real*'"
OVERWRITTEN = ("fenics-dolfinx", "petsc4py", "slepc4py", "mpich", "openmpi")
"""The conda packages that share files with the wheel and its MPICH."""


class Unusable(InputError, ImportError):
    """This environment's DOLFINx cannot run pdectl."""


def check_files() -> None:
    """Refuse a missing DOLFINx, or two mixed ones, before loading them would crash."""
    dolfinx, wheel = _site_of("dolfinx"), _site_of("dolfinx_solver")
    remove = _pip(f"uninstall {WHEEL} mpich")
    restore = " ".join(name for name in OVERWRITTEN if _conda_has(name))
    reinstall = _conda(f"-c conda-forge --force-reinstall {restore}")
    if wheel and restore:
        raise Unusable(
            f"The wheel {WHEEL} has written over conda's DOLFINx or MPI. "
            f"To mend that, run: {remove} && {reinstall}"
        )
    if wheel and [*wheel.glob("fenics_dolfinx-*"), *wheel.glob("petsc4py-*")]:
        raise Unusable(
            f"The wheel {WHEEL} and another DOLFINx or petsc4py are mixed in {wheel}. "
            f"Install yours again, after: {remove}"
        )
    if wheel and dolfinx and dolfinx != wheel:
        raise Unusable(
            f"The DOLFINx in {dolfinx} is mixed with the wheel {WHEEL} in {wheel}. "
            f"Take the first off the PYTHONPATH, or run: {remove}"
        )
    if not dolfinx and _conda_has("fenics-dolfinx"):
        raise Unusable(f"Files of conda's DOLFINx have been deleted, so run: {reinstall}")
    if not dolfinx:
        raise Unusable(f"DOLFINx is not installed, so {_get_dolfinx()}")


def check_release(version: str) -> None:
    """Refuse a DOLFINx of another release than pdectl is written for."""
    if version.split(".")[:2] != RELEASE.split("."):
        raise Unusable(f"pdectl needs DOLFINx {RELEASE}, not {version}, so {_get_dolfinx()}")


def check_scalars(name: str) -> None:
    """Refuse a PETSc whose scalars, by their NumPy ``name``, are not real doubles."""
    if name != "float64":
        mend = "run: source dolfinx-real-mode" if shutil.which("dolfinx-real-mode") else None
        raise Unusable(
            f"pdectl needs PETSc with real doubles, not {name}, so {mend or _get_dolfinx()}"
        )


def cannot_load(error: Exception) -> Unusable:
    reason = str(error).partition("\n")[0].rstrip(".")
    return Unusable(f"DOLFINx cannot be loaded ({reason}), so {_get_dolfinx()}")


def _get_dolfinx() -> str:
    """The advice on how to get DOLFINx. It names the wheel only if that would overwrite nothing."""
    dolfinx, wheel = _site_of("dolfinx"), _site_of("dolfinx_solver")
    if wheel:
        both = _pip(f"uninstall {WHEEL} dolfinx-solver-complex")
        return f"run: {both} && {_pip(f"install '{WHEEL}=={RELEASE}.*'")}"
    if Path(sys.prefix, "conda-meta").is_dir() and (not dolfinx or _conda_has("fenics-dolfinx")):
        return f"run: {_conda(FROM_CONDA)}"
    if "SPACK_ROOT" in os.environ:
        return f"run: spack install py-fenics-dolfinx@{RELEASE} ^petsc~complex+double"
    wheel_fits = (sys.platform, platform.machine()) == ("linux", "x86_64")
    if wheel_fits and not dolfinx and not _site_of("petsc4py"):
        return f"run: {_pip(f"install '{WHEEL}=={RELEASE}.*'")}"
    return (
        f"install pdectl in a new environment, made by: {_manager()} create -n pdectl {FROM_CONDA}"
    )


def _site_of(package: str) -> Path | None:
    """The folder that a package would be imported from. One that is left empty does not count."""
    # Through sys.meta_path, the question alone would make pdectl.runtime.wheel load MPI.
    finders = (finder for finder in sys.meta_path if type(finder).__name__ != "LoadMpiFirst")
    spec = next(filter(None, (finder.find_spec(package, None) for finder in finders)), None)
    return Path(spec.origin).parents[1] if spec and spec.origin else None


def _conda_has(package: str) -> bool:
    return any(Path(sys.prefix, "conda-meta").glob(f"{package}-[0-9]*.json"))


def _manager() -> str:
    return next(filter(shutil.which, ("micromamba", "mamba")), "conda")


def _conda(arguments: str) -> str:
    return f"{_manager()} install -p {shlex.quote(sys.prefix)} {arguments}"


def _pip(arguments: str) -> str:
    python = shlex.quote(sys.executable)
    if _site_of("pip"):
        return f"{python} -m pip {arguments}"
    return f"uv pip {arguments} --python {python}"
