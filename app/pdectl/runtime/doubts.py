"""Reasons to doubt a result: the `warnings` of its summary.

Any code raises one with ``doubt``, on one rank or on all. The solve around it collects them.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from pdectl.runtime.parallel import Comm

type Code = Literal[
    "stabilization",
    "undershoot",
    "unresolved-data",
    "oscillation",
    "not-smooth",
    "unstable",
    "no-effect",
    "ignored-input",
    "coarse-mesh",
    "not-unique",
    "limit-broken",
    "no-limit",
]


@dataclass(frozen=True)
class Doubt:
    code: Code
    message: str
    about: str


_collected: ContextVar[list[Doubt]] = ContextVar("doubts")


def doubt(code: Code, message: str, about: str | None = None) -> None:
    """Add a warning to the running solve's summary. Does not communicate.

    Args:
        message: The cause, and its remedy.
        about: What the warning concerns, such as a config key; by default the message. Of the
            warnings with one code about one thing, only the first is kept.
    """
    raised, found = Doubt(code, message, about or message), _collected.get([])
    if not any((known.code, known.about) == (code, raised.about) for known in found):
        found.append(raised)


@contextmanager
def collecting(known: Iterable[Doubt] = ()) -> Iterator[list[Doubt]]:
    """The doubts that this rank raises inside the block. None reaches a block around it."""
    found = list(known)
    token = _collected.set(found)
    try:
        yield found
    finally:
        _collected.reset(token)


def forget_the_mesh() -> None:
    """Drop this rank's doubts about a mesh that has since been refined."""
    found = _collected.get([])
    found[:] = [raised for raised in found if raised.code == "ignored-input"]


def gathered(comm: Comm) -> list[dict[str, str]]:
    """The warnings of all ranks so far, as the summary lists them. Collective."""
    everywhere = comm.allgather(_collected.get([]))
    with collecting() as distinct:
        for raised in (raised for found in everywhere for raised in found):
            doubt(raised.code, raised.message, raised.about)
    return [{"code": raised.code, "message": raised.message} for raised in distinct]
