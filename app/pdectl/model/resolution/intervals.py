"""Bounds on an expression over whole boxes. No feature is too narrow for them to see."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any, Self

import numpy as np

from pdectl.config.expression import DATUM, OPERATIONS, Expression
from pdectl.runtime.parallel import Array

type Interval = tuple[Any, Any]

RISING = ("exp", "atan", "sinh", "tanh", "sign", "floor", "add", "min", "max")
DOMAINS = {"log": (0, np.inf), "sqrt": (0, np.inf), "asin": (-1, 1), "acos": (-1, 1)}


class Tabulated(str):
    """The name of an operation that interpolates a table, and that operation."""

    __slots__ = ("_rows",)
    _rows: Sequence[Any]

    def __new__(cls, name: str, rows: Sequence[Any]) -> Self:
        self = super().__new__(cls, DATUM + name)
        self._rows = rows[:2]
        return self

    def __call__(self, at: Array) -> Array:
        return np.asarray(np.interp(at, *self._rows))

    def between(self, low: Any, high: Any) -> Interval:
        knots, values = self._rows
        first, last = np.broadcast_arrays(knots.searchsorted(low), knots.searchsorted(high))
        spans, span = np.unique(
            np.stack([first.ravel(), last.ravel()], 1), axis=0, return_inverse=True
        )
        inner = (
            f.reduceat(np.append(values, np.nan), spans.ravel())[::2][span.ravel()].reshape(
                first.shape
            )
            for f in (np.minimum, np.maximum)
        )
        return _hull(self(low), self(high), *(np.where(first < last, x, np.nan) for x in inner))


def width(expression: Expression, low: Array, high: Array, times: Interval) -> Array:
    """At least the range of its values in each of the (boxes, dim) boxes; it may be infinite."""
    variables = dict(zip("xyz", zip(low.T, high.T, strict=True), strict=False), t=times)
    with np.errstate(all="ignore"):
        least, most = expression.fold(_Intervals(variables), float(np.abs(high).max(initial=0)))
        return np.broadcast_to(np.where(np.isnan(most - least), np.inf, most - least), len(low))


class _Intervals:
    def __init__(self, variables: Mapping[str, Interval]) -> None:
        self._variables = variables

    def number(self, value: float) -> Interval:
        return np.float64(value), np.float64(value)

    def variable(self, name: str) -> Interval:
        return self._variables[name]

    def call(self, name: str, *args: Interval) -> Interval:
        if isinstance(name, Tabulated):
            return name.between(*args[0])
        (low, high), function = args[0], OPERATIONS[name]
        if name in RISING:
            return function(*(a[0] for a in args)), function(*(a[1] for a in args))
        if name in DOMAINS:
            return _hull(*(function(np.clip(end, *DOMAINS[name])) for end in args[0]))
        match name:
            case "neg":
                return -high, -low
            case "sub":
                return low - args[1][1], high - args[1][0]
            case "abs":
                return _magnitude(args[0])
            case "cosh":
                return _hull(*map(np.cosh, _magnitude(args[0])))
            case "sin" | "cos":
                return _wave(args[0], np.pi / 2 * (name == "sin"))
            case "tan":
                pole = np.round(low / np.pi) != np.round(high / np.pi)
                return _unless(pole, (np.tan(low), np.tan(high)))
            case "mul" if args[0] is args[1]:
                return _power(args[0], self.number(2))
            case "mul":
                return _corners(function, *args)
            case "div":
                return _unless(_holds_zero(args[1]), _corners(function, *args))
            case "atan2":
                cut = _holds_zero(args[0]) & (args[1][0] <= 0)
                return _unless(cut, _corners(function, *args), np.pi)
            case "pow":
                return _power(*args)
        return _logic(name, *args)


def _logic(name: str, *args: Interval) -> Interval:
    """A truth is (surely, possibly)."""
    if name in ("lt", "le", "gt", "ge"):
        return _hull(*(1.0 * OPERATIONS[name](args[0][k], args[1][1 - k]) for k in (0, 1)))
    if name in ("eq", "ne"):
        unequal = _truth((args[0][0] - args[1][1], args[0][1] - args[1][0]))
        return unequal if name == "ne" else _logic("not", unequal)
    surely, possibly = _truth(args[0])
    if name == "not":
        return 1 - possibly, 1 - surely
    if name == "where":
        either = _hull(*args[1], *args[2])
        low, high = (
            np.where(surely, args[1][k], np.where(possibly, either[k], args[2][k])) for k in (0, 1)
        )
        return low, high
    join, other = np.minimum if name == "and" else np.maximum, _truth(args[1])
    return join(surely, other[0]), join(possibly, other[1])


def _power(base: Interval, exponent: Interval) -> Interval:
    power = exponent[0]
    if np.ndim(power) or power != exponent[1] or power % 1:
        return _corners(np.power, (np.maximum(base[0], 0), np.maximum(base[1], 0)), exponent)
    ends = _hull(*(end**power for end in (base if power % 2 else _magnitude(base))))
    return _unless(_holds_zero(base), ends) if power < 0 else ends


def _wave(angle: Interval, crest: float) -> Interval:
    low, high = angle[0] - crest, angle[1] - crest
    least, most = _hull(np.cos(low), np.cos(high))
    top, bottom = (
        np.floor(high / (2 * np.pi) - turn) >= low / (2 * np.pi) - turn for turn in (0, 0.5)
    )
    return np.where(bottom, -1.0, least), np.where(top, 1.0, most)


def _truth(a: Interval) -> Interval:
    return 1.0 - _holds_zero(a), 1.0 * ((a[0] != 0) | (a[1] != 0))


def _magnitude(a: Interval) -> Interval:
    return np.maximum(np.maximum(a[0], -a[1]), 0), np.maximum(-a[0], a[1])


def _holds_zero(a: Interval) -> Any:
    return (a[0] <= 0) & (a[1] >= 0)


def _corners(function: Any, a: Interval, b: Interval) -> Interval:
    return _hull(*(function(x, y) for x in a for y in b))


def _hull(*values: Any) -> Interval:
    return reduce(np.fmin, values), reduce(np.fmax, values)


def _unless(wild: Any, a: Interval, limit: float = np.inf) -> Interval:
    return np.where(wild, -limit, a[0]), np.where(wild, limit, a[1])
