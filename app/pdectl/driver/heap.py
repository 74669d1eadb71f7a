"""Spare a solve the page faults and the garbage collections that its arrays would cause.

glibc hands the top of its heap back to the system whenever a few arrays are freed together, and
the next ones fault it in again, page by page. That can cost more than the arithmetic on them.
"""

from __future__ import annotations

import ctypes
import gc
import os
import platform
from collections.abc import Iterator
from contextlib import contextmanager

M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3
MAPPED = 32 << 20
"""glibc's own thresholds rise to this size, and to twice as much for trimming."""
NEVER = 2**31 - 1


@contextmanager
def keeping_memory() -> Iterator[None]:
    tuned = any(name.startswith(("MALLOC_", "GLIBC_TUNABLES")) for name in os.environ)
    if tuned or platform.libc_ver()[0] != "glibc":
        yield
        return
    glibc = ctypes.CDLL(None)
    glibc.mallopt(M_MMAP_THRESHOLD, MAPPED)
    glibc.mallopt(M_TRIM_THRESHOLD, NEVER)
    try:
        yield
    finally:
        glibc.mallopt(M_TRIM_THRESHOLD, 2 * MAPPED)


@contextmanager
def ignoring_old_objects() -> Iterator[None]:
    """A full collection would walk through all that the imports made, in a tenth of a second."""
    if gc.get_freeze_count():  # The caller has its own plan.
        yield
        return
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()
