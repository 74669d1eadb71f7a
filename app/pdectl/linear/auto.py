"""The default: multigrid, which measures fastest, with MUMPS behind it where that is affordable."""

from __future__ import annotations

from pdectl.linear.direct import Direct
from pdectl.linear.fallback import Fallback
from pdectl.linear.multigrid import Multigrid
from pdectl.linear.system import Layout

CHEAP = {1: 10**9, 2: 600, 3: 400}
"""Up to this many states, by dimension, a factorisation beats setting up multigrid."""
MOST_STATES, WIDEST = 1_100_000, 2000
"""Up to this size and cross-section, it takes a minute or so and a few gigabytes."""


class Auto(Fallback):
    def __init__(self, layout: Layout) -> None:
        size = layout.comm.allreduce(len(layout.program.fixed))

        def direct() -> Direct | None:
            narrow = size <= MOST_STATES and layout.components * layout.cross_section() <= WIDEST
            return Direct(layout) if narrow else None

        first = Multigrid if size > CHEAP[layout.dim] else Direct
        super().__init__(layout, first(layout), direct)
