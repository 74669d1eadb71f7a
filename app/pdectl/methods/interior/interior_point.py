"""The primal-dual interior-point method, after Wächter and Biegler, and Chiang and Zavala.

Each step forms one Newton system, takes μ and a direction from Mehrotra's predictor and corrector,
and moves along it. A convex quadratic problem takes the projected step as it is. Any other has its
Hessian regularised and its step judged by a filter. If no step is left, restoration takes over.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable

import numpy as np

from pdectl.methods.certificates.optimality import Point
from pdectl.methods.constants import (
    CENTRAL,
    CONVEX_FORCING,
    CONVEX_LEEWAY,
    DIVERGING,
    ELASTIC,
    FORCING,
    JAMMED,
    LARGEST_SHIFT,
    LEEWAY,
    MENDED,
    NEARLY,
    NEW_SCALE,
    PATIENCE,
    PROGRESS,
    REOPEN,
    SHORTEST,
    WHOLE,
)
from pdectl.methods.filter import Filter
from pdectl.methods.forward import restored, with_adjoint
from pdectl.methods.hessian import GaussNewton
from pdectl.methods.interior.central_path import CentralPath, Direction
from pdectl.methods.interior.mehrotra import predict_and_correct
from pdectl.methods.interior.ray import BarrierRay
from pdectl.methods.newton import Watchdog
from pdectl.methods.regularization import Regularization
from pdectl.methods.run import Outcome, Run
from pdectl.methods.scales import reach_of
from pdectl.program.state_bounds import StateBounds
from pdectl.runtime.parallel import total

NAME = "interior-point"


def follow_path(
    point: Point,
    run: Run,
    *,
    warm: bool,
    barrier: float | None = None,
    until: Callable[[Point], bool] = lambda point: False,
) -> Outcome:
    """From a point to the optimum; or ``until`` a condition holds, or the method stalls.

    A ``warm`` point is near the optimum, and may have been computed with this ``barrier``.
    """
    program = point.program
    leeway = CONVEX_LEEWAY if program.model.quadratic else LEEWAY
    path = CentralPath(point, barrier, run, warm=warm, wide=True, leeway=leeway)
    step = _ProjectedStep(path) if program.model.quadratic else _FilterStep(path)
    residual, forcing = 1.0, CONVEX_FORCING if program.model.quadratic else FORCING
    while not run.exhausted and step(forcing * min(residual, 1.0)):
        point, residual = path.point, run.residual(path.point)
        run.record(NAME, point, residual, barrier=path.barrier(), active=path.active_share())
        if residual <= NEARLY * run.tolerance and run.accepts(finished := _finished(path)):
            return Outcome(finished, "converged")
        if step.stalls(residual) or until(point):
            break
    return Outcome(path.point, "not-converged")


def _finished(path: CentralPath) -> Point:
    """The iterate that the path would end at.

    A control that acts on nothing nears its bound slowly, but may be put there at once. One that
    nothing pulls drifts with the barrier, and each such step leaves a residual in the equation.
    """
    run, point = path.run, path.on_bounds()
    if point.program.model.quadratic or path.barrier() > run.tolerance * path.reach.work:
        return point
    if run.tolerance < run.residual(point) <= point.state_residual:
        return with_adjoint(restored(point, run, FORCING * run.tolerance), run)
    return point


class _ProjectedStep:
    """For a quadratic objective and linear constraints, whose model is exact."""

    def __init__(self, path: CentralPath) -> None:
        self._path, self._errors, self._barriers = path, Watchdog(PATIENCE), Watchdog(PATIENCE)
        blocks = path.program.bounds.blocks
        # Not the rows under a maximum, whose misses would add up in the quantities made of it.
        own = np.concatenate([np.full(len(x.weights), isinstance(x, StateBounds)) for x in blocks])
        for side in path.on_state:
            side.pardoned = own[side.index]

    def __call__(self, allowed: float) -> bool:
        path = self._path
        path.reopen(REOPEN)
        path.form(convex=True)
        direction = predict_and_correct(path, allowed, convex=True)
        if not direction.converged or (length := path.farthest(direction)) < SHORTEST:
            return False
        path.advance(direction, length, CENTRAL)
        return True

    def stalls(self, residual: float) -> bool:
        path, barrier = self._path, self._path.barrier()
        idle = self._errors.stalls(max(residual, path.point.relative_violation))
        if (self._barriers.stalls(barrier) or barrier < path.floor) and idle:
            return True
        diverges = barrier > DIVERGING * self._barriers.best
        return diverges and self._errors.idle > 0 and not path.run.feasible(path.point)


class _FilterStep:
    """For any other problem: a regularised Hessian, and the filter line search."""

    def __init__(self, path: CentralPath) -> None:
        self._path, self._filter, self._fit = path, Filter(path.reach.work), GaussNewton()
        self._regularization = Regularization(path.reach, path.run)
        self._work, self._price = 0.0, 0.0
        self._whole = self._restored = False
        """Whether the last step was Newton's own in full; and whether it was rejected."""
        self._recent = deque([(1.0, 0.0)], JAMMED)
        """The last steps' lengths and violations."""

    def __call__(self, allowed: float) -> bool:
        path, regularization = self._path, self._regularization
        path.reopen(REOPEN)
        self._rescale()
        trusted = self._whole or not regularization.wary
        if (direction := self._direction(allowed, trusted=trusted)) is None:
            return False
        if direction.barrier != path.target:
            path.target = direction.barrier
            self._filter = Filter(max(path.reach.work, path.target))
        ray = BarrierRay(path, direction, convex=regularization.convex and trusted)
        longest, room = ray.longest(), ray.room()
        if (found := self._filter.search(ray, longest)) is None:
            return self._restore()
        self._whole, self._restored = regularization.convex and found.length > WHOLE, False
        ray.take(found.trial)
        length = max(room, longest) if found.length == longest else found.length
        regularization.adapt(longest, length, found.gain)
        self._recent.append((found.length, path.point.violation))
        misses = zip(path.on_state, found.trial.misses, strict=True)
        self._price = total(path.point.comm, sum(side.dual @ abs(miss) for side, miss in misses))
        return True

    def stalls(self, residual: float) -> bool:
        path, (lengths, violations) = self._path, np.transpose(self._recent)
        jammed = bool(lengths.max() < 0.5 and violations[-1] > PROGRESS * violations[0] > 0)
        stuck = jammed or self._price > ELASTIC * path.reach.work
        return (stuck and not path.run.feasible(path.point)) or bool(
            0 < path.barrier() < path.floor
        )

    def _direction(self, allowed: float, *, trusted: bool) -> Direction | None:
        """Of a system that can be solved, and leading downhill."""
        path, regularization = self._path, self._regularization
        fit, convex = self._fit.pays(path.point), regularization.convex
        while not path.run.exhausted and regularization.shift <= LARGEST_SHIFT:
            shift = regularization.diagonals(path.point, path.nearness())
            system = path.form(convex=fit, shift=shift)
            found = predict_and_correct(path, allowed, convex=convex, trusted=trusted and convex)
            if found.converged:
                step = regularization.descending(system, path.point, found.step, convex=fit)
                return path.along(found, step)
            regularization.stiffen()
        return None

    def _restore(self) -> bool:
        """Restoration of the equation alone: solve it for this control. False if that was done."""
        if self._restored:
            return False
        path, self._restored = self._path, True
        tolerance = MENDED**2 * path.point.state_residual
        path.point = with_adjoint(restored(path.point, path.run, tolerance), path.run)
        self._filter = Filter(max(path.reach.work, path.target))
        self._regularization.adapt(1.0, 0.0, 0.0)
        self._regularization.stiffen()
        return True

    def _rescale(self) -> None:
        """Follow the objective's scale, which a start where all vanishes does not show."""
        path, point = self._path, self._path.point
        forces = point.program.bounds.force(point.values)
        work = reach_of(point, forces, 0 * point.iterate.control, warm=True).work
        self._work = self._work or max(work, path.reach.work)
        if work > NEW_SCALE * self._work:
            path.target *= work / self._work
            self._work, self._filter = work, Filter(work)
