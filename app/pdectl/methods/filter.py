"""The filter line search with a second-order correction.

Wächter and Biegler, On the implementation of an interior-point filter line-search algorithm for
large-scale nonlinear programming, sections 2.3 and 2.4. A trial point must lower the
infeasibility θ or the objective φ, and no earlier iterate may be better in both.

φ is the Lagrangian, as in Ulbrich, On the superlinear local convergence of a filter-SQP method. To
first order, it does not see what an inexact or a curved step leaves of the constraints.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from pdectl.linear.system import Triple
from pdectl.methods.certificates.equations import Terms, terms_of
from pdectl.methods.certificates.optimality import Point
from pdectl.methods.constants import (
    ARMIJO,
    CEILING,
    CORRECTIONS,
    NEARLY_FEASIBLE,
    NOISE,
    SHORTEST,
    STRAY,
)
from pdectl.runtime.parallel import Array, dot


@dataclass(frozen=True, eq=False)
class Trial:
    """A point along a step."""

    point: Point
    objective: float
    """With the barriers or penalties."""
    residual: Array
    """Of the equation."""
    miss: float = 0.0
    """The residual of the slacks' equations, as a share of the rows' reach."""
    miss_price: float = 0.0
    """That residual times the multipliers at the step's start."""
    violation: float = 0.0
    """The largest excess over an exact bound, as a share of its row's reach."""


class Ray[T: Trial](ABC):
    """The trial points along a Newton step."""

    step: Triple
    slope: float
    """Of the objective and the ``miss_price``, at the length 0."""

    @abstractmethod
    def at(self, length: float) -> T:
        """The point after this share of the step."""

    def corrected(self, trial: T, length: float) -> Self | None:
        """The step that also mends what the linearisation has missed at the trial point."""
        return None


class Accepted[T: Trial](NamedTuple):
    """Where a search has ended."""

    trial: T
    length: float
    gain: float
    """The fall of φ, over what its slope promised."""


class Filter:
    """For one objective, whose differences count relative to ``work``."""

    def __init__(self, work: float) -> None:
        self._work, self._entries = work, list[tuple[float, float]]()
        self._terms: Terms | None = None

    def search[T: Trial](self, ray: Ray[T], longest: float) -> Accepted[T] | None:
        """The first acceptable point, by halving. None calls for restoration."""
        start, length = ray.at(0.0), longest
        self._begin(start, ray, longest)
        while length >= SHORTEST:
            better, missed = ray, np.inf
            for corrections in range(CORRECTIONS * (length == longest), -1, -1):
                θ, φ = self._measures(trial := better.at(length))
                near = trial.violation <= start.violation + STRAY
                if near and self._accepts(θ, φ, trial.objective / self._work, length):
                    fall = (φ - self._φ) / (length * self._slope) if self._slope < 0 else 1.0
                    return Accepted(trial, length, fall)
                if not (corrections and (1 - length) * self._θ < θ < missed):
                    break
                if (corrected := better.corrected(trial, length)) is None:
                    break
                better, missed = corrected, θ
            length /= 2
        return None

    def _begin[T: Trial](self, start: T, ray: Ray[T], longest: float) -> None:
        """Measure the step's start, and what the step promises."""
        point, step = start.point, ray.step
        if self._terms is None:  # With those along the first step: at the start all may vanish.
            state = np.abs(point.iterate.state) + longest * np.abs(step.state)
            load = point.linear.load + longest * np.abs(point.linear.B @ step.control)
            load = point.program.nodes.norms(load)
            self._terms = terms_of(
                point.program, point.linear.A, state, load, point.misfits, transposed=False
            )
        self._adjoint = point.iterate.adjoint
        self._θ, self._φ = self._measures(start)
        price = self._φ - start.objective / self._work
        comm = point.comm
        mended = dot(comm, point.reaction, step.state) - dot(comm, point.pull, step.control)
        self._slope = (ray.slope + mended) / self._work
        self._objective = start.objective / self._work
        # The switching condition: does the step promise more than the infeasibility is worth?
        self._optimizing = -self._slope > abs(price)
        doubt = dot(comm, np.abs(step.adjoint), np.abs(point.linear.residual)) / self._work
        self._price = abs(price) + doubt
        self._noise = NOISE * (1 + abs(self._φ))

    def _measures(self, trial: Trial) -> tuple[float, float]:
        """θ and φ."""
        assert self._terms is not None
        residual, comm = trial.residual, trial.point.comm
        price = dot(comm, self._adjoint, residual) + trial.miss_price
        return self._terms.relative(residual) + trial.miss, (trial.objective + price) / self._work

    def _accepts(self, θ: float, φ: float, objective: float, length: float) -> bool:
        """A step that is accepted for its θ adds its start to the filter."""

        def dominates(entry: tuple[float, float]) -> bool:
            return θ > entry[0] + NOISE and min(φ, objective) > entry[1] + self._noise

        if not (θ <= max(CEILING, self._θ) and np.isfinite(φ)):
            return False
        if any(map(dominates, self._entries)):
            return False
        if self._optimizing and self._θ <= NEARLY_FEASIBLE:
            return φ <= self._φ + ARMIJO * length * self._slope + self._noise
        margin = ARMIJO * length * self._θ
        if θ > self._θ - margin + NOISE and φ > self._φ - margin + self._noise:
            return False
        # Nor may φ rise by more than the infeasibility that the step mends is worth.
        if φ > self._φ + self._θ + self._price + length * abs(self._slope) + self._noise:
            return False
        self._entries.append((self._θ - margin, max(self._objective, self._φ) - margin))
        return True
