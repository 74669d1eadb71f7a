"""Calls into the package's C files, which are compiled for this CPU on their first use."""

from __future__ import annotations

import ctypes
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from pdectl.jit import compile_library
from pdectl.parallel import Array, Comm, anywhere


class Kernels:
    """Its attributes are a file's functions. Their integers have 64 bits, and None is null."""

    def __init__(self, library: Path) -> None:
        self._library = ctypes.CDLL(str(library))

    def __getattr__(self, name: str) -> Callable[..., float]:
        function = getattr(self._library, name)
        function.restype = ctypes.c_double

        def call(*arguments: Any) -> float:
            return float(function(*map(_argument, arguments)))

        setattr(self, name, call)
        return call


class Pointers:
    """A C struct of a count and some pointers. It keeps their arrays alive."""

    def __init__(self, count: int, *names: str) -> None:
        self._names, self._arrays = names, dict[str, Array | None]()
        self.words = (ctypes.c_int64 * (1 + len(names)))(count)

    def __getitem__(self, name: str) -> Array:
        array = self._arrays[name]
        assert array is not None
        return array

    def set(self, **arrays: Array | None) -> None:
        for name, array in arrays.items():
            self._arrays[name] = kept = None if array is None else np.ascontiguousarray(array)
            self.words[1 + self._names.index(name)] = 0 if kept is None else kept.ctypes.data


_loaded: dict[tuple[str, int], Kernels] = {}


def kernels(beside: str, comm: Comm, **macros: int) -> Kernels:
    """Of the C file with the name of the module ``beside``. Collective."""
    source = "".join(f"#define {key} {value}\n" for key, value in macros.items()) + _text(beside)
    if anywhere(comm, (source, comm.size) not in _loaded):
        _loaded[source, comm.size] = Kernels(compile_library(source, comm))
    return _loaded[source, comm.size]


@cache
def _text(beside: str) -> str:
    """With the package's own headers in it, as the cache goes by the text."""
    path = Path(beside).with_suffix(".c")
    return re.sub('#include "(.*)"', lambda m: path.with_name(m[1]).read_text(), path.read_text())


def _argument(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        assert value.flags.c_contiguous
        return ctypes.c_void_p(value.ctypes.data)
    if isinstance(value, Pointers):
        return value.words
    if isinstance(value, float):
        return ctypes.c_double(value)
    return ctypes.c_int64(int(value)) if isinstance(value, int | np.integer) else value
