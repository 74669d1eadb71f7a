"""PETSc options that are in force only for a while."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from petsc4py import PETSc


@contextmanager
def petsc_options(options: Mapping[str, Any], *, defaults: bool = False) -> Iterator[None]:
    """Afterwards the global database is as it was. ``defaults`` yield to what is set already."""
    database = PETSc.Options()
    before = database.getAll()
    chosen = {name.lstrip("-"): value for name, value in options.items()}
    if defaults:
        chosen = {name: value for name, value in chosen.items() if name not in before}
    for name, value in chosen.items():
        database[name] = value
    try:
        yield
    finally:
        for name in chosen:
            if name in before:
                database[name] = before[name] or None
            else:
                del database[name]
