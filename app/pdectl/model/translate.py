"""A config's expressions in UFL. Numbers become Constants, so changing one compiles nothing."""

from __future__ import annotations

import operator
import sys
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from pdectl.config.expression import MAX_CHAIN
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
    def __init__(self, mesh: Any, variables: Mapping[str, Any]) -> None:
        self._mesh, self._variables = mesh, variables
        # UFL recurses along a chain of operations, and each derivative makes the chain longer.
        sys.setrecursionlimit(max(sys.getrecursionlimit(), 100 * MAX_CHAIN))

    def number(self, value: float) -> Any:
        return value

    def variable(self, name: str) -> Any:
        return self._variables[name]

    def call(self, name: str, *arguments: Any) -> Any:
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

    def _power(self, base: Any, power: Any) -> Any:
        # A literal power tells UFL the polynomial degree, and keeps ln(base) out of derivatives.
        if not (isinstance(power, float) and abs(power) < 100):
            return base ** self.value(power)
        if power.is_integer():
            return base ** int(power)
        raised = ufl.sqrt(base) if power == 0.5 else base**power
        least = 0 if isinstance(base, ufl.classes.Abs) else 1
        if least < power < 2 and depends_on(base, [self._variables["state"]]):
            # The chain rule gives 0 · ∞ at 0, though abs(state)^0.25 * state has a slope there.
            return ufl.conditional(ufl.eq(base, 0), 0.0, raised)
        return raised

    def _condition(self, term: Any) -> Any:
        return term if isinstance(term, ufl.classes.Condition) else ufl.ne(self.value(term), 0.0)
