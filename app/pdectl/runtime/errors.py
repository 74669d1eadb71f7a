"""The failures that a user can meet. Each is raised on every rank."""

from __future__ import annotations

from typing import Any

type Key = tuple[str | int, ...]
"""A path into the config, such as ``("boundary_conditions", 0, "where")``."""


class PdectlError(Exception):
    """A failure that comes from the input or the problem, and not from a bug in pdectl."""


class InputError(PdectlError):
    """Bad input or a bad environment. ``key`` lets the config add its file and line."""

    def __init__(self, message: str, key: Key | None = None) -> None:
        super().__init__(message)
        self.key = key


class SolveError(PdectlError):
    """A solve that ended without an optimum. ``result`` holds its best iterate."""

    def __init__(self, message: str, result: Any = None) -> None:
        super().__init__(message)
        self.result = result


class NotConverged(SolveError):
    """The method stopped before it reached the tolerances."""


class Infeasible(SolveError):
    """No control within its bounds keeps the state within its own."""


class Stopped(BaseException):
    """A signal ended the command. Like Ctrl-C, it passes any ``except Exception``."""

    def __init__(self, signal: int) -> None:
        super().__init__(signal)
        self.signal = signal
