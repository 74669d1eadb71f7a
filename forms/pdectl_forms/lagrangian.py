"""The terms of the Lagrangian, and the unknowns that they hold."""

from collections.abc import Iterable
from typing import Any

import ufl
from ufl.algorithms import extract_coefficients


def paired(equation: ufl.Form, adjoint: Any) -> ufl.Form:
    """F(y, u; p), the equation's term of the Lagrangian."""
    return equation if equation.empty() else ufl.action(equation, adjoint)


def depends_on(term: Any, unknowns: Iterable[Any]) -> bool:
    """Whether a form, an integral or an expression holds any of these Functions."""
    return not set(extract_coefficients(term)).isdisjoint(unknowns)
