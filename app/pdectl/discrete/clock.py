"""Which data change with time, and what therefore has to be computed again at each step."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import ufl
from ufl.algorithms import extract_type

from pdectl.algebra.pointwise import Pointwise
from pdectl.problem import PARTS, Problem
from pdectl.runtime.parallel import Array
from pdectl_forms.separation import separated


class Timed[T](NamedTuple):
    """Σ factor · part, at the clock's time."""

    pairs: list[tuple[Callable[[], Array | float], Callable[[], T]]]
    still: bool
    """Whether only the factors change."""

    def terms(self) -> list[tuple[Any, T]]:
        """Each factor with its part, unless that is None."""
        found = ((factor(), part()) for factor, part in self.pairs)
        return [(factor, part) for factor, part in found if part is not None]


class Clock:
    """Sets the data to a time. A stationary problem has one step, and nothing in it moves."""

    def __init__(self, problem: Problem) -> None:
        self._time = time = problem.time
        self.now, self.steps = 0.0, time.steps if time else 1
        self._moving: set[Any] = set()
        self._span: tuple[float, ...] = ()
        self._curves = cache(self._record)
        if time is not None:
            self._watch(problem, np.union1d(time.times, time.running_times))
            self.rewind()

    def rewind(self) -> None:
        """To the first step."""
        if self._time is not None:
            self.set(self._time.running_times[0])

    def set(self, now: float) -> None:
        self.now = now = float(now)
        if self._time is not None and self._time.t is not None:
            self._time.t.value = now
        if self._time is not None and self._time.update is not None:
            self._time.update(now)

    def through(self, times: Array) -> Iterator[int]:
        for step, now in enumerate(times):
            self.set(now)
            yield step

    def moves(self, *terms: Any) -> bool:
        """Whether some forms or expressions, or nested sequences of them, depend on time."""
        return bool(self._moving) and not self._moving.isdisjoint(_data_in(terms))

    def cached[T](self, make: Callable[[], T], *terms: Any) -> Callable[[], T]:
        """``make``, called once; or once for each time, if ``terms`` depend on time."""
        if not self.moves(*terms):
            return cache(make)
        at = cache(lambda now: make())

        @cache
        def along(times: tuple[float, ...]) -> Any:
            each: list[Any] = [make() for _ in self.through(np.array(times))]
            return np.stack(each, axis=1).T

        return lambda: along(self._span) if self._span else at(self.now)

    def separated[T](
        self, make: Callable[[list[ufl.Form]], Callable[[], T]], forms: list[ufl.Form]
    ) -> Timed[T]:
        """What ``make`` assembles from some forms. Factors in time alone are kept apart."""
        parts = separated(forms, self._moving) if (moves := self.moves(forms)) else None
        if parts is not None:
            factors = [Pointwise(ufl.as_ufl(factor)) for factor, _ in parts]
            if all(factor.supported for factor in factors):
                pairs = zip(map(self._factor, factors), parts, strict=True)
                return Timed([(factor, cache(make(own))) for factor, (_, own) in pairs], True)
        return Timed([(lambda: 1.0, self.cached(make(forms), forms))], not moves)

    def _factor(self, expression: Pointwise) -> Callable[[], Array | float]:
        def value() -> Any:
            curves = self._curves(self._span) if self._span else None
            return expression(lambda *_: None, curves).get((), 0.0)

        return value

    def _record(self, times: tuple[float, ...]) -> dict[Any, Array]:
        """The moving Constants, as (components, times, 1)."""
        constants = [x for x in self._moving if isinstance(x, ufl.Constant)]
        rows = [[x.value.flatten() for x in constants] for _ in self.through(np.array(times))]
        return {x: np.transpose(own)[..., None] for x, *own in zip(constants, *rows, strict=True)}

    @contextmanager
    def spanning(self, times: Array) -> Iterator[None]:
        """Have vectors and factors come for all these times at once, as (times, entries)."""
        self._span = tuple(times.tolist())
        try:
            yield
        finally:
            self._span = ()

    def _watch(self, problem: Problem, times: Array) -> None:
        """An update may change any Constant or Function, so look which ones it does."""
        watched = sorted(
            _data_in(problem) - set(problem.unknowns), key=lambda x: (hasattr(x, "x"), x.count())
        )
        sums = np.array(
            [
                [zlib.crc32(x.x.array if hasattr(x, "x") else x.value.tobytes()) for x in watched]
                for _ in self.through(times)
            ]
        )
        changes = problem.state.function_space.mesh.comm.allreduce((sums != sums[0]).sum(axis=0))
        self._moving = {x for x, changed in zip(watched, changes, strict=True) if changed}


def _data_in(term: Any) -> set[Any]:
    if isinstance(term, PARTS | dict):
        return _data_in([*(term if isinstance(term, dict) else vars(term)).values()])
    if isinstance(term, list | tuple):
        return set().union(*map(_data_in, term))
    if isinstance(term, ufl.Form | ufl.Integral | ufl.classes.Expr):
        return set(extract_type(term, (ufl.Constant, ufl.Coefficient)))
    return set()
