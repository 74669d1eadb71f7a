"""When an adapted mesh is fine enough."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pdectl import config
from pdectl.adaptation.levels import refined
from pdectl.assess.accuracy import Estimate
from pdectl.geometry.level import Level
from pdectl.geometry.limits import check_size
from pdectl.geometry.refine import SIMPLEX_CHILDREN
from pdectl.runtime.doubts import doubt
from pdectl.runtime.errors import InputError
from pdectl.runtime.parallel import Array


class Goal:
    def __init__(self, settings: config.Adapt, level: Level, note: Callable[[str], None]) -> None:
        self._settings, self._note = settings, note
        if (kind := level.grid.cell_type) not in SIMPLEX_CHILDREN:
            raise InputError(
                f"needs triangles or tetrahedra, but the cells are of the type {kind}."
                " Use `mesh.refine`, or mesh the part with simplices.",
                ("mesh", "adapt"),
            )

    def next_level(
        self, level: Level, estimate: Estimate | None, aims: Array | None
    ) -> Level | None:
        """None if this one is the last.

        Args:
            aims: The nodes' errors in the limits that miss their tolerance, as multiples of it.
        """
        if estimate is None or estimate.shares is None:
            message = "`mesh.adapt` stopped, as there is no estimate of this problem's error."
            doubt("ignored-input", f"{message} Use `mesh.refine`.")
            return None
        allowed = max(self._settings.tolerance * estimate.scale, estimate.noise)
        errors = [np.abs(estimate.shares)] * self._misses(estimate, allowed)
        errors += [] if aims is None else [aims * (allowed or estimate.gross or 1.0)]
        if not errors:
            return None
        finer = refined(level, np.sum(errors, axis=0), self._settings.max_nodes, estimate.edges)
        if finer is None:
            self._note("`mesh.adapt` stopped before its tolerance, to keep within `max_nodes`.")
        else:
            check_size(
                level.grid.comm, finer.grid.cell_type, finer.grid.cell_count, ("mesh", "adapt")
            )
        return finer

    def _misses(self, estimate: Estimate, allowed: float) -> bool:
        """Whether the objective needs a finer mesh."""
        in_time = estimate.size - replace(estimate, time=None).size
        if estimate.size - in_time <= allowed <= in_time:
            self._note("`mesh.adapt` cannot reach its tolerance with these time steps: take more.")
            return False
        return estimate.size > allowed
