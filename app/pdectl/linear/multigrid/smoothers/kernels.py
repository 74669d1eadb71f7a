"""The multigrid's C files, compiled for this CPU."""

from __future__ import annotations

import ctypes
from functools import cache
from pathlib import Path

from pdectl.jit import compile_library
from pdectl.parallel import Comm, anywhere

_loaded: dict[tuple[str, int], ctypes.CDLL] = {}


def kernels(name: str, comm: Comm, **macros: int) -> ctypes.CDLL:
    """Collective."""
    source = "".join(f"#define {key} {value}\n" for key, value in macros.items()) + _text(name)
    if anywhere(comm, (source, comm.size) not in _loaded):
        _loaded[source, comm.size] = ctypes.CDLL(str(compile_library(source, comm)))
    return _loaded[source, comm.size]


@cache
def _text(name: str) -> str:
    return (Path(__file__).parents[1] / name).read_text()
