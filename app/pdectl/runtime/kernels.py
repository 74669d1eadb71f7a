"""Hot loops, which Numba compiles for this CPU on their first call.

A kernel is a plain function of numbers, arrays and tuples of these. It allocates nothing, and calls
only helpers from its own folder. Numba is imported by the first call, since that takes 0.1 s.
"""

from __future__ import annotations

import fcntl
import hashlib
import inspect
import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache as once
from functools import wraps
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pdectl.runtime import cache
from pdectl.runtime.parallel import Array

index = np.uint64
"""An index of this type saves the test for a negative one, which keeps a loop from vectorising."""

CODE = "kernel.nbc"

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
def _link_blas() -> None:
    """Give SciPy's dgemm a name, as cached code can hold no address."""
    from llvmlite import binding
    from numba.extending import get_cython_function_address

    address = get_cython_function_address("scipy.linalg.cython_blas", "dgemm")
    binding.add_symbol("pdectl_dgemm", address)


@once
def _declare_blas() -> None:
    """Have Numba compile ``subtract_product`` as a call of dgemm, which takes pointers only."""
    from llvmlite import ir
    from numba import extending, types
    from numba.core import cgutils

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
    """From now on, tell only this ``listener`` that a kernel must be compiled, and only once."""
    _listeners[:] = [listener]


def _types(value: Any) -> object:
    """What Numba tells apart, found ten times faster than by its ``typeof``."""
    if isinstance(value, np.ndarray):
        return value.dtype, value.ndim, value.flags.c_contiguous, value.flags.writeable
    return tuple(map(_types, value)) if isinstance(value, tuple) else type(value)


def _load(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    """The function's machine code for such arguments, from the cache.

    Numba's own cache is not safe with several writers, and needs a folder that can be written. It
    also loads the whole compiler, which would cost each run another 0.15 s.
    """
    import numba
    from llvmlite import binding
    from numba.core import compiler, registry

    signature, source = tuple(map(numba.typeof, arguments)), Path(inspect.getfile(function))
    texts = [path.read_bytes() for path in (Path(__file__), *sorted(source.parent.glob("*.py")))]
    code = str(source), function.__name__, hashlib.sha256(b"".join(texts)).digest()
    tools = sys.version, numba.__version__
    cpu = binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()
    name = f"kernel-{hashlib.sha256(repr((code, signature, tools, cpu)).encode()).hexdigest()[:32]}"

    def build(folder: Path) -> None:
        (folder / CODE).write_bytes(_compile(function, signature))

    with ExitStack() as stack:
        if not (cache.directory() / name).exists():
            while _listeners:
                _listeners.pop()(
                    "Compiling the solver's loops for this CPU. Later runs reuse them."
                )
            stack.enter_context(_locked(source))
        entry = cache.entry(name, build)
    _link_blas()
    parts = pickle.loads((entry / CODE).read_bytes())
    return compiler.CompileResult._rebuild(registry.cpu_target.target_context, *parts).entry_point


def _compile(function: Callable[..., Any], signature: tuple[Any, ...]) -> bytes:
    """The machine code, in the form in which Numba's cache stores it."""
    import numba
    from numba.core import config, serialize
    from numba.extending import register_jitable

    _link_blas()
    _declare_blas()
    while _unregistered:
        callee, flags = _unregistered.pop()
        register_jitable(fastmath=flags, forceinline=True, **_OPTIONS)(callee)
    # This packs the operations on a state and its adjoint into one register. It is a global
    # setting, which the user's own functions must not see.
    config.reload_config()
    before, config.SLP_VECTORIZE = config.SLP_VECTORIZE, 1
    try:
        compiled = numba.njit([signature], fastmath={"contract"}, **_OPTIONS)(function)
    finally:
        config.SLP_VECTORIZE = before
    return bytes(serialize.dumps(compiled.overloads[signature]._reduce()))


@contextmanager
def _locked(source: Path) -> Iterator[None]:
    """The first rank to come compiles, and the others wait. The lock ends with its process.

    It only saves work, so a cache that cannot be locked is used all the same.
    """
    with ExitStack() as stack:
        with suppress(OSError):
            cache.directory().mkdir(parents=True, exist_ok=True)
            lock = stack.enter_context((cache.directory() / f"{source.stem}.lock").open("w"))
            fcntl.flock(lock, fcntl.LOCK_EX)
        yield
