"""A config's expressions in UFL. Numbers become Constants, so changing one compiles nothing."""

from __future__ import annotations

import operator
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from pdectl.config.expression import DATUM, MAX_CHAIN, SLOPES
from pdectl.runtime.parallel import Array
from pdectl_forms.lagrangian import depends_on

OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": operator.add, "sub": operator.sub, "mul": operator.mul, "div": operator.truediv,
    "neg": operator.neg, "abs": abs, "log": ufl.ln, "min": ufl.min_value, "max": ufl.max_value,
}  # fmt: skip
LOGIC: dict[str, Callable[..., Any]] = {"and": ufl.And, "or": ufl.Or, "not": ufl.Not}


def material_curve(mesh: Any, state: Any, states: Array, values: Array) -> Any:
    """Linear between the ``states``, and level beyond them."""
    slopes = np.diff(values) / np.diff(states)
    bends = np.diff(slopes, prepend=0, append=0)
    numbers = fem.Constant(mesh, np.concatenate([states, bends, values[:1]]))
    count = len(states)
    terms = [numbers[count + k] * ufl.max_value(state - numbers[k], 0) for k in range(count)]
    while len(terms) > 1:  # A chain of sums would be too deep for UFL.
        terms = [sum(terms[k : k + 2]) for k in range(0, len(terms), 2)]
    return numbers[2 * count] + terms[0]


class UflAlgebra:
    def __init__(self, mesh: Any, state: Any, meaning: Callable[[str], Any]) -> None:
        """``meaning`` is that of a variable, or of a parameter from a file."""
        self._mesh, self._state, self._meaning = mesh, state, meaning
        # UFL recurses along a chain of operations, and each derivative makes the chain longer.
        sys.setrecursionlimit(max(sys.getrecursionlimit(), 100 * MAX_CHAIN))

    def number(self, value: float) -> Any:
        return value

    def variable(self, name: str) -> Any:
        return self._meaning(name)

    def call(self, name: str, *arguments: Any) -> Any:
        if name.startswith(DATUM):
            return self._meaning(name)
        if name in SLOPES:
            axis, term = SLOPES.index(name), self.value(arguments[0])
            flat = axis >= self._mesh.geometry.dim or isinstance(term, ufl.classes.Zero)
            return ufl.zero() if flat else term.dx(axis)
        if name == "floor":
            return self._floor(self.value(arguments[0]))
        if name in LOGIC:
            return LOGIC[name](*map(self._condition, arguments))
        if name == "where":
            return ufl.conditional(self._condition(arguments[0]), *map(self.value, arguments[1:]))
        if name == "sqrt":
            return self._power(self.value(arguments[0]), 0.5)
        if name == "pow":
            return self._power(self.value(arguments[0]), arguments[1])
        return (OPERATIONS.get(name) or getattr(ufl, name))(*map(self.value, arguments))

    def value(self, term: Any) -> Any:
        if isinstance(term, ufl.classes.Condition):
            return ufl.conditional(term, 1.0, 0.0)
        return term if isinstance(term, ufl.classes.Expr) else fem.Constant(self._mesh, float(term))

    def _floor(self, term: Any) -> Any:
        """UFL has none. A sum with 1.5 · 2⁵² has no digits left for a fraction."""
        nearest = (term + self.value(1.5 * 2.0**52)) - self.value(1.5 * 2.0**52)
        return ufl.conditional(ufl.gt(nearest, term), nearest - 1, nearest)

    def _power(self, base: Any, power: Any) -> Any:
        # A literal power tells UFL the polynomial degree, and keeps ln(base) out of derivatives.
        if not (isinstance(power, float) and abs(power) < 100):
            return base ** self.value(power)
        if power.is_integer():
            return base ** int(power)
        raised = ufl.sqrt(base) if power == 0.5 else base**power
        least = 0 if isinstance(base, ufl.classes.Abs) else 1
        if (least < power < 2 or _is_sum_of_squares(base)) and depends_on(base, [self._state]):
            # The chain rule gives 0 · ∞ at 0, though abs(state)^0.25 * state has a slope there.
            return ufl.conditional(ufl.eq(base, 0), 0.0, raised)
        return raised

    def _condition(self, term: Any) -> Any:
        return term if isinstance(term, ufl.classes.Condition) else ufl.ne(self.value(term), 0.0)


def _is_sum_of_squares(term: Any) -> bool:
    """As under the root of a `norm`."""
    if isinstance(term, ufl.classes.Sum):
        return all(map(_is_sum_of_squares, term.ufl_operands))
    return isinstance(term, ufl.classes.Product) and term.ufl_operands[0] == term.ufl_operands[1]
