"""On which mesh the error is estimated.

The bubbles cost about as much as a solve on their mesh. Where a large mesh has coarser ones, the
estimate on one of those is therefore extrapolated.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from pdectl.assess.accuracy.estimate import (
    COARSE,
    EdgeErrors,
    Estimate,
    noise_of,
    objective_of,
    warn,
)
from pdectl.assess.accuracy.in_space import InSpace
from pdectl.assess.accuracy.in_time import error_in_time
from pdectl.assess.accuracy.integrand import OutOfReach
from pdectl.assess.accuracy.over_steps import OverSteps
from pdectl.discrete.discretize import Discretization
from pdectl.discrete.trajectory import Trajectory
from pdectl.geometry.edges import edge_corners
from pdectl.geometry.level import Level
from pdectl.geometry.limits import fits
from pdectl.program import Iterate
from pdectl.runtime.parallel import Array, largest, norm1, total

LARGE, ENOUGH = 3000, 500
"""Nodes: of a mesh that is extrapolated to, and of the one that it is done from."""
SPARING = 25
"""That one has so many times fewer cells, if it can."""
RATE, FASTEST, SLOWEST = 0.3, 0.25, 0.7
"""What is left of the error when h is halved: on a part with corners, and its limits."""
AGREEING = 2
"""Two extrapolations that are within this factor need no check on the finest mesh."""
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
        self._levels, self._where, self._comm = levels, where, levels[0].grid.comm
        self._sources = _sources(levels) if where == "auto" else {}
        self._seen: dict[int, tuple[Discretization, Iterate]] = {}

    def observe(self, index: int, discretization: Discretization, optimum: Iterate) -> None:
        """Hear of a coarser level's optimum."""
        if index in self._sources:
            self._seen[index] = discretization, optimum

    def finish(self, finest: Discretization, optimum: Iterate) -> Estimate | None:
        """It raises the warning too. None for a problem that it does not reach."""
        if self._where == "none":
            return None
        value, domain = objective_of(finest, optimum), finest.domain
        shares, edges = self._extrapolated(value, finest.steps > 1), None
        try:
            if shares is None:
                shares, edges = _in_space(finest, optimum, self._levels[-1].bulges)
            in_time = error_in_time(finest, optimum) if isinstance(finest, Trajectory) else None
        except OutOfReach as reason:
            self._note(f"The objective's error is not estimated: {reason}.")
            return None
        noise = noise_of(finest, optimum)
        found = Estimate(value, shares, total(self._comm, shares), in_time, noise, edges)
        if not np.isfinite(found.size):
            self._note(
                "The objective's error is not estimated: a term is not finite between nodes."
            )
            return None
        warn(found, domain.grid)
        return found

    def _coarse_estimates(self) -> dict[int, Coarse]:
        known, seen, self._seen = {}, self._seen, {}
        for index, solved in seen.items():
            with suppress(OutOfReach):
                shares, _ = _in_space(*solved, self._levels[index].bulges)
                known[index] = Coarse(shares, objective_of(*solved))
        return known

    def _extrapolated(self, value: float, timed: bool) -> Array | None:
        """From the coarse estimate; or from the objective's change since, if that says far more.

        Either may be small by chance. In time, that change has the longer steps' error as well.
        """
        known = self._coarse_estimates()
        if not self._sources or (source := max(self._sources)) not in known:
            return None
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
        change = np.sign(change) * max(abs(change) - ROUGH * abs(value), 0)
        if not timed and abs(change) > AGREEING * norm1(comm, coarse.shares):
            return None  # The coarse mesh had another problem, such as a region that it cuts.
        estimated = total(comm, shares)
        observed = estimated if timed else change * left / (1 - left)
        if estimated and 1 / AGREEING <= observed / estimated <= AGREEING:
            return shares
        if (abs(estimated) > COARSE * abs(value)) != (abs(observed) > COARSE * abs(value)):
            return None  # The finest mesh decides whether to warn.
        if abs(observed) <= abs(estimated):
            return shares
        size = norm1(comm, shares)
        return shares + (observed - estimated) * np.abs(shares) / size if size else None


def _sources(levels: Sequence[Level]) -> dict[int, int]:
    """The level to extrapolate from, and one below it for the rate; each with its halvings."""
    finest = levels[-1].grid
    if finest.node_count <= LARGE:
        return {}
    similar = {k: index for index in range(len(levels) - 1) if (k := _halvings(levels[index:]))}
    usable = [
        k
        for k, index in sorted(similar.items())
        if levels[index].grid.node_count >= ENOUGH and (k <= 2 or k + 1 in similar)
    ]
    sparing = (k for k in usable if 2 ** (finest.dim * k) >= SPARING)
    if (chosen := next(sparing, max(usable, default=None))) is None:
        return {}
    return {similar[k]: k for k in (chosen, chosen + 1) if k in similar}


def _halvings(levels: Sequence[Level]) -> int:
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
    discretization: Discretization, optimum: Iterate, bulges: Array | None
) -> tuple[Array, EdgeErrors]:
    clock, grid = discretization.clock, discretization.domain.grid
    smooth = sum(control.smoothness > 0 for control in discretization.problem.controls)
    width = len(edge_corners(grid.cell_type)) * (discretization.states.components + smooth)
    if not fits(grid.comm, 2 * BYTES_PER_ENTRY * width**2 * grid.cell_count):
        raise OutOfReach("that would not fit into memory")
    now = clock.now
    try:
        with np.errstate(all="ignore"):
            space = InSpace(discretization, optimum, bulges)
            if isinstance(discretization, Trajectory):
                return OverSteps(discretization, space).shares(), space.edge_errors
            return space.shares(0, optimum.state, space.bubbles()), space.edge_errors
    finally:
        clock.set(now)
