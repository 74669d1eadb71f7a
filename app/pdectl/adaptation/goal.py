"""When an adapted mesh is fine enough."""

from __future__ import annotations

from collections.abc import Callable

from pdectl import config
from pdectl.adaptation.levels import refined
from pdectl.assess.accuracy import Estimate
from pdectl.geometry.level import Level
from pdectl.geometry.limits import check_size
from pdectl.geometry.refine import SIMPLEX_CHILDREN
from pdectl.runtime.doubts import doubt
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import norm1

CANCELLING = 10
"""If the nodes' errors are so many times the tolerance, their sum may be small by chance,"""
CONFIRMING = 4
"""unless the mesh before was within so many times the tolerance."""


class Goal:
    def __init__(self, settings: config.Adapt, level: Level, note: Callable[[str], None]) -> None:
        self._settings, self._note, self._before = settings, note, float("inf")
        if (kind := level.grid.cell_type) not in SIMPLEX_CHILDREN:
            raise InputError(
                f"needs triangles or tetrahedra, but the cells are of the type {kind}."
                " Use `mesh.refine`, or mesh the part with simplices.",
                ("mesh", "adapt"),
            )

    def next_level(self, level: Level, estimate: Estimate | None) -> Level | None:
        """None if this one is the last."""
        if estimate is None:
            message = "`mesh.adapt` stopped, as there is no estimate of this problem's error."
            doubt("ignored-input", f"{message} Use `mesh.refine`.")
            return None
        comm, allowed = level.grid.comm, self._settings.tolerance * abs(estimate.objective)
        allowed = max(allowed, estimate.noise)
        in_time, before, self._before = abs(estimate.time or 0), self._before, abs(estimate.space)
        trusted = norm1(comm, estimate.shares) <= CANCELLING * allowed
        trusted |= before <= CONFIRMING * allowed
        if trusted and estimate.size <= allowed:
            return None
        if trusted and abs(estimate.space) <= allowed <= in_time:
            self._note("`mesh.adapt` cannot reach its tolerance with these time steps: take more.")
            return None
        finer = refined(level, estimate.shares, self._settings.max_nodes, estimate.edges)
        if finer is not None:
            check_size(comm, finer.grid.cell_type, finer.grid.cell_count, ("mesh", "adapt"))
        elif estimate.size > allowed:
            self._note("`mesh.adapt` stopped before its tolerance, to keep within `max_nodes`.")
        return finer
