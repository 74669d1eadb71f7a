"""MUMPS on the assembled space-time system. Its memory grows much faster than the steps."""

from __future__ import annotations

from dataclasses import replace

from pdectl.algebra import Block
from pdectl.linear.direct import Direct
from pdectl.linear.spacetime.operators import in_time
from pdectl.linear.system import KKT


class AssembledDirect(Direct):
    def update(self, system: KKT) -> None:
        H, R, A = (
            Block(block.diagonal, block.matrix and in_time(block.matrix).assembled)
            for block in (system.H, system.R, system.A)
        )
        N, B = system.N and in_time(system.N).assembled, in_time(system.B).assembled
        super().update(replace(system, H=H, R=R, N=N, A=A, B=B))
