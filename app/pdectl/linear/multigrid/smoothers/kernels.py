"""The multigrid's C files, compiled for this CPU."""

from __future__ import annotations

import ctypes
from pathlib import Path

from pdectl.jit import load_library
from pdectl.parallel import Comm


def kernels(name: str, comm: Comm, **macros: int) -> ctypes.CDLL:
    """Collective."""
    return load_library(Path(__file__).parents[1] / name, comm, **macros)
