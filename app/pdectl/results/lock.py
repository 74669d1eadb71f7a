"""One run at a time in an output folder, and changes to it that survive a kill.

A run keeps its drafts in a hidden scratch folder. To publish them it first records the renames
that it is about to make. If it is killed among them, the folder's next user finishes the list.
"""

from __future__ import annotations

import fcntl
import json
import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from pdectl.results.files import in_the_way, write_atomically, write_durably, writing
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import Comm, together

SCRATCH = Path(".pdectl-run")
LOCK, RENAMES = SCRATCH / "lock", SCRATCH / "renames.json"

_held: set[Path] = set()


@contextmanager
def locked(directory: Path, comm: Comm) -> Iterator[None]:
    """Create the folder, prove it writable and keep other runs out. Collective, and re-entrant."""
    with ExitStack() as stack:
        with together(comm):
            if comm.rank == 0:
                stack.enter_context(locked_here(directory))
        yield


@contextmanager
def locked_here(directory: Path) -> Iterator[None]:
    """``locked``, for one process."""
    key = Path(os.path.realpath(directory))
    if key in _held:
        yield
        return
    with ExitStack() as stack:
        with writing(directory):
            for folder in reversed([key / SCRATCH, key, *key.parents]):
                # A run that writes nothing leaves no empty folders behind.
                if not folder.exists() or folder == key / SCRATCH:
                    stack.callback(_remove_if_empty, folder)
            stack.callback(os.close, _acquire(directory))
            stack.callback(_release, key)
            _held.add(key)
            finish_renames(key)
            write_durably(key / SCRATCH / "probe", "Is there room?")
        yield


def rename_all(directory: Path, renames: Sequence[tuple[Path, Path]]) -> None:
    """Make the renames in order, and empty the scratch folder. No file may be moved twice."""
    write_atomically(directory / RENAMES, json.dumps([list(map(str, pair)) for pair in renames]))
    finish_renames(directory)


def finish_renames(directory: Path) -> None:
    if (directory / RENAMES).exists():
        for pair in json.loads((directory / RENAMES).read_bytes()):
            if any(Path(name).is_absolute() or ".." in Path(name).parts for name in pair):
                raise InputError(f"{directory / SCRATCH} is damaged. Delete it.")
            source, target = (directory / name for name in pair)
            # A rename whose target exists was made before the kill.
            if os.path.lexists(source) and not os.path.lexists(target):
                source.rename(target)
        (directory / RENAMES).unlink()
    _clear_scratch(directory)


def _acquire(directory: Path) -> int:
    """The kernel frees this lock when its process dies, so there is never a stale one."""
    while True:
        if (directory / SCRATCH).is_symlink():
            raise in_the_way(directory / SCRATCH)
        (directory / SCRATCH).mkdir(parents=True, exist_ok=True)
        # The last holder may remove the lock file or its folder under us.
        with suppress(FileNotFoundError), ExitStack() as undo:
            handle = os.open(directory / LOCK, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
            undo.callback(os.close, handle)
            try:
                fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(
                    f"Another pdectl run is using {directory}. "
                    "Wait for it, or choose another folder with --output."
                ) from None
            except OSError:
                pass  # Some cluster file systems have no locks. That must not stop every run.
            if os.path.samestat(os.fstat(handle), (directory / LOCK).stat()):
                undo.pop_all()
                return handle


def _release(directory: Path) -> None:
    _held.discard(directory)
    with suppress(OSError):
        if not (directory / RENAMES).exists():
            _clear_scratch(directory)
        (directory / LOCK).unlink()


def _clear_scratch(directory: Path) -> None:
    for path in (directory / SCRATCH).iterdir():
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        elif path.name != LOCK.name:
            path.unlink()


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()
