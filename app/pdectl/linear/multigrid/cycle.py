"""The cycle. A level decides how it is smoothed, and holds its iterate ``x``, field by field."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Protocol

from pdectl.linear.multigrid.coarsening import Transfer
from pdectl.runtime.parallel import Array


class Last(Protocol):
    """The last level, which one smoothing solves."""

    @property
    def x(self) -> Array: ...

    def update(self, system: Any) -> None:
        """Take a new system of ``systems.py``, of the kind that the level is for."""

    def smooth(self, right: Array, *, from_zero: bool) -> None: ...


class Level(Last, Protocol):
    def residual(self, right: Array) -> Array:
        """The residual. It is asked for at most once after a smoothing, before ``x`` changes."""

    def described(self) -> tuple[str, str]:
        """The smoother's name, and the reason for it."""


class Cycle:
    def __init__(
        self, levels: Sequence[Level], coarsest: Last, transfers: Sequence[Transfer], kind: str
    ) -> None:
        self._levels, self._all, self._transfers = levels, [*levels, coarsest], transfers
        sizes = [transfer.prolongation.petsc.getSize() for transfer in transfers[:-1]]
        # Not the exact solve, nor a level so large that the cycle's work would not stay linear.
        # Nor one on fewer ranks: its visits would multiply with their number.
        self._twice = [
            kind == "W" and 3 * coarse < fine and transfer.team is None
            for (fine, coarse), transfer in zip(sizes, transfers, strict=False)
        ] + [False]

    def __call__(self, right: Array) -> Array:
        """Solve roughly. The result is valid until the next call."""
        self._solve(0, right, twice=False)
        return self._all[0].x

    def _solve(self, depth: int, right: Array, *, twice: bool) -> None:
        """Visit a level. Two coarse corrections share the smoothing between them."""
        self._all[depth].smooth(right, from_zero=True)
        if depth == len(self._levels):
            return
        level, transfer = self._levels[depth], self._transfers[depth]
        for _ in range(1 + twice):
            coarse = transfer.restrict(level.residual(right))
            self._solve(depth + 1, coarse, twice=self._twice[depth])
            transfer.correct(level.x, self._all[depth + 1].x)
            level.smooth(right, from_zero=False)
