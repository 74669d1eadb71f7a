"""One BLAS thread a rank. Its spinning threads would take the cores from the other ranks, which
makes a solve ten times slower; and on the short calls of a solve they gain nothing."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def one_thread() -> Iterator[None]:
    """Unless the user has chosen their number."""
    if "OMP_NUM_THREADS" in os.environ:
        yield
        return
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):
        yield
