"""The default: multigrid, with MUMPS behind it for tiny problems."""

from __future__ import annotations

from pdectl.linear.fallback import Fallback
from pdectl.linear.spacetime.direct import AssembledDirect
from pdectl.linear.spacetime.multigrid import Multigrid
from pdectl.linear.system import Layout

TINY = {1: 100_000, 2: 20_000, 3: 6_000}
"""Up to this many states in all steps, by dimension, a factorisation takes about a second."""


class Auto(Fallback):
    def __init__(self, layout: Layout) -> None:
        tiny = layout.comm.allreduce(len(layout.program.fixed)) <= TINY[layout.dim]
        super().__init__(
            layout, Multigrid(layout), lambda: AssembledDirect(layout) if tiny else None
        )
