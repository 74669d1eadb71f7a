"""Hot loops, which Numba compiles for this CPU on their first call.

A kernel is a plain function of numbers, arrays and tuples of these. It allocates nothing, and calls
only helpers from its own folder. Numba is imported by the first call, since that takes 0.1 s.
"""

from __future__ import annotations

import fcntl
import hashlib
import inspect
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache as once
from functools import partial, wraps
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pdectl.runtime import cache
from pdectl.runtime.parallel import Array

index = np.uint64
"""An index of this type saves the test for a negative one, which keeps a loop from vectorising."""

COMPILING = "Compiling the solver's loops for this CPU. Later runs reuse them."

# Division by zero gives inf or NaN. With no allocation there is no need to count references.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_unregistered: list[tuple[Callable[..., Any], set[str]]] = []
_listeners: list[Callable[[str], None]] = []


class Rows(NamedTuple):
    """A sparse matrix in compressed rows, with unsigned indices."""

    start: Array
    column: Array
    value: Array


def rows(start: Array, column: Array, value: Array) -> Rows:
    """The arrays of a CSR matrix as kernels take them; not copied if their indices have 32 bits."""
    return Rows(unsigned(start), unsigned(column), np.ascontiguousarray(value))


def unsigned(indices: Array) -> Array:
    """Indices that are not negative, as a contiguous array of 32 bits."""
    return np.ascontiguousarray(indices, np.int32).view(np.uint32)


def kernel[**P, R](function: Callable[P, R]) -> Callable[P, R]:
    """Compile ``function`` for each set of argument types that it meets. Not collective."""
    versions: dict[object, Callable[..., R]] = {}

    @wraps(function)
    def call(*arguments: P.args, **keywords: P.kwargs) -> R:
        if (types := _types(arguments)) not in versions:
            versions[types] = _load(function, arguments)
        return versions[types](*arguments, **keywords)

    return call


def helper[F: Callable[..., Any]](function: F) -> F:
    """Let the kernels in its folder call ``function``. It is inlined."""
    _unregistered.append((function, {"contract"}))
    return function


def reduction[F: Callable[..., Any]](function: F) -> F:
    """A ``helper`` whose sums may be taken in any order, so that they can be vectorised."""
    _unregistered.append((function, {"contract", "reassoc"}))
    return function


def subtract_product(
    rows: int, columns: int, depth: int, A: Array, B: Array, stride: int, C: Array, C_stride: int
) -> None:
    """C −= A Bᵀ, for kernels only. The matrices go column by column, with these strides.

    This is BLAS's dgemm. Numba's ``dot`` takes no part of a matrix, and adds to none.
    """
    raise TypeError("only a kernel can call this")


