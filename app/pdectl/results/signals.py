"""SIGTERM and Ctrl-C as a request to stop at the next point where nothing is lost."""

from __future__ import annotations

import os
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from pdectl.errors import PdectlError

_requests: list[tuple[int, float]] = []


class Stopped(PdectlError):
    """A signal ended the run. Raised on every rank."""

    def __init__(self, signal: int) -> None:
        super().__init__(signal)
        self.signal = signal


def received() -> int:
    """The first signal that this process got while they were deferred, or 0."""
    return _requests[0][0] if _requests else 0


@contextmanager
def deferred() -> Iterator[None]:
    """Note the signals instead of dying of them. A second Ctrl-C ends the process."""
    before = {number: signal.signal(number, _note) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        _requests.clear()
        for number, handler in before.items():
            signal.signal(number, handler or signal.SIG_DFL)


def _note(number: int, _: FrameType | None) -> None:
    # One key press can arrive twice: from the terminal, and from the launcher.
    if number == signal.SIGINT and _requests and time.monotonic() > _requests[0][1] + 1:
        os._exit(128 + number)
    _requests.append((number, time.monotonic()))
