"""How far to go along a direction.

The classical rule stops short of the first bound, so one node in a million sets the pace. The
projected one lets a few pass, and puts them back near the central path afterwards (after Ulbrich
and Ulbrich, Primal-dual interior-point methods for PDE-constrained optimization).
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pdectl.methods.constants import TRIED
from pdectl.methods.interior.barriers import Barrier, Move
from pdectl.runtime.parallel import Array, Comm, largest, summed

type Moves = Sequence[tuple[Barrier, Move]]
"""Each barrier with its δs and δz."""


def to_boundary(comm: Comm, moves: Moves, fraction: float = 1.0) -> float:
    """The length, at most 1, that goes this ``fraction`` of the way to the boundary."""
    falls = (
        each.fall(value, move)
        for each, pair in moves
        for value, move in zip((each.slack, each.dual), pair, strict=True)
    )
    return fraction / max(largest(comm, np.fromiter(falls, float)), fraction)


def overshooting(comm: Comm, moves: Moves, rooms: Sequence[Array]) -> float:
    """The length, at most 1, at which a slack has fallen below zero by its room."""
    pairs = zip(moves, rooms, strict=False)
    falls = [each.fall(each.slack + room, move) for (each, (move, _)), room in pairs]
    return 1 / largest(comm, np.array(falls), 1.0)


def projected(comm: Comm, moves: Moves, shortest: float, longest: float, allowed: float) -> float:
    """The length t at which the products s z that turn negative add up to at most t · allowed."""
    if not 0 < shortest < longest:
        return shortest
    lengths = np.geomspace(longest, shortest, TRIED)
    lost = np.sum([each.lost(move, lengths) for each, move in moves], axis=0)
    return float(lengths[summed(comm, lost) <= allowed * lengths].max(initial=shortest))
