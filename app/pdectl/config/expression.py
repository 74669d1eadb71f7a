"""Expressions as data: a flat list of steps, each using only earlier ones.

Equal subexpressions are stored once, so parameters built from parameters stay small.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

COORDINATES = ("x", "y", "z")
VARIABLES = (*COORDINATES, "t", "state")
CONTROL = "$"
"""The prefix that turns a control's name into a variable."""
FIELD = "@"
"""Likewise for a field other than `state`: `@V`, `@u.0`, `@u.stress.01`, `@u.mises`."""
QUANTITY = "%"
DATUM = "#"
"""Starts the operation that stands for a parameter from a file. Its arguments are its variables."""
SLOPES = ("dx", "dy", "dz")
COMPARISONS = ("lt", "le", "gt", "ge", "eq", "ne")
TRIGONOMETRY = ("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh")
UNARY = (*TRIGONOMETRY, "exp", "log", "sqrt", "abs", "sign")
MAX_STEPS = 5000
MAX_CHAIN = 200

OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "pow": np.power,
    "neg": np.negative,
    "lt": np.less,
    "le": np.less_equal,
    "gt": np.greater,
    "ge": np.greater_equal,
    "eq": np.equal,
    "ne": np.not_equal,
    "and": np.logical_and,
    "or": np.logical_or,
    "not": np.logical_not,
    "min": np.minimum,
    "max": np.maximum,
    "where": np.where,
    **{name: getattr(np, name) for name in (*UNARY, "atan2", "floor")},
}


class Algebra[T](Protocol):
    """What an expression is turned into: arrays, UFL, or another expression."""

    def number(self, value: float, /) -> T: ...
    def variable(self, name: str, /) -> T: ...
    def call(self, name: str, /, *args: T) -> T: ...


class Step(NamedTuple):
    """A number, a variable, the mesh's ``length``, or an operation on earlier steps."""

    name: str
    args: tuple[int, ...] = ()
    value: float = 0.0


@dataclass(frozen=True)
class Expression:
    """A formula in x, y, z, t, the fields and the controls, with the parameters already put in."""

    text: str = dataclasses.field(compare=False)
    steps: tuple[Step, ...] = dataclasses.field(repr=False)

    @classmethod
    def of(cls, value: float) -> Expression:
        return cls(repr(value), (Step("number", value=float(value)),))

    @classmethod
    def variable(cls, name: str) -> Expression:
        return cls(name.removeprefix(CONTROL), (Step(name),))

    @classmethod
    def field(cls, name: str) -> Expression:
        return cls(name, (Step(name if name == "state" else FIELD + name),))

    @property
    def controls(self) -> frozenset[str]:
        """The controls that the value depends on."""
        return frozenset(name[1:] for name in self.names if name.startswith(CONTROL))

    @property
    def quantities(self) -> frozenset[str]:
        """The quantities that the value depends on."""
        return frozenset(name[1:] for name in self.names if name.startswith(QUANTITY))

    @property
    def fields(self) -> frozenset[str]:
        """The fields that the value depends on, `state` among them."""
        own = (name for name in self.names if name == "state" or name.startswith(FIELD))
        return frozenset(name.removeprefix(FIELD).partition(".")[0] for name in own)

    @property
    def pointwise(self) -> bool:
        """Whether it has no derivative, and so one value at a node."""
        return not any(
            x.name in SLOPES or x.name.count(".") > 1 or x.name.endswith(".mises")
            for x in self.steps
        )

    @property
    def data(self) -> frozenset[str]:
        """The parameters from files that it holds."""
        return frozenset(step.name[1:] for step in self.steps if step.name.startswith(DATUM))

    @property
    def names(self) -> frozenset[str]:
        """The variables that the value depends on."""
        return frozenset(step.name for step in self.steps if _is_variable(step.name))

    @property
    def constant(self) -> float | None:
        """The value, if it depends on no variable."""
        last = self.steps[-1]
        return last.value if last.name == "number" else None

    def fold[T](self, algebra: Algebra[T], length: float = 1.0) -> T:
        """Rebuild the formula in ``algebra``, visiting each distinct subexpression once.

        ``length`` is the size of the coordinates. It tells ``near`` what counts as zero.
        """
        last_use = {arg: index for index, step in enumerate(self.steps) for arg in step.args}
        values: dict[int, T] = {}
        for index, (name, args, value) in enumerate(self.steps):
            if args:
                values[index] = algebra.call(name, *(values[arg] for arg in args))
            elif _is_variable(name):
                values[index] = algebra.variable(name)
            else:
                values[index] = algebra.number(length if name == "length" else value)
            for arg in set(args):
                if last_use[arg] == index:
                    del values[arg]  # it may be an array as long as the mesh
        return values[len(self.steps) - 1]

    def evaluate(
        self, points: ArrayLike, t: ArrayLike = 0.0, state: ArrayLike | None = None
    ) -> NDArray[np.float64]:
        """The values at ``points`` (n, dim), NaN where undefined. Missing coordinates are 0."""
        at = np.asarray(points, dtype=np.float64)
        variables: dict[str, ArrayLike] = dict.fromkeys(COORDINATES, 0.0)
        variables.update(zip(COORDINATES, at.T, strict=False), t=t)
        if state is not None:
            variables["state"] = state
        length = float(np.abs(at).max(initial=0.0)) if Step("length") in self.steps else 1.0
        return np.full(len(at), self.fold(_Arrays(variables), length), dtype=np.float64)


