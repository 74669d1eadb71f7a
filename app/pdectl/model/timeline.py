"""A config's data that change with time."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from dolfinx import fem

from pdectl import config
from pdectl.problem import SLACK, Time
from pdectl.runtime.errors import InputError, Key
from pdectl.runtime.parallel import Array


class Timeline:
    """Without ``time`` it stays at t = 0."""

    def __init__(self, mesh: Any, time: Time | None, unit: str | None = None) -> None:
        self.time, self.t = time, fem.Constant(mesh, 0.0)
        self.span = config.Span(time.end, unit) if time else None
        self._followers: list[Callable[[float], object]] = []
        self._needed = time.running_times if time else np.zeros(1)
        self._span = (0.0, time.end if time else 0.0)

    def set(self, now: float) -> None:
        self.t.value = now
        for follower in self._followers:
            follower(now)

    def follow(self, follower: Callable[[float], object]) -> None:
        self._followers.append(follower)
        follower(float(self.t.value))

    def curve(self, times: Array, values: Array, put: Callable[[Array], None], key: Key) -> None:
        """Keep handing ``put`` the ``values``, interpolated linearly between their ``times``."""
        (first, last), slack = self._span, SLACK * (self.time.end if self.time else 0.0)
        if times[0] > first + slack or times[-1] < last - slack:
            needed = f"t = {first:g}" + f" to {last:g}" * (last > first)
            late = "; clock times count from `time.start`" * bool(times[0] > first + slack)
            raise InputError(
                f"covers t = {times[0]:g} to {times[-1]:g}, but {needed} is needed{late}", key
            )

        def interpolate(now: float) -> None:
            index, share = divmod(float(np.interp(now, times, np.arange(len(times)))), 1)
            before, after = values[int(index)], values[int(index) + (share > 0)]
            put(before + share * (after - before))

        self.follow(interpolate)

    @contextmanager
    def at(self, when: slice | int) -> Iterator[None]:
        """The data read inside are needed at these of the states' times, not the running ones."""
        earlier = self._needed, self._span
        if self.time is not None:
            self._needed = np.atleast_1d(self.time.times[when])
            if isinstance(when, int):
                self._span = (self._needed[0], self._needed[0])
        try:
            yield
        finally:
            self._needed, self._span = earlier

    @property
    def steps(self) -> Array:
        """The ends of the steps in which data are needed; one time twice, for an instant."""
        if self.time is None or self._span[0] == self._span[1]:
            return np.array(self._span)
        return self.time.times

    def moments(self, *values: Any) -> Iterator[None]:
        """Sets each time at which the values are needed; only the first if they do not change."""
        for now in self._needed[: None if self.moves(values) else 1]:
            self.set(float(now))
            yield

    def moves(self, value: Any) -> bool:
        if self.time is None:
            return False
        if isinstance(value, config.PerRegion):
            return self.moves((value.default, *(entry for _, entry in value.entries)))
        if isinstance(value, tuple):
            return any(map(self.moves, value))
        if isinstance(value, config.Expression):
            return "t" in value.names
        if isinstance(value, config.Table):
            return value.by is None
        return isinstance(value, config.FileField)
