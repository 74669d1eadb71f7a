"""Free what earlier solves left behind, before the next one allocates.

Forms keep meshes, matrices and communicators in reference cycles. Python's collector counts objects
and not their size, so it would let a series of large solves pile up.
"""

from __future__ import annotations

import gc

WORTHWHILE = 40_000
"""Nodes solved for between two collections. One takes 0.07 s, which is several small solves."""
LEAST = 5_000
"""The fewest nodes that a solve counts as, since a small one holds as many communicators."""

_pending = 0


def expect(nodes: int) -> None:
    """Count a finished solve of this many nodes, which will become garbage."""
    global _pending
    _pending += max(nodes, LEAST)


def collect() -> None:
    """Run Python's collector, if enough has been solved since the last time."""
    global _pending
    if _pending >= WORTHWHILE:
        _pending = 0
        gc.collect()
