"""UFL forms, compiled by FFCx into pdectl's cache."""

from __future__ import annotations

import os
import shlex
import shutil
import sys
import sysconfig
from pathlib import Path
from typing import Any

from mpi4py import MPI

from pdectl.runtime import cache
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import together


def compiler() -> list[str]:
    """The C compiler's command. It is the one that Python builds extensions with."""
    command = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")
    beside = Path(sys.executable).parent
    if not shutil.which(command[0]) and shutil.which(command[0], path=beside):
        # A conda environment that is not activated. cffi looks on the PATH.
        os.environ["PATH"] = os.pathsep.join([*os.get_exec_path(), str(beside)])
    if not shutil.which(command[0]):
        raise InputError(
            f"The C compiler '{command[0]}' was not found: install one (conda install "
            "c-compiler, or apt install gcc) or name yours in the variable CC."
        )
    return command


def compile_form(form: Any, **kwargs: Any) -> Any:
    """``dolfinx.fem.form`` through pdectl's cache. Collective; nested lists of forms are fine."""
    import pdectl.runtime.stack  # noqa: F401

    # isort: split
    import dolfinx
    import ffcx
    import ufl

    if isinstance(form, list | tuple):
        return [compile_form(part, **kwargs) for part in form]
    if not isinstance(form, ufl.Form) or form.empty():
        return dolfinx.fem.form(form, **kwargs)

    options = dict(kwargs.pop("form_compiler_options", None) or {})
    options["scalar_type"] = kwargs.get("dtype", dolfinx.default_scalar_type)
    jit = dolfinx.jit.get_options(kwargs.pop("jit_options", None))
    del jit["cache_dir"]
    comm = kwargs.pop("jit_comm", None) or form.ufl_domains()[0].ufl_cargo().comm

    def build(folder: Path) -> None:
        import cffi

        compiler()
        try:
            dolfinx.jit.ffcx_jit(MPI.COMM_SELF, form, options, jit | {"cache_dir": folder})
        except cffi.VerificationError as error:
            # A full disk looks like this too, so the cache is to try its temporary folder.
            raise OSError(
                f"{error}. It needs Python's headers (on Debian or Ubuntu, apt install python3-dev)"
            ) from error

    key = (
        ffcx.naming.compute_signature([form], ""),
        sorted(ffcx.get_options(options).items()),
        sorted(jit.items()),
        sysconfig.get_config_vars("SOABI", "CFLAGS"),
    )
    # Rank 0 goes first, so the others build only if they cannot see its disk.
    for my_turn in (comm.rank == 0, comm.rank > 0):
        with together(comm):
            if my_turn:
                entry = cache.entry(cache.name("form", key), build)
    jit["cache_dir"] = entry
    return dolfinx.fem.form(
        form, form_compiler_options=options, jit_options=jit, jit_comm=MPI.COMM_SELF, **kwargs
    )
