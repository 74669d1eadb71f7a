"""How far to go along a direction.

The classical rule stops short of the first bound, so one node in a million sets the pace. The
projected one lets a few pass, and puts them back near the central path afterwards (after Ulbrich
and Ulbrich, Primal-dual interior-point methods for PDE-constrained optimization).
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pdectl.methods.interior.barriers import Barrier
from pdectl.parallel import Array, Comm, smallest, summed

type Moves = Sequence[tuple[Barrier, tuple[Array, Array]]]
"""Each barrier with its δs and δz."""

TRIED = 16
"""Lengths between the classical one and the longest."""


def to_boundary(comm: Comm, moves: Moves, fraction: float = 1.0) -> float:
    """The length, at most 1, that goes this ``fraction`` of the way to the boundary."""
    falls = (
        float(np.min(move / value, initial=0.0))
        for each, pair in moves
        for value, move in zip((each.slack, each.dual), pair, strict=True)
    )
    return fraction / max(-smallest(comm, min(falls)), fraction)


def overshooting(comm: Comm, moves: Moves, room: float) -> float:
    """The length, at most 1, at which a slack has fallen this far below zero."""
    fall = min(float(np.min(move / (each.slack + room), initial=-1.0)) for each, (move, _) in moves)
    return -1 / smallest(comm, fall)


def projected(comm: Comm, moves: Moves, shortest: float, longest: float, allowed: float) -> float:
    """The length t at which the products s z that turn negative add up to at most t · allowed."""
    if not 0 < shortest < longest:
        return shortest
    lengths, lost = np.geomspace(longest, shortest, TRIED), np.zeros(TRIED)
    for each, (slack, dual) in moves:
        at = np.nonzero((each.slack + slack < 0) | (each.dual + dual < 0))
        s = each.slack[at] + np.outer(lengths, slack[at])
        z = each.dual[at] + np.outer(lengths, dual[at])
        lost += np.sum(np.abs(s * z) * ((s < 0) | (z < 0)), axis=1)
    return float(lengths[summed(comm, lost) <= allowed * lengths].max(initial=shortest))
