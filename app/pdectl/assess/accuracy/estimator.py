"""On which mesh the error is estimated.

The bubbles cost about as much as a solve on their mesh. Where a large mesh has coarser ones, the
estimate on one of those is therefore extrapolated.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pdectl.assess.accuracy.defect import Defect
from pdectl.assess.accuracy.estimate import (
    EdgeErrors,
    Estimate,
    objective_of,
)
from pdectl.assess.accuracy.in_space import InSpace
from pdectl.assess.accuracy.in_time import error_in_time
from pdectl.assess.accuracy.integrand import OutOfReach
from pdectl.assess.accuracy.over_steps import OverSteps
from pdectl.assess.real_part.response import Response
from pdectl.discrete.discretize import Discretization
from pdectl.discrete.trajectory import Trajectory
from pdectl.geometry.edges import edge_corners
from pdectl.geometry.level import Level
from pdectl.geometry.limits import fits
from pdectl.program import Iterate
from pdectl.runtime.parallel import Array, largest, norm1

LARGE, ENOUGH = 3000, 500
"""Nodes: of a mesh that is extrapolated to, and of the one that it is done from."""
SPARING = 25
"""That one has so many times fewer cells, if it can."""
RATE, FASTEST, SLOWEST = 0.3, 0.25, 0.7
"""What is left of the error when h is halved: on a part with corners, and its limits."""
AGREEING = 2
"""A coarse mesh is of no use if the objective has changed by so many times all its errors."""
ROUGH = 1e-3
"""How well a coarser mesh's objective is known, as its solve stops early."""
BYTES_PER_ENTRY = 60
"""For each entry of a cell's matrix, with the factorisation."""


class Coarse(NamedTuple):
    shares: Array
    objective: float


class Estimator:
    def __init__(self, levels: Sequence[Level], where: str, note: Callable[[str], None]) -> None:
        """``where`` is `solver.accuracy`."""
        self._note = note
        self._levels, self._comm, self.wanted = levels, levels[0].grid.comm, where != "none"
        self._sources = _sources(levels) if where == "auto" else {}
        self._seen: dict[int, tuple[Discretization, Iterate]] = {}

    def observe(self, index: int, discretization: Discretization, optimum: Iterate) -> None:
        """Hear of a coarser level's optimum."""
        if index in self._sources:
            self._seen[index] = discretization, optimum

    def in_space(self, optimum: Response, defect: Defect | None = None) -> Estimate | None:
        """None for a problem that it does not reach.

        Args:
            defect: Is filled too, for which the finest mesh's own residuals are taken.
        """
        finest, found = optimum.discretization, Estimate.of(optimum)
        with self._reaching():
            shares, seen = (None, 0.0) if defect else self._extrapolated(found, finest.steps > 1)
            edges = None
            if shares is None:
                shares, edges = _in_space(finest, optimum.iterate, self._levels[-1].bulges, defect)
            return _finite(replace(found, seen=seen, edges=edges).with_shares(self._comm, shares))
        return None

    def in_time(
        self, found: Estimate, optimum: Response, measured: float | None
    ) -> Estimate | None:
        """With the error of the steps: by their residuals, unless it is ``measured``."""
        assert isinstance(optimum.discretization, Trajectory)
        with self._reaching():
            if measured is None:
                measured = error_in_time(optimum.discretization, optimum.iterate)
            return _finite(replace(found, time=measured))
        return None

    @contextmanager
    def _reaching(self) -> Iterator[None]:
        try:
            yield
        except OutOfReach as reason:
            self._note(f"The residuals give no estimate of the error: {reason}.")

    def _coarse_estimates(self) -> dict[int, Coarse]:
        known, seen, self._seen = {}, self._seen, {}
        for index, solved in seen.items():
            with suppress(OutOfReach):
                shares, _ = _in_space(*solved, self._levels[index].bulges)
                known[index] = Coarse(shares, objective_of(*solved))
        return known

    def _extrapolated(self, found: Estimate, timed: bool) -> tuple[Array | None, float]:
        """The shares from the coarse estimate, and the error that the objective's change suggests.

        Either may be small by chance. In time, that change has the longer steps' error as well.
        """
        known, value = self._coarse_estimates(), found.objective
        if not self._sources or (source := max(self._sources)) not in known:
            return None, 0.0
        comm, coarse, rate = self._comm, known[source], RATE
        coarser = known[min(known)]
        if coarser is not coarse and (size := norm1(comm, coarser.shares)):
            rate = float(np.clip(norm1(comm, coarse.shares) / size, FASTEST, SLOWEST))
        left, change = rate ** self._sources[source], value - coarse.objective
        shares = left * coarse.shares
        for level in self._levels[source + 1 :]:
            assert level.prolongation is not None
            spread = level.prolongation.transposed_times(np.ones(level.grid.owned))
            shares = level.prolongation @ (shares / spread)
        change = 0.0 if timed else max(abs(change) - ROUGH * found.scale, 0.0)
        if change > AGREEING * norm1(comm, coarse.shares):
            return None, 0.0  # The coarse mesh had another problem, such as a region that it cuts.
        return shares, change * left / (1 - left)