def operation(name: str) -> Callable[..., Any]:
    """On arrays. The name of a table that has been read is that function itself."""
    return name if callable(name) else OPERATIONS[name]


def _is_variable(name: str) -> bool:
    return name in VARIABLES or name.startswith((CONTROL, FIELD, QUANTITY))


@dataclass
class _Arrays:
    variables: dict[str, ArrayLike]

    def number(self, value: float) -> NDArray[np.float64]:
        return np.asarray(value, dtype=np.float64)

    def variable(self, name: str) -> NDArray[np.float64]:
        return np.asarray(self.variables[name], dtype=np.float64)

    def call(self, name: str, *args: ArrayLike) -> NDArray[np.float64]:
        with np.errstate(all="ignore"):
            return np.asarray(operation(name)(*args), dtype=np.float64)


class Builder:
    """A collector of steps that shares equal ones and folds constants. Values are indices."""

    def __init__(self) -> None:
        self.steps: list[Step] = []
        self._index: dict[Step, int] = {}
        self._chain: list[int] = []

    def number(self, value: float) -> int:
        return self._add(Step("number", value=float(value) + 0.0))  # −0.0 becomes 0.0

    def variable(self, name: str) -> int:
        return self._add(Step(name))

    def call(self, name: str, *args: int) -> int:
        steps = [self.steps[arg] for arg in args]
        if name == "where" and steps[0].name == "number":
            return args[1] if steps[0].value else args[2]
        if name in SLOPES and steps[0].name == "number":
            return self.number(0)
        if all(step.name == "number" for step in steps):
            return self.number(float(_Arrays({}).call(name, *(step.value for step in steps))))
        return self._add(Step(name, args))

    def include(self, expression: Expression) -> int:
        placed: list[int] = []
        for step in expression.steps:
            placed.append(self._add(step._replace(args=tuple(placed[arg] for arg in step.args))))
        return placed[-1]

    def finish(self, result: int, text: str = "") -> Expression:
        """The expression for ``result``, without the steps that it does not need."""
        order: dict[int, int] = {}

        def visit(index: int) -> None:
            if index not in order:
                for arg in self.steps[index].args:
                    visit(arg)
                order[index] = len(order)

        visit(result)
        kept = (self.steps[index] for index in order)
        return Expression(
            text, tuple(step._replace(args=tuple(order[a] for a in step.args)) for step in kept)
        )

    def _add(self, step: Step) -> int:
        if step not in self._index:
            chain = 1 + max((self._chain[arg] for arg in step.args), default=0)
            if len(self.steps) >= MAX_STEPS or chain > MAX_CHAIN:
                raise ValueError(
                    f"with its parameters put in, the expression has more than {MAX_STEPS} "
                    f"operations, or more than {MAX_CHAIN} in a row; give it as a field in a file"
                )
            self._index[step] = len(self.steps)
            self.steps.append(step)
            self._chain.append(chain)
        return self._index[step]
