"""On which mesh the error is estimated.

The bubbles cost about as much as a solve on their mesh. Where a large mesh has coarser ones, the
estimate on one of those is therefore extrapolated.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pdectl.accuracy.estimate import COARSE, Estimate, noise_of, objective_of, warn
from pdectl.accuracy.in_space import InSpace
from pdectl.accuracy.in_time import error_in_time
from pdectl.accuracy.integrand import OutOfReach
from pdectl.accuracy.over_steps import OverSteps
from pdectl.discrete.discretize import Discretization
from pdectl.discrete.trajectory import Trajectory
from pdectl.geometry.edges import edge_corners
from pdectl.geometry.grid import Grid
from pdectl.geometry.level import Level
from pdectl.geometry.limits import fits
from pdectl.parallel import Array, norm1, total
from pdectl.program import Iterate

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
    def __init__(self, levels: Sequence[Level], where: str) -> None:
        """``where`` is `solver.accuracy`."""
        self._levels, self._where, self._comm = levels, where, levels[0].grid.comm
        self._source = _source(levels) if where == "auto" else None
        self._seen: dict[int, Coarse] = {}

    def observe(self, index: int, discretization: Discretization, optimum: Iterate) -> None:
        """Hear of a coarser level's optimum."""
        grid, finer = (level.grid for level in self._levels[index : index + 2])
        if self._source in (index, index + 1) and _halves(grid, finer):
            shares = _in_space(discretization, optimum, self._levels[index].bulges)
            if shares is not None:
                self._seen[index] = Coarse(shares, objective_of(discretization, optimum))

    def finish(self, finest: Discretization, optimum: Iterate) -> Estimate | None:
        """It raises the warning too. None for a problem that it does not reach."""
        if self._where == "none":
            return None
        value, domain = objective_of(finest, optimum), finest.domain
        shares = self._extrapolated(value, finest.steps > 1)
        if shares is None:
            shares = _in_space(finest, optimum, self._levels[-1].bulges)
        if shares is None:
            return None
        in_time = error_in_time(finest, optimum) if isinstance(finest, Trajectory) else None
        noise = noise_of(finest, optimum)
        found = Estimate(value, shares, total(self._comm, shares), in_time, noise)
        if not np.isfinite(found.size):
            return None
        warn(found, domain.grid)
        return found

    def _extrapolated(self, value: float, timed: bool) -> Array | None:
        """From the coarse estimate; or from the objective's change since, if that says more.

        Either may be small by chance. In time, that change has the longer steps' error as well.
        """
        if self._source is None or self._source not in self._seen:
            return None
        comm, coarse, rate = self._comm, self._seen[self._source], RATE
        shares, finer = coarse.shares, self._levels[self._source + 1 :]
        if (coarser := self._seen.get(self._source - 1)) and (size := norm1(comm, coarser.shares)):
            rate = float(np.clip(norm1(comm, shares) / size, FASTEST, SLOWEST))
        for level in finer:
            assert level.prolongation is not None
            spread = level.prolongation.transposed_times(np.ones(level.grid.owned))
            shares = level.prolongation @ (rate * shares / spread)
        left, change = rate ** len(finer), value - coarse.objective
        change = np.sign(change) * max(abs(change) - ROUGH * abs(value), 0)
        if not timed and abs(change) > AGREEING * norm1(comm, coarse.shares):
            return None  # The coarse mesh had another problem, such as a region that it cuts.
        estimated = total(comm, shares)
        observed = estimated if timed else change * left / (1 - left)
        agree = estimated != 0 and 1 / AGREEING <= observed / estimated <= AGREEING
        if max(abs(estimated), abs(observed)) > COARSE * abs(value) and not agree:
            return None
        if abs(observed) <= abs(estimated):
            return shares
        size = norm1(comm, shares)
        return shares + (observed - estimated) * np.abs(shares) / size if size else None


def _source(levels: Sequence[Level]) -> int | None:
    """The level to extrapolate from. From it on, each halves all edges."""
    grids, source = [level.grid for level in levels], None
    for index in reversed(range(len(grids) - 1)) if grids[-1].node_count > LARGE else ():
        grid = grids[index]
        if grid.node_count < ENOUGH or not _halves(grid, grids[index + 1]):
            break
        if index == 0 and len(grids) > 3:
            break  # Over so many levels, the rate must be measured.
        source = index
        if SPARING * grid.cell_count <= grids[-1].cell_count:
            break
    return source


def _halves(coarse: Grid, fine: Grid) -> bool:
    return bool(fine.cell_count == 2**coarse.dim * coarse.cell_count)


def _in_space(
    discretization: Discretization, optimum: Iterate, bulges: Array | None
) -> Array | None:
    clock, grid = discretization.clock, discretization.domain.grid
    smooth = sum(control.smoothness > 0 for control in discretization.problem.controls)
    width = len(edge_corners(grid.cell_type)) * (discretization.states.components + smooth)
    if not fits(grid.comm, 2 * BYTES_PER_ENTRY * width**2 * grid.cell_count):
        return None
    now = clock.now
    try:
        with np.errstate(all="ignore"):
            space = InSpace(discretization, optimum, bulges)
            if isinstance(discretization, Trajectory):
                return OverSteps(discretization, space).shares()
            return space.shares(0, optimum.state, space.bubbles())
    except OutOfReach:
        return None
    finally:
        clock.set(now)
