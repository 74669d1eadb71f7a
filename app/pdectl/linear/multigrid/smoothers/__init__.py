"""The part of the cycle that is swapped: what a level stores, and how it relaxes."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, Protocol

from pdectl.algebra import Matrix
from pdectl.linear.condensed import TwoFields
from pdectl.linear.multigrid.smoothers import block_sor, point, time_lines
from pdectl.linear.multigrid.smoothers.damping import Ceiling
from pdectl.linear.system import KKT
from pdectl.parallel import Array


class Coarsest(Protocol):
    """Holds its iterate ``x``. What it returns is valid until its next call."""

    x: Array

    def update(self, diagonals: tuple[Array, ...], ceiling: Ceiling, balance: float) -> None: ...
    def smooth(self, right: Array, *, from_zero: bool) -> None: ...


class Level(Coarsest, Protocol):
    def residual(self, right: Array) -> Array: ...
    def multiply(self, x: Array) -> Array: ...


def _stationary(fields: TwoFields, system: KKT) -> tuple[Array, ...]:
    return fields.h, fields.A.diagonal, fields.c


class Smoother(NamedTuple):
    level: Callable[[Matrix], Level]
    coarsest: Callable[[Matrix], Coarsest] = block_sor.CoarsestLevel
    diagonals: Callable[[TwoFields, KKT], tuple[Array, ...]] = _stationary
    """What couples each node to itself. Coarser levels get it lumped."""


SMOOTHERS = {
    "compiled": Smoother(point.CompiledLevel),
    "petsc": Smoother(block_sor.BlockedLevel),
    "time": Smoother(time_lines.LineLevel, time_lines.CoarsestLevel, time_lines.bands),
}
