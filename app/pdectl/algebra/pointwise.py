"""Evaluate UFL expressions without derivatives on whole arrays of points at once."""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from ufl import classes
from ufl.algorithms import expand_derivatives
from ufl.algorithms.expand_indices import IndexExpander
from ufl.corealg.traversal import unique_post_traversal

from pdectl.runtime.parallel import Array

type Terms = dict[tuple[tuple[int, int], ...], Any]
"""A multilinear expression: the factor of each product of (argument number, component) pairs."""

type Lookup = Callable[[Any, int], Any]
"""Gives the values of one flat component of a coefficient or of the coordinates."""

FUNCTIONS: dict[type, Callable[..., Any]] = {
    classes.Power: lambda base, exponent: np.asarray(base, float) ** exponent,
    classes.Abs: np.abs, classes.Sqrt: np.sqrt, classes.Exp: np.exp, classes.Ln: np.log,
    classes.Sin: np.sin, classes.Cos: np.cos, classes.Tan: np.tan,
    classes.Asin: np.arcsin, classes.Acos: np.arccos, classes.Atan: np.arctan,
    classes.Sinh: np.sinh, classes.Cosh: np.cosh, classes.Tanh: np.tanh,
    classes.Atan2: np.arctan2, classes.MinValue: np.minimum, classes.MaxValue: np.maximum,
    classes.LT: operator.lt, classes.LE: operator.le, classes.GT: operator.gt,
    classes.GE: operator.ge, classes.EQ: operator.eq, classes.NE: operator.ne,
    classes.AndCondition: np.logical_and, classes.OrCondition: np.logical_or,
    classes.NotCondition: np.logical_not,
}  # fmt: skip
_TRANSPARENT = (classes.Conj, classes.Real, classes.Variable)
_FIELDS = (classes.Argument, classes.Coefficient, classes.Constant, classes.SpatialCoordinate)
_STRUCTURE = (
    classes.Sum, classes.Product, classes.Division, classes.Conditional, classes.Indexed,
    classes.MultiIndex, classes.Label, classes.ScalarValue, classes.Zero,
)  # fmt: skip


class Pointwise:
    """A scalar expression, which may be linear in test and trial functions."""

    def __init__(self, expression: Any) -> None:
        scalar = _SharingExpander().visit(expand_derivatives(expression))
        self._nodes = list(unique_post_traversal(scalar))
        self.coefficients = [node for node in self._nodes if isinstance(node, classes.Coefficient)]
        known = (*FUNCTIONS, *_TRANSPARENT, *_FIELDS, *_STRUCTURE)
        self.supported = all(isinstance(node, known) for node in self._nodes)
        number = {node: k for k, node in enumerate(self._nodes)}
        self._operands = [[number[part] for part in node.ufl_operands] for node in self._nodes]
        self._last_use = {part: k for k, parts in enumerate(self._operands) for part in parts}

    def __call__(self, lookup: Lookup, curves: Mapping[Any, Array] | None = None) -> Terms:
        """``curves`` has other values for some Constants, as (components, points)."""

        def read(field: Any, component: int) -> Any:
            if not isinstance(field, classes.Constant):
                return lookup(field, component)
            if curves and field in curves:
                return curves[field][component]
            return float(np.ravel(field.value)[component])

        values: dict[int, Terms] = {}
        with np.errstate(all="ignore"):
            for k, (node, parts) in enumerate(zip(self._nodes, self._operands, strict=True)):
                values[k] = _apply(node, [values[part] for part in parts], read)
                for part in parts:
                    if self._last_use[part] == k:
                        values.pop(part, None)
        return values[len(self._nodes) - 1]


class _SharingExpander(IndexExpander):  # type: ignore[misc]
    """An index expander that visits a shared subexpression once, not once for each path to it."""

    def __init__(self) -> None:
        super().__init__()
        self._known: dict[object, Any] = {}

    def visit(self, node: Any) -> Any:
        if node._ufl_is_terminal_:
            return super().visit(node)
        free = () if isinstance(node, classes.Condition) else node.ufl_free_indices
        values = tuple(self._index2value[classes.Index(count)] for count in free)
        if (key := (node, self.component(), values)) not in self._known:
            self._known[key] = super().visit(node)
        return self._known[key]


def _apply(node: Any, operands: list[Terms], lookup: Lookup) -> Terms:
    if isinstance(node, classes.Indexed):
        field, index = node.ufl_operands
        return _field(field, int(np.ravel_multi_index([*map(int, index)], field.ufl_shape)), lookup)
    if isinstance(node, _FIELDS):
        return {} if node.ufl_shape else _field(node, 0, lookup)
    if isinstance(node, classes.ScalarValue):
        return {(): float(node)}
    if isinstance(node, _TRANSPARENT):
        return operands[0]
    if type(node) in FUNCTIONS:
        return {(): FUNCTIONS[type(node)](*(terms.get((), 0.0) for terms in operands))}
    return _combine(node, operands) if operands else {}


def _combine(node: Any, operands: list[Terms]) -> Terms:
    """The operations through which an argument can pass."""
    left, right = operands[-2:]
    if isinstance(node, classes.Sum):
        return left | right | {key: left[key] + right[key] for key in left.keys() & right.keys()}
    if isinstance(node, classes.Product):
        return {tuple(sorted(a + b)): x * y for a, x in left.items() for b, y in right.items()}
    if isinstance(node, classes.Division):
        return {key: np.divide(x, right.get((), 0.0)) for key, x in left.items()}
    holds = operands[0][()]
    return {key: np.where(holds, left.get(key, 0.0), right.get(key, 0.0)) for key in left | right}


def _field(field: Any, component: int, lookup: Lookup) -> Terms:
    if isinstance(field, classes.Argument):
        return {((field.number(), component),): 1.0}
    return {(): lookup(field, component)}
