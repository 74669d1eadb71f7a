"""On which mesh the error is estimated.

The bubbles cost more than a solve on their mesh. Where two much coarser meshes show that a large
one is accurate, their estimates are therefore extrapolated.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pdectl.accuracy.estimate import Estimate, objective_of, warn
from pdectl.accuracy.in_space import InSpace
from pdectl.accuracy.in_time import error_in_time
from pdectl.accuracy.integrand import OutOfReach
from pdectl.accuracy.over_steps import OverSteps
from pdectl.discrete.discretize import Discretization
from pdectl.discrete.trajectory import Trajectory
from pdectl.geometry.edges import edge_corners
from pdectl.geometry.level import Level
from pdectl.geometry.limits import fits
from pdectl.parallel import Array, dot, norm1, total
from pdectl.program import Iterate

LARGE, ENOUGH = 10_000, 1000
"""Nodes: of a mesh that is extrapolated to, and of the one that it is done from."""
SPARING = 25
"""That one has so many times fewer cells, if it can."""
ACCURATE = 0.05
"""A larger error than this share of the objective is estimated on the finest mesh itself."""
ROUGH = 1e-3
"""How well a coarser mesh's objective is known, as its solve stops early."""
NOISE = 1e-7
"""The miss that a solve leaves where the target can be met exactly, as a share of the state."""
NEGLIGIBLE = 1e-4
"""If it is met, any error is all of the objective. Such a miss between the nodes still is none."""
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
        if self._source is not None and index in (self._source - 1, self._source):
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
        size = dot(self._comm, finest.program.observation, optimum.state**2)
        noise = size * (NOISE if abs(value) > NOISE**2 * size else NEGLIGIBLE) ** 2
        found = Estimate(value, shares, total(self._comm, shares), in_time, noise)
        if not np.isfinite(found.size):
            return None
        warn(found, domain.grid)
        return found

    def _extrapolated(self, value: float, timed: bool) -> Array | None:
        if self._source is None or len(self._seen) < 2:
            return None
        comm, (coarser, coarse) = self._comm, self._seen.values()
        shares, before = coarse.shares, norm1(comm, coarser.shares)
        size = norm1(comm, shares)
        # The finest mesh may have what those missed. In time, their longer steps differ as well.
        if not timed and abs(value - coarse.objective) > 2 * size + ROUGH * abs(value):
            return None
        rate = float(np.clip(size / before, 0.25, 1.0)) if before else 1.0
        for level in self._levels[self._source + 1 :]:
            assert level.prolongation is not None
            spread = level.prolongation.transposed_times(np.ones(level.grid.owned))
            shares = level.prolongation @ (rate * shares / spread)
        return shares if abs(total(comm, shares)) <= ACCURATE * abs(value) else None


def _source(levels: Sequence[Level]) -> int | None:
    """The level to extrapolate from. From the one below it on, each halves all edges."""
    grids, source = [level.grid for level in levels], None
    halving = [b.cell_count == 2**a.dim * a.cell_count for a, b in pairwise(grids)]
    for index in range(len(grids) - 2, 0, -1) if grids[-1].node_count > LARGE else ():
        if grids[index].node_count < ENOUGH or not all(halving[index - 1 :]):
            break
        source = index
        if SPARING * grids[index].cell_count <= grids[-1].cell_count:
            break
    return source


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
