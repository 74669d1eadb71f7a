"""PETSc options that are in force only for a while."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from petsc4py import PETSc

from pdectl.runtime.doubts import doubt
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import Comm, anywhere

KEY = ("solver", "petsc")
OUT_OF_MEMORY = 55


@contextmanager
def petsc_options(options: Mapping[str, Any], *, defaults: bool = False) -> Iterator[None]:
    """Afterwards the global database is as it was. ``defaults`` yield to what is set already."""
    database = PETSc.Options()
    before = database.getAll()
    chosen = {name.lstrip("-"): value for name, value in options.items()}
    if defaults:
        chosen = {name: value for name, value in chosen.items() if name not in before}
    try:
        for name, value in chosen.items():
            database[name] = value
        yield
    finally:
        for name in chosen:
            if name in before:
                database[name] = before[name] or None
            else:
                del database[name]


@contextmanager
def users_options(options: Mapping[str, Any], comm: Comm) -> Iterator[None]:
    """``solver.petsc``: an option that PETSc refuses is bad input, and one it skips a warning."""
    for name, value in options.items():
        if not re.fullmatch(r"-?[A-Za-z][\w-]*", name, re.ASCII) or isinstance(value, dict):
            example = "expected a whole name with its value, such as `kkt_ksp_rtol: 1e-8`"
            raise InputError(example, (*KEY, name))
    with petsc_options(options):
        try:
            yield
        except PETSc.Error as error:
            read = {name: value for name, value in options.items() if _is_read(name)}
            if not read or error.ierr == OUT_OF_MEMORY:
                raise
            raise _refusal(error, read) from None
        for name in options:
            if not anywhere(comm, _is_read(name)):
                doubt("ignored-input", _unread(name))


def _is_read(name: str) -> bool:
    return bool(PETSc.Options().used(name.lstrip("-")))


def _refusal(error: Any, read: dict[str, Any]) -> InputError:
    # PETSc lists its calls, and then says what is wrong.
    lines = [re.sub(r"^\[\d+\] ", "", line) for line in str(error).splitlines()]
    reason = " ".join(lines[-1].split()).rstrip(".")
    words = set(re.split(r"[\s'\",:]+", reason))
    named = [name for name, value in read.items() if {f"-{name}", name, str(value)} & words]
    if len(suspects := named or list(read)) == 1:
        return InputError(f"PETSc cannot use this option: {reason}", (*KEY, suspects[0]))
    return InputError(f"PETSc cannot use one of {', '.join(suspects)}: {reason}", KEY)


def _unread(name: str) -> str:
    bare = name.lstrip("-")
    if bare.startswith(("ksp_", "pc_", "mat_")):
        remedy = f"It needs a solver's prefix, as in kkt_{bare} or direct_{bare}."
    else:
        remedy = "Check its spelling, and that its prefix belongs to the linear solver that ran."
    return f"PETSc never read the option {name} in solver.petsc. {remedy}"