def _finite(found: Estimate) -> Estimate:
    if not np.isfinite(found.size):
        raise OutOfReach("a term is not finite between the nodes")
    return found


def _sources(levels: Sequence[Level]) -> dict[int, int]:
    """The level to extrapolate from, and one below it for the rate; each with its halvings."""
    finest = levels[-1].grid
    if finest.node_count <= LARGE:
        return {}
    similar = {k: index for index in range(len(levels) - 1) if (k := halvings(levels[index:]))}
    usable = [
        k
        for k, index in sorted(similar.items())
        if levels[index].grid.node_count >= ENOUGH and (k <= 2 or k + 1 in similar)
    ]
    sparing = (k for k in usable if 2 ** (finest.dim * k) >= SPARING)
    if (chosen := next(sparing, max(usable, default=None))) is None:
        return {}
    return {similar[k]: k for k in (chosen, chosen + 1) if k in similar}


def halvings(levels: Sequence[Level]) -> int:
    """How often the last halves all edges of the first; or 0. A thin box halves one axis alone."""
    coarse, fine = levels[0].grid, levels[-1].grid
    count = round(math.log2(fine.cell_count / coarse.cell_count) / fine.dim)
    if fine.cell_count != 2 ** (fine.dim * count) * coarse.cell_count:
        return 0
    if all(level.refined for level in levels[1:]):
        return count
    wide, narrow = (
        [largest(grid.comm, side, 0.0) for side in np.ptp(grid.points[grid.cells[:1]], axis=1).T]
        for grid in (coarse, fine)
    )
    return count if np.allclose(np.divide(wide, narrow), 2**count) else 0


def _in_space(
    discretization: Discretization,
    optimum: Iterate,
    bulges: Array | None,
    defect: Defect | None = None,
) -> tuple[Array, EdgeErrors]:
    clock, grid = discretization.clock, discretization.domain.grid
    smooth = sum(control.smoothness > 0 for control in discretization.problem.controls)
    width = len(edge_corners(grid.cell_type)) * (discretization.states.components + smooth)
    if not fits(grid.comm, 2 * BYTES_PER_ENTRY * width**2 * grid.cell_count):
        raise OutOfReach("that would not fit into memory")
    now = clock.now
    try:
        with np.errstate(all="ignore"):
            space = InSpace(discretization, optimum, bulges, defect)
            if isinstance(discretization, Trajectory):
                return OverSteps(discretization, space).shares(), space.edge_errors
            return space.shares(
                0, optimum.state, space.bubbles(), np.zeros(1, int)
            ), space.edge_errors
    finally:
        clock.set(now)
