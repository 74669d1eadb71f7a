"""Derivatives of forms, and their split into an affine part and a remainder."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import ufl
from ufl.algorithms import expand_derivatives, extract_coefficients


def derive(form: ufl.Form, *unknowns: Any) -> ufl.Form:
    """The derivative by each unknown in turn, without the integrals that vanish."""
    for unknown in unknowns:
        form = ufl.Form([term for term in form.integrals() if depends_on(term, [unknown])])
        if form.empty():
            break
        form = _simplified(ufl.derivative(form, unknown))
    return form


def depends_on(term: Any, unknowns: Iterable[Any]) -> bool:
    return not set(extract_coefficients(term)).isdisjoint(unknowns)


@dataclass(frozen=True)
class Expansion:
    """G(y, u) = constant + by_state·y + by_control·u + remainder(y, u), for a linear form G.

    Only the remainder has to be assembled again when the unknowns change.
    """

    constant: ufl.Form
    by_state: ufl.Form
    by_control: ufl.Form
    remainder: ufl.Form
    affine: ufl.Form
    """G without the remainder. ``by_control`` is its derivative by the first control."""


def expand(form: ufl.Form, state: Any, control: Any, *others: Any) -> Expansion:
    unknowns = (state, control, *others)
    affine, by_state, by_control, remainder = [], [], [], []
    for term in form.integrals():
        slopes = [derive(ufl.Form([term]), unknown) for unknown in unknowns]
        # A term that switches on an unknown can have a constant derivative without being affine.
        if any(depends_on(slope, unknowns) for slope in slopes) or _switches(term, unknowns):
            remainder.append(term)
        else:
            affine.append(term)
            by_state += slopes[0].integrals()
            by_control += slopes[1].integrals()
    constant = ufl.Form(affine)
    if affine:
        constant = _simplified(ufl.replace(constant, {x: ufl.zero(x.ufl_shape) for x in unknowns}))
    return Expansion(constant, *map(ufl.Form, (by_state, by_control, remainder, affine)))


def paired(equation: ufl.Form, adjoint: Any) -> ufl.Form:
    """F(y, u; p), the equation's share of the Lagrangian."""
    return equation if equation.empty() else ufl.action(equation, adjoint)


def _switches(term: Any, unknowns: Iterable[Any]) -> bool:
    conditions = ufl.algorithms.extract_type(term, ufl.classes.Condition)
    return any(depends_on(condition, unknowns) for condition in conditions)


def _simplified(form: ufl.Form) -> ufl.Form:
    expanded = expand_derivatives(form)
    return expanded if isinstance(expanded, ufl.Form) else ufl.Form([])
