"""All that is found out about an optimum: its limits on the real part, and its error."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from pdectl import config
from pdectl.assess.accuracy import Estimate, Estimator
from pdectl.assess.accuracy.defect import Defect
from pdectl.assess.accuracy.estimate import CANCELLED, warn
from pdectl.assess.accuracy.two_level import slack_shares
from pdectl.assess.real_part import unbounded
from pdectl.assess.real_part.check import Check, warn_of_broken
from pdectl.assess.real_part.response import Response
from pdectl.discrete.ensemble import Ensemble
from pdectl.discrete.trajectory import Trajectory
from pdectl.driver.checking import checks, local
from pdectl.driver.checking.neighbours import Neighbours, NewRun, Unchecked, Unsolved
from pdectl.driver.levels import Hierarchy
from pdectl.model.resolution.cut_cells import Cut
from pdectl.runtime.doubts import doubt
from pdectl.runtime.parallel import Array, norm1, total

UNCHECKED_MESH = (
    "The mesh's error is not checked: the problem is large, and has no coarser mesh."
    " `verify: {refine: 1}` runs a finer one."
)


class Assessment:
    """Each part is computed when it is first asked for."""

    def __init__(
        self,
        hierarchy: Hierarchy,
        optimum: Response,
        estimator: Estimator,
        verify: config.Verify | None,
        new_run: NewRun,
        note: Callable[[str], None],
    ) -> None:
        self._hierarchy, self.optimum, self._estimator = hierarchy, optimum, estimator
        self._verify, self._new_run, self._note = verify, new_run, note
        self._neighbours = Neighbours(hierarchy, optimum, new_run)
        self._own = optimum.discretization
        self._by_residuals = self._own.basic and hierarchy.name is None
        """They need an optimum, which one case alone is not."""
        self._finer = verify and checks.finer_run(verify, self._own)

    @cached_property
    def estimate(self) -> Estimate | None:
        """Node by node, as adaptation needs it."""
        found = self._residuals
        if found is not None and isinstance(self._own, Trajectory):
            halved = self.check if self._depends_on_part and not self._finer else None
            found = self._estimator.in_time(
                found, self.optimum, halved.of_steps if halved else None
            )
        if found is None and (self._hierarchy.adapt or (self._finer and self._finer[0])):
            with suppress(Unchecked):
                found = local.two_level(self._neighbours)
        for slope, _, cut in self._staircases if found and found.shares is not None else ():
            assert found is not None
            found = found.with_shares(self.optimum.comm, slope * cut.at_nodes())
        return found

    @cached_property
    def aims(self) -> Array | None:
        """The nodes' errors in the limits that adaptation has yet to resolve."""
        tolerance = self._hierarchy.adapt and self._hierarchy.adapt.limits
        with suppress(Unchecked):
            return (
                local.of_limits(self._neighbours, tolerance, self._new_run) if tolerance else None
            )
        return None

    @cached_property
    def check(self) -> Check | None:
        if self._verify is None:
            return None
        try:
            if self._finer:
                return checks.measured(self._neighbours, *self._finer)
            return self._extrapolated()
        except Unsolved:
            doubt(
                "coarse-mesh",
                "With this control the equation could not be solved on another mesh or other steps,"
                " so the real part may behave quite differently. Refine them.",
            )
        except Unchecked as reason:
            if self._depends_on_part or not self._residuals:
                self._note(f"The control is not checked on another mesh or other steps: {reason}.")
        return None

    def conclude(self) -> Estimate | None:
        """The estimate with all that the check adds. It raises the warnings."""
        optimum, check = self.optimum, self.check
        if check is not None:
            warn_of_broken(optimum, check)
        endless = [unbounded.at_point_sources(optimum), self._is_unsettled()]
        endless.append(self._hierarchy.misses_data(optimum.plain.control))
        if not self._estimator.wanted:
            return None
        found = self.estimate
        if check is not None and (found or check.in_space):
            seen = check.objective * bool(self._finer or not found)
            errors = {name: float(error.max()) for name, error in check.quantities.items()}
            if found is None:
                found = Estimate.of(optimum)
                seen += abs(total(optimum.comm, slack_shares(optimum)))
                seen += sum(abs(slope) * _lacking(cut) for slope, _, cut in self._staircases)
            for _, slopes, cut in self._staircases:
                errors = {name: errors[name] + slopes[name] * _lacking(cut) for name in errors}
            found = replace(found, seen=max(found.seen, seen), quantities=errors)
        if found is not None and self._hierarchy.name is None:
            # A finer run keeps the control, so it overstates the error of a close fit.
            warn(replace(found, seen=0.0) if self._residuals else found, self._own.domain.grid)
        return (
            replace(found, seen=max(found.seen, found.scale)) if found and any(endless) else found
        )

    @cached_property
    def _coarser(self) -> int | None:
        """The level to extrapolate from. Its regions must be those of the finest."""
        levels = self._hierarchy.levels
        if self._finer or (index := checks.coarser_level(levels)) is None:
            return None
        own, theirs = self._hierarchy.cuts(len(levels) - 1), self._hierarchy.cuts(index)
        return index if own.keys() == theirs.keys() else None

    @cached_property
    def _depends_on_part(self) -> bool:
        """Whether there is more to check than the objective."""
        sides = self.optimum.sides.values()
        return bool(self.optimum.series) or any(side.limit.of != "rate" for side in sides)

    @cached_property
    def _defect(self) -> Defect | None:
        needed = self._verify and not self._finer and self._coarser is None
        return (
            Defect(self._own) if needed and self._by_residuals and self._depends_on_part else None
        )

    @cached_property
    def _residuals(self) -> Estimate | None:
        if self._by_residuals and (self._estimator.wanted or self._defect):
            return self._estimator.in_space(self.optimum, self._defect)
        return None

    def _extrapolated(self) -> Check | None:
        optimum, neighbours, timed = self.optimum, self._neighbours, self._own.problem.time
        check = Check({n: x[:, None] for n, x in optimum.excesses.items()})
        if not self._depends_on_part and (self._residuals or not self._estimator.wanted):
            return replace(check, in_space=True, in_time=bool(timed))
        if self._coarser is not None:
            check = checks.from_coarser(neighbours, self._coarser)
        elif self._defect and self._residuals:
            solver = self._new_run(self._hierarchy.levels, self._own).states
            assert solver is not None
            check = checks.from_defect(optimum, self._defect, solver)
        else:
            self._note(UNCHECKED_MESH)
        if timed:
            index = neighbours.own if self._coarser is None else self._coarser
            check = checks.with_shorter_steps(check, neighbours.pair(index, index, 2))
        return check if check.in_space or check.in_time else None

    @cached_property
    def _staircases(self) -> list[tuple[float, dict[str, float], Cut]]:
        """How the objective and the quantities follow the measure of each region that cuts."""
        found, neighbours = [], self._neighbours
        index = neighbours.own if self._coarser is None else self._coarser
        for name, cut in self._hierarchy.cuts(neighbours.own).items():
            region, gained = self._hierarchy.cuts(index)[name].moved()
            with suppress(Unchecked):
                pair = neighbours.recut(index, name, region)
                slopes = {n: float(np.abs(x / gained).max()) for n, x in pair.quantities.items()}
                found.append((pair.objective / gained, slopes, cut))
        return found

    def _is_unsettled(self) -> bool:
        """By three meshes, if the check has moved a limit or an extreme by much."""
        optimum, neighbours, check = self.optimum, self._neighbours, self.check
        if check is None or not check.moved:
            return False
        own, levels = neighbours.own, self._hierarchy.levels
        meshes, grown = [own], checks.cost_of_step(self._own) * 4 ** levels[0].grid.dim
        meshes += [own + 1, own + 2][: 2 if grown <= checks.WIDEST else 1] if self._finer else []
        while len(meshes) < 3:
            below = checks.coarser_level(levels[: meshes[0] + 1])
            if below is None:
                return False
            meshes.insert(0, below)
        with suppress(Unchecked):
            return unbounded.unsettled([neighbours.response(i, 1) for i in meshes], optimum)
        return False


def concluded(
    cases: Mapping[int, Assessment], ensemble: Ensemble
) -> dict[int, tuple[Estimate | None, Check | None]]:
    """By the case's number. The objective's error is warned of for all cases together."""
    found = {k: (each.conclude(), each.check) for k, each in cases.items()}
    known = {k: estimate for k, (estimate, _) in found.items() if estimate}
    if known and ensemble.names != [None]:
        sizes = [[x.objective, x.scale, x.noise, x.likely] for x in known.values()]
        objective, scale, noise, seen = np.average(sizes, 0, np.take(ensemble.shares, [*known]))
        warn(Estimate(objective, scale, noise, seen=seen), ensemble.first.domain.grid)
    return found


def _lacking(cut: Cut) -> float:
    """The measure that the region lacks or has too much, with some of what cancels."""
    comm = cut.grid.comm
    return abs(total(comm, cut.lacking)) + CANCELLED * norm1(comm, cut.lacking)
