"""Signals that stop a run: at once while it has nothing to save, else at the next checkpoint."""

from __future__ import annotations

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from types import FrameType

from pdectl.runtime.errors import Stopped

# Open MPI's mpirun follows SIGTERM with SIGKILL, but only passes SIGUSR1 on.
STOPPING = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)
GRACE = 2.0
"""Seconds that a process has to stop by itself, where it is to stop at once."""


@dataclass
class _Request:
    """The first signal, and whether it must wait."""

    number: int = 0
    time: float = 0.0
    deferred: bool = False


_request = _Request()


def received() -> int:
    """The first signal that this process got, or 0."""
    return _request.number


def defer(wanted: bool = True) -> None:
    """From now on only note a signal, for the caller to act on. A second Ctrl-C still ends all."""
    _request.deferred = wanted


@contextmanager
def heeded(end: Callable[[Stopped], object]) -> Iterator[None]:
    """Note the signals instead of dying of them.

    Where one is to raise ``Stopped`` and that does not get through, another thread calls ``end``.
    """
    _request.number, _request.deferred = 0, True
    before = {number: signal.getsignal(number) for number in STOPPING}
    with _watchdog(end):
        claim()
        try:
            yield
        finally:
            _request.number = 0
            for number, handler in before.items():
                signal.signal(number, handler or signal.SIG_DFL)


@contextmanager
def interruptible() -> Iterator[None]:
    """Let a signal raise ``Stopped`` wherever the block is, until it calls ``defer``."""
    defer(False)
    try:
        yield
    except Exception:
        if _request.number and not _request.deferred:  # An interrupted library may raise anything.
            raise Stopped(_request.number) from None
        raise
    finally:
        defer()


def claim() -> None:
    """Take the signals, also from a library that has put its own handler on one."""
    for number in STOPPING:
        signal.signal(number, _handle)


def _handle(number: int, _: FrameType | None) -> None:
    if not _request.number:
        _request.number, _request.time = number, time.monotonic()
        if not _request.deferred:
            raise Stopped(number)
    # One key press can arrive twice: from the terminal, and from the launcher.
    elif number == signal.SIGINT and time.monotonic() > _request.time + 1:
        os._exit(128 + number)


@contextmanager
def _watchdog(end: Callable[[Stopped], object]) -> Iterator[None]:
    """Python runs a handler only between instructions: not in a library's long call, or MPI's."""
    reader, writer = os.pipe()
    os.set_blocking(writer, False)
    over = threading.Event()

    def watch() -> None:
        while arrived := os.read(reader, 1):
            if arrived[0] in STOPPING and not over.wait(GRACE) and not _request.deferred:
                end(Stopped(arrived[0]))
        os.close(reader)

    before = signal.set_wakeup_fd(writer, warn_on_full_buffer=False)
    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        over.set()
        signal.set_wakeup_fd(before)
        os.close(writer)
