"""Free what earlier solves left behind, before the next one allocates.

Forms keep meshes, matrices and communicators in reference cycles. Python's collector counts objects
and not their size, so it would let a series of large solves pile up.
"""

from __future__ import annotations

import gc

WORTHWHILE = 40_000
"""Nodes. A collection takes a small share of the time that solving for so many does."""
LEAST = 5_000
"""What the smallest solve counts as: it holds as many communicators as a large one."""

_pending = 0


def expect(nodes: int) -> None:
    """A solve of this size is going to become garbage."""
    global _pending
    _pending += max(nodes, LEAST)


def collect() -> None:
    global _pending
    if _pending >= WORTHWHILE:
        _pending = 0
        gc.collect()
