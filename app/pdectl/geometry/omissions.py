"""What a mesh file says and pdectl cannot heed: refused, unless ``mesh.ignore`` names it."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from typing import NamedTuple

from pdectl.config.mesh import Ignorable
from pdectl.runtime.errors import InputError

_OUTCOMES: dict[Ignorable, str] = {
    "periodic": "each side is a wall of its own",
    "ties": "cells are joined only where they share nodes",
    "touching": "nothing flows between those parts",
    "thickness": "all cells are equally thick",
    "elements": "those elements are left out",
    "curvature": "those edges are straight",
    "ghosts": "this piece is the whole part",
    "frames": "all coordinates are global and Cartesian",
    "numbering": "the sides are numbered as today's libMesh and DOLFIN number them",
    "unknown": "what is not read has no effect",
}


class Omission(NamedTuple):
    """Something whose loss could change the result."""

    topic: Ignorable
    cause: str
    """A sentence that lacks its subject, the file."""
    remedy: str


def settle(subject: str, omissions: Iterable[Omission], ignore: Collection[str]) -> list[str]:
    """A note for each omission that the user has chosen. All others are refused at once."""
    found = list(dict.fromkeys(omissions))
    if refused := [omission for omission in found if omission.topic not in ignore]:
        topics = dict.fromkeys(omission.topic for omission in refused)
        causes = ". It also ".join(f"{cause}: {remedy}" for _, cause, remedy in refused)
        raise InputError(
            f"{subject} {causes}. Or set `mesh.ignore: [{', '.join([*ignore, *topics])}]`, "
            f"so that {', and '.join(_OUTCOMES[topic] for topic in topics)}.",
            ("mesh", "ignore"),
        )
    return [f"{subject} {cause}. By mesh.ignore, {_OUTCOMES[topic]}." for topic, cause, _ in found]
