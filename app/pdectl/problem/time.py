"""A problem's time: its steps, their scheme and the state at the start."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any, Literal

from pdectl.runtime.errors import InputError

if TYPE_CHECKING:
    from pdectl.runtime.parallel import Array

type Scheme = Literal["backward-euler", "crank-nicolson", "bdf2"]

SLACK = 1e-9
"""Times that differ by this share of the span count as equal."""
FEWEST_STEPS = 4
"""Nested grids halve the steps no further."""


@dataclass(frozen=True, eq=False, init=False)
class Time:
    """Adds  capacity ∂state/∂t  to a Problem's equation, and integrates its objective over time.

    Give ``end`` and ``steps``; or ``times``, which rise from 0.
    """

    end: float
    steps: int
    initial: Any
    """The state at t = 0, in any form that a bound may have. It is the first guess too."""
    scheme: Scheme
    capacity: Any
    """A coefficient; or a form, with the state in the place of its time derivative.

    For a mixed state, a dict gives some fields a coefficient each.
    """
    t: Any
    """A Constant that the data use. It is set to each time in turn."""
    update: Callable[[float], object] | None
    """Sets any Constants and Functions to a time. It is called often, and in any order."""
    terminal: Any
    """A functional of the state that counts at the final time."""
    shares: tuple[float, ...] | None
    """The times of unequal steps, divided by ``end``."""

    periodic: bool
    """The state at the start is that at the end. ``initial`` is then only a first guess."""

    def __init__(
        self,
        end: float | None = None,
        steps: int | None = None,
        initial: Any = 0.0,
        scheme: Scheme = "backward-euler",
        capacity: Any = 1.0,
        t: Any = None,
        update: Callable[[float], object] | None = None,
        terminal: Any = None,
        *,
        times: Any = None,
        shares: tuple[float, ...] | None = None,
        periodic: bool = False,
    ) -> None:
        if times is not None:
            if end is not None or steps is not None:
                raise InputError("`times` stands in place of `end` and `steps`; keep one kind.")
            times = _rising(times)
            end, steps, shares = times[-1], len(times) - 1, tuple(x / times[-1] for x in times)
        vars(self).update(end=end, steps=steps, initial=initial, scheme=scheme, capacity=capacity)
        vars(self).update(t=t, update=update, terminal=terminal, shares=shares, periodic=periodic)

    @property
    def step(self) -> float:
        """The mean length."""
        return self.end / self.steps

    @property
    def implicitness(self) -> float:
        return 0.5 if self.scheme == "crank-nicolson" else 1.0

    @property
    def times(self) -> Array:
        """Of the states, from 0."""
        import numpy as np

        if self.shares is None:
            return np.linspace(0.0, self.end, self.steps + 1)
        return np.asarray(np.multiply(self.end, self.shares))

    @property
    def lengths(self) -> Array:
        import numpy as np

        return np.full(self.steps, self.step) if self.shares is None else np.diff(self.times)

    @property
    def durations(self) -> Array:
        """The weight of each step in an integral over time."""
        from pdectl.algebra.schemes import durations

        return durations(self.scheme, self.lengths)

    @property
    def running_times(self) -> Array:
        """Of each step's control, equation and running terms."""
        return self.times[1:] - (1 - self.implicitness) * self.lengths

    def spans(self, times: Any) -> Any:
        """Whether each of them is between 0 and the end."""
        return abs(times / self.end - 0.5) <= 0.5 + SLACK

    def nearest(self, times: Any) -> Array:
        """The index in ``self.times`` that is nearest to each of the given ones."""
        import numpy as np

        return np.searchsorted(self.times[1:] - self.lengths / 2, np.ravel(times), side="right")

    def finer(self, parts: int) -> Time:
        """With each step cut into so many equal ones."""
        shares = self.shares and (
            *(a + (b - a) * k / parts for a, b in pairwise(self.shares) for k in range(parts)),
            1.0,
        )
        return replace(self, steps=parts * self.steps, shares=shares)

    def coarser(self, levels: int) -> Time:
        """For a mesh that many levels down: the steps are halved as long as they are even."""
        steps = self.steps
        for _ in range(levels):
            if steps % 2 == 0 and steps >= 2 * FEWEST_STEPS:
                steps //= 2
        shares = self.shares and self.shares[:: self.steps // steps]
        return replace(self, steps=steps, shares=shares)


def _rising(times: Any) -> list[float]:
    try:
        found = [float(time) for time in times]
    except (TypeError, ValueError):
        found = []
    if len(found) < 2 or found[0] != 0 or not all(a < b < math.inf for a, b in pairwise(found)):
        raise InputError("`times` must be at least two finite numbers that rise from 0.")
    return found