@once
def _declare_blas() -> None:
    """Have Numba compile ``subtract_product`` as a call of dgemm, which takes pointers only."""
    from llvmlite import binding, ir
    from numba import extending, types
    from numba.core import cgutils

    # SciPy's dgemm gets a name, as cached code can hold no address.
    address = extending.get_cython_function_address("scipy.linalg.cython_blas", "dgemm")
    binding.add_symbol("pdectl_dgemm", address)

    def typing(context: Any) -> Any:
        return lambda rows, columns, depth, A, B, stride, C, C_stride: types.void

    def lowering(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def pointer(kind: Any, value: Any) -> Any:
            if isinstance(kind, types.Array):
                return context.make_array(kind)(context, builder, value).data
            number = context.cast(builder, value, kind, types.intc)
            return cgutils.alloca_once_value(builder, number)

        m, n, k, A, B, stride, C, C_stride = map(pointer, signature.args, values)
        constants = *map(ir.IntType(8), b"NT"), *map(ir.DoubleType(), (-1, 1))
        plain, transposed, minus, one = (cgutils.alloca_once_value(builder, x) for x in constants)
        arguments = plain, transposed, m, n, k, minus, A, stride, B, stride, one, C, C_stride
        kind = ir.FunctionType(ir.VoidType(), [x.type for x in arguments])
        dgemm = cgutils.get_or_insert_function(builder.module, kind, "pdectl_dgemm")
        builder.call(dgemm, arguments)
        return context.get_dummy_value()

    extending.type_callable(subtract_product)(typing)
    extending.lower_builtin(subtract_product, types.VarArg(types.Any))(lowering)


def announce_to(listener: Callable[[str], None]) -> None:
    """Have ``listener`` told, once, when a kernel must be compiled. It replaces the one before."""
    _listeners[:] = [listener]


def _types(value: Any) -> object:
    """A key for the value's Numba type, found ten times faster than by ``numba.typeof``."""
    if isinstance(value, np.ndarray):
        return value.dtype, value.ndim, value.flags.c_contiguous, value.flags.writeable
    return tuple(map(_types, value)) if isinstance(value, tuple) else type(value)


def _load(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    """The function's machine code for such arguments, compiled unless it is in the cache.

    Numba's cache overlooks a changed helper, and is not safe with several writers. So each version
    gets a sealed entry of pdectl's cache to itself, whose key covers the helpers' files.
    """
    import numba

    signature, source = tuple(map(numba.typeof, arguments)), Path(inspect.getfile(function))
    texts = [path.read_bytes() for path in (Path(__file__), *sorted(source.parent.glob("*.py")))]
    code = function.__module__, function.__name__, hashlib.sha256(b"".join(texts)).digest()
    target = [getattr(numba.config, key) for key in ("CPU_NAME", "CPU_FEATURES", "ENABLE_AVX")]
    name = cache.name("kernel", (code, signature, sys.version, numba.__version__, target))
    compiled = partial(_compiled, function, signature)
    with ExitStack() as stack:
        if not (cache.directory() / name).exists():
            while _listeners:
                _listeners.pop()(COMPILING)
            stack.enter_context(_locked(source))
        entry = cache.entry(name, compiled)
    return compiled(entry)


def _compiled(function: Callable[..., Any], signature: tuple[Any, ...], folder: Path) -> Any:
    """The machine code from Numba's cache in ``folder``. Numba fills the folder if it is empty."""
    import numba
    from numba.extending import register_jitable

    _declare_blas()
    while _unregistered:
        callee, flags = _unregistered.pop()
        register_jitable(fastmath=flags, forceinline=True, **_OPTIONS)(callee)
    # These settings are global, and the user's own functions must not see them.
    # SLP packs the operations on a state and its adjoint into one register.
    settings = {"SLP_VECTORIZE": 1, "CACHE_LOCATOR_CLASSES": f"{__name__}.Locator"}
    numba.config.reload_config()
    before = {key: getattr(numba.config, key) for key in settings}
    vars(numba.config).update(settings)
    Locator.folder = folder
    try:
        return numba.njit(cache=True, fastmath={"contract"}, **_OPTIONS)(function).compile(
            signature
        )
    finally:
        vars(numba.config).update(before)


class Locator:
    """Points Numba's cache at ``folder``. Numba's own locators refuse one that is read-only."""

    folder = Path()

    @classmethod
    def from_function(cls, function: object, file: str) -> Locator:
        return cls()

    def get_cache_path(self) -> str:
        return str(self.folder)

    def get_source_stamp(self) -> str:
        return ""  # The folder's name depends on the source.

    get_disambiguator = ensure_cache_path = get_source_stamp


@contextmanager
def _locked(source: Path) -> Iterator[None]:
    """Let the first rank compile while the others wait. The lock ends with its process.

    It only saves work, so a cache that cannot be locked is used all the same.
    """
    with ExitStack() as stack:
        with suppress(OSError):
            cache.directory().mkdir(parents=True, exist_ok=True)
            lock = stack.enter_context((cache.directory() / f"{source.stem}.lock").open("w"))
            fcntl.flock(lock, fcntl.LOCK_EX)
        yield
