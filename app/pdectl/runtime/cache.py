"""The cache of compiled code, which needs no lock.

An entry is a folder. It is built under a private name, sealed with a checksum and renamed into
place, so other runs see all of it or nothing. One whose seal is wrong is built again.
DOLFINx's cache alone would not do: after a killed compile, each later run waits 10 s and fails.
"""

from __future__ import annotations

import atexit
import functools
import hashlib
import os
import shutil
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from pdectl.runtime.errors import InputError

type Build = Callable[[Path], object]

SEAL = "seal"


def directory() -> Path:
    """``$PDECTL_CACHE``, or ``pdectl`` in the user's cache."""
    if chosen := os.environ.get("PDECTL_CACHE"):
        return Path(chosen).absolute()
    # Unlike Path.home(), this does not fail for a container's user who has no home.
    base = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(base, "pdectl").absolute()


def name(kind: str, key: object) -> str:
    """The name of the entry that holds the code for ``key``, compiled for this kind of CPU."""
    return f"{kind}-{hashlib.sha256(repr((key, _cpu())).encode()).hexdigest()[:32]}"


def _cpu() -> str:
    """The CPU's model and features. The nodes of a cluster may differ and share a cache."""
    from llvmlite import binding

    features = ""
    with suppress(RuntimeError):  # LLVM cannot list them on every platform.
        features = binding.get_host_cpu_features().flatten()
    return f"{binding.get_host_cpu_name()} {features}"


def fault(folder: Path) -> str | None:
    """Why new code cannot be kept in ``folder``, if it cannot."""
    if _is_noexec(folder):
        return f"{folder} is on a noexec mount"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        return f"{folder} cannot be written ({error.strerror})"
    return None


def entry(name: str, build: Build) -> Path:
    """The folder of the entry ``name``. If it is missing, ``build`` fills an empty one."""
    if not _is_noexec(directory()):
        with suppress(OSError):
            return _provide(directory() / name, build)
    if _is_noexec(_private_cache()):
        raise InputError(
            f"Compiled code cannot be kept: {fault(directory()) or f'{directory()} failed'}, and "
            f"{_private_cache().parent} is on a noexec mount. "
            "Name a folder from which programs may run in the variable PDECTL_CACHE."
        )
    try:
        return _provide(_private_cache() / name, build)
    except OSError as error:
        raise InputError(f"pdectl could not compile its code: {error}") from None


def _is_noexec(folder: Path) -> bool:
    """Whether the mount forbids loading libraries. The folder need not exist yet."""
    existing = next(filter(os.path.exists, [folder, *folder.parents]))
    return bool(os.statvfs(existing).f_flag & getattr(os, "ST_NOEXEC", 0))


@functools.cache
def _private_cache() -> Path:
    """A temporary folder that stands in for a read-only, full or noexec cache in this process."""
    folder = tempfile.mkdtemp(prefix="pdectl-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def _provide(entry: Path, build: Build) -> Path:
    if _is_sound(entry):
        return entry
    entry.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(
        prefix="building-", dir=entry.parent, ignore_cleanup_errors=True
    ) as scratch:
        fresh = Path(scratch, "fresh")
        fresh.mkdir()
        build(fresh)
        (fresh / SEAL).write_bytes(_checksum(fresh))
        # Another run may finish the same entry at any moment; then its copy is as good as ours.
        with suppress(OSError):
            if entry.exists() and not _is_sound(entry):
                entry.rename(Path(scratch, "corrupt"))
            fresh.rename(entry)
    if not _is_sound(entry):
        raise OSError(f"{entry} cannot be replaced")
    return entry


def _is_sound(entry: Path) -> bool:
    try:
        return (entry / SEAL).read_bytes() == _checksum(entry)
    except OSError:
        return False


def _checksum(folder: Path) -> bytes:
    """A hash of the compiled bytes, and of every file's name: FFCx waits for its marker files."""
    digest = hashlib.sha256()
    for path in sorted(folder.iterdir()):
        if path.name != SEAL:
            digest.update(path.name.encode())
        if path.suffix in (".so", ".nbc", ".nbi"):
            digest.update(path.read_bytes())
    return digest.hexdigest().encode()
