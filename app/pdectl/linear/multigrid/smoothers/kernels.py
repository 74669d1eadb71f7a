"""The C files beside this one, compiled for this CPU."""

from __future__ import annotations

import ctypes
from functools import cache
from pathlib import Path

from pdectl.jit import compile_library
from pdectl.parallel import Comm

_load = cache(ctypes.CDLL)


def kernels(name: str, comm: Comm) -> ctypes.CDLL:
    return _load(str(compile_library(Path(__file__).with_name(name).read_text(), comm)))
